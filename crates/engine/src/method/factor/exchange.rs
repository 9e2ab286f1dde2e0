//! The exchange rates at which a share's dividends in other currencies are converted.

use std::collections::BTreeMap;

use chrono::Days;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Currency, Exact, Fault, InstrumentId, InstrumentKind, Quote, Source,
    behaviour::Rule,
    market::convert,
    method::context::{Context, Journal},
};

/// The latest ticks of each exchange rate that has ticked, by pair. Other rates are read from their fixings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(super) struct ExchangeTicks(BTreeMap<InstrumentId, Ticked>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
struct Ticked {
    latest: Quote,
    before_today: Option<Quote>,
}

/// Whether an index on `underlying` keeps the ticks of `instrument` as an exchange rate.
pub(super) fn is_followed(context: Context<'_>, underlying: InstrumentId, instrument: InstrumentId) -> bool {
    price_currency(context).is_base_of(instrument)
        && context.view.has(Rule::DividendAtLatestRate)
        && context.view.instruments().get(underlying).is_some_and(|known| known.kind == InstrumentKind::Share)
}

fn price_currency(context: Context<'_>) -> Currency {
    let definition = context.definition();
    definition.factor.as_ref().map_or(definition.currency, |factor| factor.price_currency(definition))
}

impl ExchangeTicks {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn begin_day(&mut self) {
        self.0.values_mut().for_each(|ticked| ticked.before_today = Some(ticked.latest));
    }

    pub fn latest(&self, pair: InstrumentId) -> Option<Quote> {
        self.0.get(&pair).map(|ticked| ticked.latest)
    }

    pub fn record(&mut self, pair: InstrumentId, tick: Quote) {
        self.0.entry(pair).or_insert(Ticked { latest: tick, before_today: None }).latest = tick;
    }

    /// Converts an amount into the share's currency, at the latest rate before today.
    pub fn exchange(
        &self,
        amount: Exact,
        currency: Currency,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<Exact, Fault> {
        let home = price_currency(context);
        let mut rate = None;
        if currency.major().0 != home.major().0 {
            let pair = home.pair(currency);
            let quote = self.before_today(pair, context)?;
            journal.warn_of(context.old_exchange_rate(pair, quote));
            rate = Some(quote.value);
        }
        Ok(convert(amount, currency, rate)? * i64::from(home.major().1))
    }

    /// Returns the latest tick or fixing of `pair` before today. A fixing counts as quoted at the index's fixing time,
    /// just before a tick of that instant.
    fn before_today(&self, pair: InstrumentId, context: Context<'_>) -> Result<Quote, Fault> {
        let fixing = context.latest_fixing(pair, context.day.date - Days::new(1), |_| true);
        let Some(tick) = self.0.get(&pair).and_then(|ticked| ticked.before_today) else { return fixing };
        let quoted_at = |quote: &Quote| match quote.source {
            Source::Fixing { date, .. } | Source::ParentClose { date, .. } => context.definition().fixes_at(date),
            Source::Tick { time, .. } | Source::Vwap { until: time, .. } | Source::ParentLevel { time, .. } => time,
        };
        Ok(fixing.ok().filter(|fixing| quoted_at(fixing) > quoted_at(&tick)).unwrap_or(tick))
    }
}
