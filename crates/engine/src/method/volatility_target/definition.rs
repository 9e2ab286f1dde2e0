//! The rules of a volatility target index.

use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    InstrumentId,
    definition::{Chaining, DayCount},
};

/// An index that varies its exposure to the underlying, so that its own volatility stays near a target.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct VolatilityTarget {
    /// An instrument or an index.
    pub underlying: InstrumentId,
    /// The volatility that the index aims at, in percent a year.
    pub target: Decimal,
    /// The numbers of daily returns over which the variance is measured. The largest variance counts.
    pub windows: Vec<u16>,
    /// Decay factors, such as 0.94. If any are given, the largest of these exponentially weighted variances counts
    /// instead. Each starts from the variance of the windows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub decays: Vec<Decimal>,
    /// A day uses the volatility at the close this many calculation days before it.
    pub lag: u8,
    /// The highest exposure, in percent.
    #[serde(default = "one_hundred")]
    pub max_exposure: Decimal,
    /// The lowest exposure, in percent.
    #[serde(default, skip_serializing_if = "Decimal::is_zero")]
    pub min_exposure: Decimal,
    /// The exposure stays as it is while the one that the volatility calls for is within this many percentage points.
    #[serde(default, skip_serializing_if = "Decimal::is_zero")]
    pub band: Decimal,
    #[serde(default, rename = "return")]
    pub return_type: TargetReturn,
    /// The interest rate that cash earns and that the exposure is financed at.
    pub rate: InstrumentId,
    #[serde(default, skip_serializing_if = "Decimal::is_zero")]
    pub rate_spread: Decimal,
    /// The fee, in percent a year.
    #[serde(default, skip_serializing_if = "Decimal::is_zero")]
    pub fee: Decimal,
    #[serde(default)]
    pub day_count: DayCount,
    #[serde(default)]
    pub chaining: Chaining,
}

/// Whether the index's own capital earns interest (`total`) or not (`excess`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TargetReturn {
    #[default]
    Total,
    Excess,
}

fn one_hundred() -> Decimal {
    Decimal::ONE_HUNDRED
}

impl VolatilityTarget {
    pub(super) fn longest_window(&self) -> usize {
        self.windows.iter().copied().max().unwrap_or_default().into()
    }

    /// Returns the number of closes of the underlying that are needed up to the start date, inclusive.
    pub(super) fn closes_needed(&self) -> u32 {
        self.longest_window() as u32 + u32::from(self.lag)
    }
}
