//! A close that is held for review, and the reasons for holding it.

use std::fmt;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Level;
use crate::{IndexId, InstrumentId};

/// A close that is held for the committee's review. The calculation continues from it as if it had been published.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HeldClose {
    /// The close as it would be published.
    pub level: Level,
    /// The previous close, adjusted for any split of the level since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous: Option<Decimal>,
    pub causes: Vec<HoldCause>,
}

/// Why a close is held. Each `percent` is rounded to two decimals.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "cause", rename_all = "snake_case")]
#[non_exhaustive]
pub enum HoldCause {
    /// The close moved further than `limits.hold_percent`.
    IndexMoved { percent: Decimal, limit: Decimal },
    /// The price that moved most, among those that moved further than `limits.hold_member_percent`.
    MemberMoved { instrument: InstrumentId, percent: Decimal, limit: Decimal },
    /// The definition has `limits.hold_always`.
    Always,
    /// The close builds on the one of `date`, which is still held.
    EarlierClose { date: NaiveDate },
    /// The close builds on a close of the parent `index`, which is held.
    ParentHeld { index: IndexId },
    /// The move cannot be measured, because the previous close is zero or was calculated by an older engine.
    NothingToCompare,
}

impl fmt::Display for HoldCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::IndexMoved { percent, limit } => {
                write!(f, "the index moved by {percent:+}%, and its limit is {limit}%")
            }
            Self::MemberMoved { instrument, percent, limit } => {
                write!(f, "{instrument} moved by {percent:+}%, and the limit for a member is {limit}%")
            }
            Self::Always => f.write_str("every close of this index is reviewed"),
            Self::EarlierClose { date } => write!(f, "the close of {date} is still held"),
            Self::ParentHeld { index } => write!(f, "the close of its parent {index} is held"),
            Self::NothingToCompare => {
                f.write_str("its move cannot be measured: the close before is zero, or is from before an upgrade")
            }
        }
    }
}

impl fmt::Display for HeldClose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let causes = Vec::from_iter(self.causes.iter().map(ToString::to_string));
        write!(f, "held at {}, because {}", self.level.value, causes.join("; "))
    }
}
