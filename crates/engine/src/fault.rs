//! The errors that stop the calculation of an index.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{CalendarId, IndexId, InstrumentId};

/// The reason why an index cannot be calculated further. A fault stops only that index.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "fault", rename_all = "snake_case")]
pub enum Fault {
    #[error("no price for {instrument} on or before {date}")]
    NoPrice { instrument: InstrumentId, date: NaiveDate },
    #[error("no {instrument} rate dated {date} or earlier")]
    NoRate { instrument: InstrumentId, date: NaiveDate },
    #[error("the start date {date} is not a calculation day of calendar {calendar}")]
    StartOnClosedDay { calendar: CalendarId, date: NaiveDate },
    #[error("{date} is outside calendar {calendar}, which covers {from} to {to}")]
    OutsideCalendar { calendar: CalendarId, date: NaiveDate, from: NaiveDate, to: NaiveDate },
    #[error("the corporate action of {instrument} on {date} leaves a price of zero or less")]
    ActionExceedsPrice { instrument: InstrumentId, date: NaiveDate },
    #[error("the basket has no members left on {date}")]
    EmptyBasket { date: NaiveDate },
    #[error("the index has no members on {date}: record its constituents")]
    NoConstituents { date: NaiveDate },
    #[error("no constituent row gives the shares of {instrument} on or before {date}")]
    NoShares { instrument: InstrumentId, date: NaiveDate },
    #[error("no constituent row gives the weight of {instrument} on or before {date}")]
    NoWeight { instrument: InstrumentId, date: NaiveDate },
    #[error("the latest fixing of {instrument} is of {date}, which is too old")]
    OldPrice { instrument: InstrumentId, date: NaiveDate },
    #[error("the calculation of its parent {index} has stopped")]
    ParentFailed { index: IndexId },
    #[error("the volatility needs {closes} closes of {instrument} up to the start date: start later, or add history")]
    TooLittleHistory { instrument: InstrumentId, closes: u32 },
    #[error("unknown index {index}")]
    UnknownIndex { index: IndexId },
    #[error("unknown calendar {calendar}")]
    UnknownCalendar { calendar: CalendarId },
    #[error("this release does not have engine version {version}")]
    UnknownEngine { version: u32 },
    #[error("the stored state is of another kind of index than its definition")]
    StateOfAnotherKind,
    #[error("a value needs more than 28 digits")]
    TooLarge,
    #[error("the divisor rounds to zero: it needs more `divisor.decimals`")]
    DivisorRoundsToZero,
    #[error("a price rounds to zero")]
    DivisionByZero,
    #[error("the level has no terms: replay its day to derive them")]
    #[schemars(skip)]
    TermsOmitted,
}
