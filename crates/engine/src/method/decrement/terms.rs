//! The numbers that a decrement index's level is calculated from, and their arithmetic.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Definition, Exact, Fault, InstrumentId, PriceMove, Quote, RateTerm,
    explanation::{Arithmetic, Formula, References, term},
    method::derived::{base_term, rate_term},
};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DecrementTerms {
    pub base: Exact,
    pub base_date: NaiveDate,
    pub underlying: PriceMove,
    pub percent: Option<Decimal>,
    pub points: Option<Decimal>,
    /// The rate that is deducted. It is absent if the index has none, or if no day has passed since the base.
    pub rate: Option<RateTerm>,
    pub days: i64,
    pub days_a_year: i64,
}

impl DecrementTerms {
    /// Returns the unrounded level, which is never below zero.
    pub fn value(&self) -> Result<Exact, Fault> {
        let years = Exact::from(self.days).over(self.days_a_year)?;
        let interest = self.rate.map_or(Exact::ZERO, RateTerm::with_spread);
        let deducted = (Exact::percent(self.percent.unwrap_or_default()) + interest) * &years;
        let level = (self.underlying.ratio()? - deducted) * &self.base - years * self.points.unwrap_or_default();
        Ok(level.max(Exact::ZERO))
    }
}

impl Formula for DecrementTerms {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        let mut deductions =
            Vec::from_iter(self.percent.map(|percent| term("d", percent, "the decrement, in percent a year")));
        deductions.extend(self.rate.as_ref().map(rate_term));
        let spread = self.rate.map(|rate| rate.spread).filter(|spread| !spread.is_zero());
        deductions.extend(spread.map(|spread| term("s", spread, "the spread on the rate, in percent a year")));
        let mut formula = match &deductions[..] {
            [] => "B * U / A".to_owned(),
            [only] => format!("B * (U / A - {} / 100 * D / Y)", only.symbol),
            all => format!(
                "B * (U / A - ({}) / 100 * D / Y)",
                Vec::from_iter(all.iter().map(|own| own.symbol)).join(" + ")
            ),
        };
        let mut terms = vec![base_term(&self.base, self.base_date)?];
        terms.extend(self.underlying.terms().into_iter().chain(deductions));
        if let Some(points) = self.points {
            formula += " - P * D / Y";
            terms.push(term("P", points, "the decrement, in points a year"));
        }
        terms.push(term("D", self.days, format!("calendar days since {}", self.base_date)));
        terms.push(term("Y", self.days_a_year, "days in a year"));
        Arithmetic::floored(&formula, terms, &self.value()?)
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
        vec![(self.underlying, Decimal::ONE_HUNDRED)]
    }
}
