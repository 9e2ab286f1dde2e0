//! What a calculation determines. These types are stored in the log, so they hold values and never prose.

mod held;
mod words;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::held::{HeldClose, HoldCause};
use crate::{Action, Exact, Fault, InstrumentId, Position, Quote, Selection, State, Terms, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Output {
    pub time: Time,
    /// The index's calculation day.
    pub date: NaiveDate,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Level(Level),
    Event(IndexEvent),
    Warning(Warning),
    Unused(Unused),
    /// A UTC day is over. Any later day can be recalculated from this state.
    DayEnded(Box<State>),
    /// A close was calculated and not published. Only staff may see it.
    CloseHeld(Box<HeldClose>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Level {
    pub series: Series,
    pub value: Decimal,
    pub status: Status,
    /// The positions of the definition and the calendar in force.
    pub definition: Position,
    pub calendar: Position,
    pub terms: Terms,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Series {
    Close,
    Intraday,
    /// The new base of a restrike.
    Restrike,
    /// The rolling futures position, unleveraged.
    Strategy,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Status {
    Live,
    /// During an observation period.
    Indicative,
    /// While a close waits for its fixing: an estimate on the last price, and any restrike is held back.
    Held,
    /// A close on its proper fixing.
    Official,
    /// A close on a price that stands in for a missing fixing.
    Fallback,
    /// A close that the committee set.
    Overridden,
}

#[derive(
    Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::VariantNames,
)]
#[serde(tag = "event", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum IndexEvent {
    /// A tick opened a VWAP window or an observation period.
    Triggered {
        price: Quote,
    },
    Restrike {
        level: Decimal,
        price: Quote,
    },
    SplitScheduled {
        factor: Exact,
        effective: NaiveDate,
    },
    /// The base was multiplied by `factor`, which is below 1.
    Split {
        factor: Exact,
    },
    ReverseSplit {
        factor: Exact,
    },
    Roll {
        from: InstrumentId,
        to: InstrumentId,
        reference: Decimal,
    },
    /// A price went from `before` to `after`.
    CorporateAction {
        position: Position,
        action: Action,
        before: Exact,
        after: Exact,
    },
    Replacement {
        from: InstrumentId,
        to: InstrumentId,
        r_factor: Decimal,
    },
    /// A share has entered an index, beside the others or in place of one.
    MemberAdded {
        instrument: InstrumentId,
        replaces: Option<InstrumentId>,
        holding: Decimal,
    },
    MemberRemoved {
        instrument: InstrumentId,
    },
    /// By a new share count or free float.
    HoldingChanged {
        instrument: InstrumentId,
        before: Decimal,
        after: Decimal,
    },
    DivisorChanged {
        before: Decimal,
        after: Decimal,
    },
    Selection {
        effective: NaiveDate,
        universe: Position,
        selection: Selection,
    },
    Rebalance {
        cut_off: Option<NaiveDate>,
        holdings: Vec<(InstrumentId, Decimal)>,
    },
    /// There is no close: a VWAP window runs overnight, trading is halted, or the index is suspended.
    CloseCancelled,
    /// The close is held for review. This is all that licensees learn of it until it is published.
    CloseDelayed,
    Floored {
        level: Decimal,
    },
    Terminated,
    Discontinued,
    Ceased,
    Failed {
        cause: Fault,
    },
}

impl IndexEvent {
    /// Whether it is a restrike, or a wipe-out in place of one.
    pub fn is_restrike(&self) -> bool {
        matches!(self, Self::Restrike { .. } | Self::Floored { .. } | Self::Terminated)
    }

    /// Returns what tells this event from another at the same time. A restrike stays the same event when a restatement
    /// changes its level, and so does its trigger. Any other event is known by all that it says.
    pub fn identity(&self) -> String {
        if self.is_restrike() || matches!(self, Self::Triggered { .. }) {
            self.name().to_owned()
        } else {
            self.to_string()
        }
    }

    pub fn name(&self) -> &'static str {
        self.into()
    }
}

/// Something that a person should look at.
#[derive(
    Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::VariantNames,
)]
#[serde(tag = "warning", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Warning {
    MissingFixing {
        instrument: InstrumentId,
    },
    PathNotSeen {
        instrument: InstrumentId,
    },
    NoVolume {
        instrument: InstrumentId,
    },
    StaleRate {
        instrument: InstrumentId,
        since: NaiveDate,
    },
    /// A cash index has accrued the rate of `since`, for want of a later one.
    MissingRate {
        instrument: InstrumentId,
        since: NaiveDate,
    },
    OldExchangeRate {
        instrument: InstrumentId,
        since: NaiveDate,
    },
    /// The first of a minute's ticks that are not used because they look like another unit than `last`.
    UnitError {
        instrument: InstrumentId,
        time: Time,
        price: Decimal,
        last: Decimal,
    },
    /// A change of members names a leaver that is no member, or a newcomer that is one.
    MembersUnchanged {
        joins: InstrumentId,
    },
    LargeDividend {
        instrument: InstrumentId,
    },
    /// A recorded constituent stays outside until `cause` is put right.
    NotJoined {
        instrument: InstrumentId,
        cause: Fault,
    },
    CapNotMet {
        cap: Decimal,
        members: usize,
    },
    /// A tick has triggered a restrike after the levels through `through` were published without it.
    LateTrigger {
        instrument: InstrumentId,
        through: Time,
    },
    NoUniverse,
    EmptySelection,
    NoCutOffDay,
}

impl Warning {
    pub fn name(&self) -> &'static str {
        self.into()
    }
}

/// Inputs of one instrument that were not used, for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Unused {
    pub instrument: InstrumentId,
    pub reason: Reason,
    pub count: u64,
    /// The positions of the first and the last of them.
    pub first: Position,
    pub last: Position,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    NoCalculationDay,
    OutsideHours,
    Halted,
    Suspended,
    CloseCancelled,
    WipedOut,
    Late,
    UnitError,
    Disregarded {
        decision: Position,
    },
    /// Another feed of the instrument was in use.
    OtherFeedInUse,
}
