//! A price together with its source, as recorded in the terms of a level.

use std::fmt;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Currency, Exact, Fault, IndexId, Position, Tick, Time, timestamp};

/// A price and where it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Quote {
    pub value: Decimal,
    #[serde(flatten)]
    pub source: Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "source", rename_all = "snake_case")]
pub enum Source {
    Tick {
        position: Position,
        time: Time,
    },
    Fixing {
        position: Position,
        date: NaiveDate,
    },
    /// The volume-weighted average of `ticks` ticks from `from` until `until`.
    Vwap {
        from: Time,
        until: Time,
        ticks: u64,
        volume: Decimal,
    },
    /// The close of a parent. It has no position, because a restatement leaves an unchanged close where it was
    /// recorded.
    ParentClose {
        index: IndexId,
        date: NaiveDate,
    },
    /// An intraday level of a parent.
    ParentLevel {
        index: IndexId,
        time: Time,
    },
}

impl Quote {
    pub(crate) fn tick(tick: &Tick, position: Position) -> Self {
        Self { value: tick.price, source: Source::Tick { position, time: tick.time } }
    }

    pub(crate) fn fixing(date: NaiveDate, position: Position, value: Decimal) -> Self {
        Self { value, source: Source::Fixing { position, date } }
    }
}

impl Source {
    /// Returns the parent, if the price is the level of another index.
    pub fn parent(self) -> Option<IndexId> {
        match self {
            Self::ParentClose { index, .. } | Self::ParentLevel { index, .. } => Some(index),
            Self::Tick { .. } | Self::Fixing { .. } | Self::Vwap { .. } => None,
        }
    }

    pub fn position(self) -> Option<Position> {
        match self {
            Self::Tick { position, .. } | Self::Fixing { position, .. } => Some(position),
            Self::Vwap { .. } | Self::ParentClose { .. } | Self::ParentLevel { .. } => None,
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Tick { time, .. } => write!(f, "the tick of {}", timestamp(time)),
            Self::Fixing { date, .. } => write!(f, "the fixing of {date}"),
            Self::ParentClose { index, date } => write!(f, "the {index} close of {date}"),
            Self::ParentLevel { index, time } => write!(f, "the {index} level of {}", timestamp(time)),
            Self::Vwap { from, until, ticks, volume } => {
                let [from, until] = [from, until].map(timestamp);
                write!(f, "the VWAP of {ticks} ticks with a volume of {volume}, from {from} until {until}")
            }
        }
    }
}

/// Converts an amount from `currency` into the base currency of `fx`, which is the rate of its major currency. `fx` is
/// `None` if the major currency is the base.
pub(crate) fn convert(amount: Exact, currency: Currency, fx: Option<Decimal>) -> Result<Exact, Fault> {
    amount.over(Exact::from(fx.unwrap_or(Decimal::ONE)) * i64::from(currency.major().1))
}
