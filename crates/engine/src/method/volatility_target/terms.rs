//! The numbers that a volatility target index's level is calculated from, and their arithmetic.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Definition, Exact, Fault, InstrumentId, PriceMove, Quote, RateTerm, Ties,
    explanation::{Arithmetic, Formula, References, term},
    method::derived::{base_term, rate_term},
};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct VolatilityTargetTerms {
    pub base: Exact,
    pub base_date: NaiveDate,
    pub underlying: PriceMove,
    pub exposure: Exposure,
    pub is_total_return: bool,
    /// The interest rate. It is absent if no day has passed since the base.
    pub rate: Option<RateTerm>,
    pub fee: Decimal,
    pub days: i64,
    pub days_a_year: i64,
}

/// An exposure to the underlying, and the volatility from which it was set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Exposure {
    /// The exposure as a factor, so that 1 is fully invested.
    pub value: Decimal,
    /// The volatility as a fraction a year.
    pub volatility: Decimal,
    /// The date of the close at which the volatility was measured.
    pub measured_on: NaiveDate,
}

impl VolatilityTargetTerms {
    /// Returns the unrounded level, which is never below zero.
    pub fn value(&self) -> Result<Exact, Fault> {
        let exposure = self.exposure.value;
        let rate = self.rate.map_or(Exact::ZERO, RateTerm::with_spread);
        let carry = (Exact::from(i64::from(self.is_total_return)) - exposure) * rate - Exact::percent(self.fee);
        let growth = (self.underlying.ratio()? - 1) * exposure + (carry * self.days).over(self.days_a_year)? + 1;
        Ok((growth * &self.base).max(Exact::ZERO))
    }
}

impl Formula for VolatilityTargetTerms {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        let Exposure { value, volatility, measured_on } = self.exposure;
        let volatility = (Exact::from(volatility) * 100).round(8, Ties::AwayFromZero)?;
        let mut terms = vec![
            base_term(&self.base, self.base_date)?,
            term(
                "K",
                value,
                format!("the exposure, set from a volatility of {volatility}% at the close of {measured_on}"),
            ),
        ];
        terms.extend(self.underlying.terms());
        let Some(rate) = &self.rate else {
            return Arithmetic::floored("B * (1 + K * (U / A - 1))", terms, &self.value()?);
        };
        terms.extend([
            term("w", u8::from(self.is_total_return), "1 for total return, and 0 for excess return"),
            rate_term(rate),
            term("s", rate.spread, "the spread on the rate, in percent a year"),
            term("fee", self.fee, "the fee, in percent a year"),
            term("D", self.days, format!("calendar days since {}", self.base_date)),
            term("Y", self.days_a_year, "days in a year"),
        ]);
        Arithmetic::floored(
            "B * (1 + K * (U / A - 1) + ((w - K) * (r + s) - fee) / 100 * D / Y)",
            terms,
            &self.value()?,
        )
    }

    fn references(&self) -> References {
        let mut references = self.underlying.references();
        references.push(("rate", self.rate.map(|rate| rate.position)));
        references
    }

    fn priced(&self) -> Vec<InstrumentId> {
        vec![self.underlying.instrument]
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        vec![(self.underlying.instrument, self.underlying.price)]
    }

    fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        vec![(self.underlying, (self.exposure.value * Decimal::ONE_HUNDRED).normalize())]
    }
}
