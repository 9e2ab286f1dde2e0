//! The rules of a decrement index.

use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    InstrumentId,
    definition::{Chaining, DayCount},
};

/// An index that follows its underlying less a deduction. Give at least one of `percent`, `points` and `rate`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Decrement {
    /// An instrument or an index.
    pub underlying: InstrumentId,
    /// The deduction in percent a year.
    pub percent: Option<Decimal>,
    /// The deduction in index points a year.
    pub points: Option<Decimal>,
    /// An interest rate to deduct, which makes this an excess return index.
    pub rate: Option<InstrumentId>,
    /// The spread added to `rate`, in percent a year.
    #[serde(default, skip_serializing_if = "Decimal::is_zero")]
    pub rate_spread: Decimal,
    #[serde(default = "act_365")]
    pub day_count: DayCount,
    #[serde(default)]
    pub chaining: Chaining,
}

fn act_365() -> DayCount {
    DayCount::Act365
}
