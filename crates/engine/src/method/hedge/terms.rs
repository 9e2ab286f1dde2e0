//! The numbers that a hedged index's level is calculated from, and their arithmetic.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Definition, Exact, Fault, InstrumentId, PriceMove, Quote,
    explanation::{Arithmetic, Formula, References, Step, bracketed, exact_term},
    method::derived::base_term,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HedgeTerms {
    /// The close at which the hedge was last renewed.
    pub base: Exact,
    pub base_date: NaiveDate,
    pub underlying: PriceMove,
    /// The close before `base`, which set the amounts to hedge.
    pub hedged_level: Exact,
    pub hedged_on: NaiveDate,
    pub currencies: Vec<HedgedCurrencyTerms>,
    /// The calendar days from today to the next renewal.
    pub days_left: i64,
    /// The calendar days from `base_date` to the next renewal.
    pub days_in_all: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HedgedCurrencyTerms {
    /// The part of the index that is hedged, in percent.
    pub weight: Decimal,
    /// The spot rate. Its reference is that of `hedged_on`.
    pub spot: PriceMove,
    /// The one-month forward rate. Its reference is the rate at which the currency was sold.
    pub forward: PriceMove,
}

impl HedgeTerms {
    /// Returns the unrounded level, which is never below zero.
    pub fn value(&self) -> Result<Exact, Fault> {
        Ok((self.underlying.ratio()? * &self.base + self.total_gain()? * &self.hedged_level).max(Exact::ZERO))
    }

    fn total_gain(&self) -> Result<Exact, Fault> {
        self.currencies.iter().map(|currency| self.gain(currency)).sum()
    }

    /// Returns the gain on one currency's forward, as a fraction of the hedged level. The forward is valued at a rate
    /// between today's spot and one-month rates, in proportion to the days that it has left.
    fn gain(&self, HedgedCurrencyTerms { weight, spot, forward }: &HedgedCurrencyTerms) -> Result<Exact, Fault> {
        let premium = Exact::from(forward.price.value) - spot.price.value;
        let rate_today = (premium * self.days_left).over(self.days_in_all)? + spot.price.value;
        let gain = Exact::ONE.over(forward.reference.value)? - Exact::ONE.over(rate_today)?;
        Ok(gain * spot.reference.value * Exact::percent(*weight))
    }

    fn step(&self, currency: &HedgedCurrencyTerms) -> Result<Step, Fault> {
        let HedgedCurrencyTerms { weight, spot, forward } = currency;
        let (now, ahead) = (spot.price.value, forward.price.value);
        let rate_today = format!("{now} + ({ahead} - {now}) * {} / {}", self.days_left, self.days_in_all);
        Ok(Step {
            what: format!(
                "Gain on the {} forward, with {} of {} days left",
                spot.instrument, self.days_left, self.days_in_all
            ),
            calculation: format!(
                "{} / 100 * {} * (1 / {} - 1 / ({rate_today}))",
                bracketed(&weight.to_string()),
                spot.reference.value,
                forward.reference.value
            ),
            result: self.gain(currency)?.held()?,
        })
    }

    fn moves(&self) -> impl Iterator<Item = PriceMove> {
        [self.underlying]
            .into_iter()
            .chain(self.currencies.iter().flat_map(|currency| [currency.spot, currency.forward]))
    }
}

impl Formula for HedgeTerms {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        let steps: Vec<Step> = self.currencies.iter().map(|currency| self.step(currency)).collect::<Result<_, _>>()?;
        let sum = Vec::from_iter(steps.iter().map(|step| step.calculation.as_str())).join(" + ");
        let mut terms = vec![base_term(&self.base, self.base_date)?];
        terms.extend(self.underlying.terms());
        terms.push(exact_term("H", &self.hedged_level, format!("the hedged level: the close of {}", self.hedged_on))?);
        terms.push(exact_term("G", &self.total_gain()?, "the gain on the forwards: the sum of the steps")?);
        let arithmetic = Arithmetic::floored("B * U / A + H * G", terms, &self.value()?)?;
        Ok(Arithmetic { steps, ..arithmetic.spelling_out("G", &format!("({sum})")) })
    }

    fn references(&self) -> References {
        self.moves().flat_map(|own| own.references()).collect()
    }

    fn priced(&self) -> Vec<InstrumentId> {
        self.moves().map(|own| own.instrument).collect()
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        self.moves().map(|own| (own.instrument, own.price)).collect()
    }

    fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        let forwards = self.currencies.iter().map(|currency| (currency.forward, currency.weight));
        [(self.underlying, Decimal::ONE_HUNDRED)].into_iter().chain(forwards).collect()
    }
}
