//! The terms that derived indices have in common, and their part of an explanation.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Input;
use crate::{
    Due, Exact, Expected, Fault, IndexDay, InstrumentId, Quote, RateTerm,
    explanation::{References, Term, exact_term, term},
    method::context::Context,
};

/// The move of one price from its reference to the price of a level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PriceMove {
    /// The instrument, or the parent.
    pub instrument: InstrumentId,
    /// The price at the base close, adjusted for any split since.
    pub reference: Quote,
    pub price: Quote,
}

impl PriceMove {
    /// Returns `price / reference`.
    pub fn ratio(&self) -> Result<Exact, Fault> {
        Exact::from(self.price.value).over(self.reference.value)
    }

    /// Returns the terms `U` and `A`, which are the price and the reference.
    pub(crate) fn terms(&self) -> [Term; 2] {
        [price_term("U", self.instrument, self.price), price_term("A", self.instrument, self.reference)]
    }

    pub(crate) fn references(&self) -> References {
        vec![("price", self.price.source.position()), ("reference price", self.reference.source.position())]
    }
}

fn price_term(symbol: &'static str, instrument: InstrumentId, price: Quote) -> Term {
    match price.source.parent() {
        Some(_) => term(symbol, price.value, price.source),
        None => term(symbol, price.value, format!("{instrument}: {}", price.source)),
    }
}

pub(crate) fn base_term(base: &Exact, date: NaiveDate) -> Result<Term, Fault> {
    exact_term("B", base, format!("the base: the close of {date}"))
}

pub(crate) fn rate_term(rate: &RateTerm) -> Term {
    term("r", rate.rate, format!("{} of {}, in percent a year", rate.instrument, rate.date))
}

/// Returns the latest rate dated on or before the base day, or `None` if no day has passed since then.
pub(crate) fn latest_rate(
    instrument: InstrumentId,
    spread: Decimal,
    base_date: NaiveDate,
    context: Context<'_>,
) -> Result<Option<RateTerm>, Fault> {
    if base_date == context.day.date {
        return Ok(None);
    }
    let latest = context.view.values_back_from(instrument, base_date).next();
    let (date, rate) = latest.ok_or(Fault::NoRate { instrument, date: base_date })?;
    Ok(Some(RateTerm { instrument, date, position: rate.position, rate: rate.value, spread, weight: Decimal::ONE }))
}

/// Returns the fixing of each input, and the previous day's rate if the index has one. An index without parents also
/// expects ticks of its underlyings, since its intraday levels come from nothing else.
pub(crate) fn due_inputs(inputs: Vec<Input>, day: IndexDay<'_>) -> Vec<Due> {
    let mut ticking = day.definition.underlyings();
    ticking.retain(|&id| inputs.contains(&Input::Price(id)));
    if ticking.iter().any(|&id| day.view.is_index(id)) {
        ticking.clear();
    }
    let ticks = ticking.into_iter().map(|instrument| Due::Ticks {
        expected: Expected { instrument, must_tick: false },
        until: day.closes(),
        rate: None,
    });
    let rate = day.definition.rules().rate().zip(day.calendar.shift(day.date, -1).ok());
    let rate = rate.map(|(instrument, dated)| Due::Rate { instrument, dated });
    ticks.chain(inputs.into_iter().map(|input| Due::Fixing { instrument: input.id() })).chain(rate).collect()
}
