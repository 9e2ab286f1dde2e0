//! Chooses the prices at which a derived index is calculated.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::PriceMove;
use crate::{Fault, InstrumentId, Quote, Source, Status, Warning, method::context::Context};

/// Something whose price a formula needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Input {
    /// An instrument or a parent. A close needs its fixing, and is a fallback without one.
    Price(InstrumentId),
    /// An exchange rate that converts a price. The latest one is used, whatever its day or hour.
    ExchangeRate(InstrumentId),
}

impl Input {
    pub fn id(self) -> InstrumentId {
        let (Self::Price(id) | Self::ExchangeRate(id)) = self;
        id
    }
}

/// One price for each of some instruments and parents.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DerivedPrices")]
pub(crate) struct Prices(pub(super) BTreeMap<InstrumentId, Quote>);

/// The prices of a close, with the status and the warnings that they give it.
pub(super) struct ClosingPrices {
    pub prices: Prices,
    pub status: Status,
    pub warnings: Vec<Warning>,
}

impl Prices {
    /// Returns a price. `date` is the day for which it is needed.
    pub fn of(&self, instrument: InstrumentId, date: NaiveDate) -> Result<Quote, Fault> {
        self.0.get(&instrument).copied().ok_or(Fault::NoPrice { instrument, date })
    }

    /// Returns the move of one price from `earlier` to these prices.
    pub fn since(&self, earlier: &super::Close, instrument: InstrumentId) -> Result<PriceMove, Fault> {
        let reference = earlier.prices.of(instrument, earlier.date)?;
        Ok(PriceMove { instrument, reference, price: self.of(instrument, earlier.date)? })
    }

    /// Returns the prices for an intraday level. `self` has the last price of each instrument.
    pub(super) fn current(&self, inputs: &[Input], context: Context<'_>) -> Result<Self, Fault> {
        let yesterday = context.day.date - Days::new(1);
        let price = |&input: &Input| Ok((input.id(), self.latest(input, yesterday, context)?));
        inputs.iter().map(price).collect::<Result<_, _>>().map(Self)
    }

    /// Returns today's fixings, with the latest price in place of each that is missing.
    pub(super) fn closing(&self, inputs: &[Input], context: Context<'_>) -> Result<ClosingPrices, Fault> {
        let mut closing = ClosingPrices { prices: Self::default(), status: Status::Official, warnings: Vec::new() };
        for &input in inputs {
            let fixing = context.fixing(input.id());
            let price = fixing.map_or_else(|| self.latest(input, context.day.date, context), Ok)?;
            match input {
                Input::Price(instrument) if fixing.is_none() => {
                    closing.status = Status::Fallback;
                    closing.warnings.push(Warning::MissingFixing { instrument });
                }
                Input::Price(_) => {}
                Input::ExchangeRate(pair) => {
                    if let Some(warning) = context.old_exchange_rate(pair, price) {
                        closing.status = Status::Fallback;
                        closing.warnings.push(warning);
                    }
                }
            }
            closing.prices.0.insert(input.id(), price);
        }
        Ok(closing)
    }

    /// Whether a close should wait for the fixing of an instrument. It does not wait for an exchange rate that ticks.
    pub(super) fn lacks_fixing(&self, input: Input, context: Context<'_>) -> bool {
        let is_ticking = || self.0.get(&input.id()).is_some_and(|last| matches!(last.source, Source::Tick { .. }));
        let is_needed = match input {
            Input::Price(id) => context.day.parent(id).is_none(),
            Input::ExchangeRate(_) => !is_ticking(),
        };
        is_needed && context.fixing(input.id()).is_none()
    }

    /// Returns the latest price of an input, counting fixings dated `through` or earlier.
    fn latest(&self, input: Input, through: NaiveDate, context: Context<'_>) -> Result<Quote, Fault> {
        let last = context.parents.latest(input.id()).or_else(|| self.0.get(&input.id()).copied());
        match (input, last) {
            (Input::Price(_), Some(last)) => Ok(last),
            (Input::Price(id), None) => {
                context.latest_fixing(id, through, |date| context.calendar().is_open(date) == Ok(true))
            }
            (Input::ExchangeRate(pair), None) => context.latest_fixing(pair, through, |_| true),
            (Input::ExchangeRate(pair), Some(last)) => {
                let fixing = context.latest_fixing(pair, through, |_| true).ok();
                Ok(fixing
                    .filter(|fixing| context.date_of(fixing.source) > context.date_of(last.source))
                    .unwrap_or(last))
            }
        }
    }
}
