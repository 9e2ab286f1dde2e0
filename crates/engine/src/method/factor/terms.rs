//! The numbers that a factor index's level is calculated from.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Exact, Fault, InstrumentId, Position, Quote};

/// The base level and reference price from which a factor index moves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Strike {
    pub base: Exact,
    pub reference: Quote,
    pub date: NaiveDate,
    pub origin: Origin,
    /// The changes to the base or the reference price since they were struck.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub adjustments: Vec<Adjustment>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Close,
    Restrike,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "adjustment", rename_all = "snake_case")]
pub enum Adjustment {
    /// The base was multiplied by `factor`.
    Split { before: Exact, factor: Exact },
    /// The reference price became `(before - dividend) * r_factor`, by the event at `position`.
    Action { position: Position, before: Decimal, dividend: Exact, r_factor: Exact },
    /// The underlying is an index that was split, and the reference price was multiplied by `factor`.
    ParentSplit { before: Decimal, factor: Exact },
    /// The reference price became the next contract's settlement times `1 + fee`.
    Roll { settlement: Decimal, fee: Decimal },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RateTerm {
    pub instrument: InstrumentId,
    pub date: NaiveDate,
    pub position: Position,
    pub rate: Decimal,
    pub spread: Decimal,
    pub weight: Decimal,
}

impl RateTerm {
    /// Returns the rate plus its spread, as a fraction a year.
    pub(crate) fn with_spread(self) -> Exact {
        Exact::percent(self.rate) + Exact::percent(self.spread)
    }
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct FactorTerms {
    pub instrument: InstrumentId,
    pub strike: Strike,
    pub price: Quote,
    pub leverage: Decimal,
    /// The interest term. It is absent if the index has none, or if no day has passed since the strike.
    pub rate: Option<RateTerm>,
    /// The interest on the first currency of an exchange rate.
    pub base_currency_rate: Option<RateTerm>,
    pub fee: Decimal,
    pub spread: Decimal,
    pub days: i64,
    pub days_a_year: i64,
    /// The worst price so far in an observation period, at which a base is provisionally struck.
    pub worst: Option<Quote>,
    /// Whether this is a close on a day without a scheduled fixing, which does not become the new base.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub keeps_base: bool,
}

impl FactorTerms {
    /// Returns the carry as a fraction a year: `sum of weight * (rate + its spread) - fee - leverage * spread`.
    pub fn carry(&self) -> Exact {
        let rates = self.rate.iter().chain(&self.base_currency_rate);
        let interest: Exact = rates.map(|rate| rate.with_spread() * rate.weight).sum();
        interest - Exact::percent(self.fee) - Exact::percent(self.spread) * self.leverage
    }

    /// Returns the level at the price `p`: `B * (1 + L * (p / A - 1) + carry * D / 360)`. ICF silver, E, and Solactive,
    /// 2.1.
    pub fn at(&self, price: Decimal) -> Result<Exact, Fault> {
        let accrued = (self.carry() * self.days).over(self.days_a_year)?;
        Ok((self.growth(price, self.strike.reference.value)? + accrued) * &self.strike.base)
    }

    /// Returns the unrounded level. It can be negative, except during an observation period.
    pub fn value(&self) -> Result<Exact, Fault> {
        let Some(worst) = self.worst else { return self.at(self.price.value) };
        let provisional_base = self.at(worst.value)?.max(Exact::ZERO);
        Ok((provisional_base * self.growth(self.price.value, worst.value)?).max(Exact::ZERO))
    }

    fn growth(&self, price: Decimal, reference: Decimal) -> Result<Exact, Fault> {
        Ok((Exact::from(price).over(reference)? - 1) * self.leverage + 1)
    }
}
