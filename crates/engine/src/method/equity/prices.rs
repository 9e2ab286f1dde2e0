//! The latest prices and exchange rates that an equity index has seen. ICF Green Technologies, C.V.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Listing, MemberTerms, PricingRules, venue};
use crate::{
    Action, Currency, Exact, Expected, Fault, InstrumentId, Name, Position, Quote, Reason, Source, Status, Tick, Time,
    Warning,
    market::{ByInstrument, convert},
    method::{
        TickEffect,
        action::FallbackPrice,
        context::{Context, Journal},
    },
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Prices {
    #[schemars(with = "BTreeMap<InstrumentId, LastPrice>")]
    last: ByInstrument<LastPrice>,
    /// The latest tick of each exchange rate that has ticked. Other rates are read from their fixings.
    fx_ticks: BTreeMap<InstrumentId, Quote>,
    /// For each pair that has ticked today, the rate at each venue's close, keyed by venue and then by pair.
    fx_at_venue_close: BTreeMap<Name, BTreeMap<InstrumentId, Decimal>>,
    /// Whether today's fixings have been applied.
    fixed: bool,
}

/// A share's last price. It is an exact fraction, because adjusting it for a corporate action does not round it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct LastPrice {
    pub value: Exact,
    pub source: Source,
}

/// Returns whether a listing's venue trades on `date`, or `None` if the venue has no calendar.
fn trades(
    rules: &impl PricingRules,
    context: Context<'_>,
    listing: InstrumentId,
    date: NaiveDate,
) -> Result<Option<bool>, Fault> {
    let Some(calendar) = venue(rules, listing).and_then(|venue| venue.calendar) else { return Ok(None) };
    match context.view.calendar(calendar)?.value.is_open(date) {
        Err(_) if date < context.definition().start_date => Ok(Some(false)),
        answer => answer.map(Some),
    }
}

/// Returns the listings whose venue traded today and which have no fixing.
pub(crate) fn missing_fixings(
    rules: &impl PricingRules,
    context: Context<'_>,
    listings: impl Iterator<Item = InstrumentId>,
) -> Result<Vec<InstrumentId>, Fault> {
    let mut missing = Vec::new();
    for listing in listings.filter(|&listing| context.fixing(listing).is_none()) {
        if trades(rules, context, listing, context.day.date)?.unwrap_or(context.is_calculation_day) {
            missing.push(listing);
        }
    }
    Ok(missing)
}

/// Returns the status of today's close, and warns of each missing fixing and each old exchange rate.
pub(crate) fn close_status(
    rules: &impl PricingRules,
    context: Context<'_>,
    members: impl Iterator<Item = InstrumentId>,
    old_rates: Vec<Warning>,
    journal: &mut Journal<'_>,
) -> Result<Status, Fault> {
    let missing = missing_fixings(rules, context, members)?;
    let status = if missing.is_empty() && old_rates.is_empty() { Status::Official } else { Status::Fallback };
    journal.warn_of(missing.into_iter().map(|instrument| Warning::MissingFixing { instrument }));
    journal.warn_of(old_rates);
    Ok(status)
}

/// Returns a listing's withholding tax. A rate set by the committee overrides the one that the listing joined with.
fn withholding_tax(context: Context<'_>, listing: Listing) -> Decimal {
    context.definition().changed_tax(listing.instrument).unwrap_or(listing.withholding_tax)
}

impl Prices {
    pub fn begin_day(&mut self) {
        self.fx_at_venue_close.clear();
    }

    /// Ends the day. The date now moves on, and the next day's fixings must not be used before their time.
    pub fn end_day(&mut self) {
        self.fixed = false;
    }

    /// Makes a tick the last price, unless its venue is closed or the share is halted.
    pub fn apply_tick(
        &mut self,
        rules: &impl PricingRules,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        journal: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        let local_date = venue(rules, tick.instrument)
            .map_or(context.day.date, |venue| tick.time.with_timezone(&venue.time_zone).date_naive());
        let reason = if trades(rules, context, tick.instrument, local_date)? == Some(false) {
            Reason::NoCalculationDay
        } else if context.view.is_halted(tick.instrument, tick.time) {
            Reason::Halted
        } else {
            self.set(rules, context, tick.instrument, Quote::tick(tick, position))?;
            return Ok(TickEffect::Priced);
        };
        journal.skip(tick.instrument, position, reason);
        Ok(TickEffect::Ignored)
    }

    pub fn apply_fx_tick(&mut self, rules: &impl PricingRules, context: Context<'_>, tick: &Tick, position: Position) {
        let pair = tick.instrument;
        let before = self.rate(context, tick.instrument).ok();
        self.fx_ticks.insert(pair, Quote::tick(tick, position));
        for venue in rules.venues() {
            if tick.time <= venue.closing(context.day.date, context.view) {
                self.fx_at_venue_close.entry(venue.mic).or_default().insert(pair, tick.price);
            } else if let Some(before) = before {
                self.fx_at_venue_close.entry(venue.mic).or_default().entry(pair).or_insert(before.value);
            }
        }
    }

    /// Uses an out-of-order exchange rate tick for each venue that closed between it and the next tick, at `next`.
    pub fn apply_out_of_order_fx_tick(
        &mut self,
        rules: &impl PricingRules,
        context: Context<'_>,
        tick: &Tick,
        next: Time,
    ) {
        for venue in rules.venues() {
            if (tick.time..next).contains(&venue.closing(context.day.date, context.view)) {
                self.fx_at_venue_close.entry(venue.mic).or_default().insert(tick.instrument, tick.price);
            }
        }
    }

    /// Applies today's fixings, which replace the day's ticks, and drops the prices of shares not in `listings`.
    pub fn apply_fixings(
        &mut self,
        rules: &impl PricingRules,
        context: Context<'_>,
        listings: &[Listing],
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        // The fixings are far apart in memory. Fetching them in a loop of their own lets the cache misses overlap.
        let fixings = Vec::from_iter(listings.iter().map(|listing| self.fixing(rules, context, listing.instrument)));
        for (&Listing { instrument, .. }, fixing) in listings.iter().zip(fixings) {
            match fixing? {
                Some(fixing) => self.set(rules, context, instrument, fixing)?,
                None => journal.skip_fixing(context, instrument, Reason::NoCalculationDay),
            }
        }
        let mut followed = Vec::from_iter(listings.iter().map(|listing| listing.instrument));
        followed.sort_unstable();
        followed.dedup();
        if followed.iter().filter(|listing| self.last.get(listing).is_some()).count() < self.last.len() {
            self.last.retain(|instrument| followed.binary_search(instrument).is_ok());
        }
        self.fx_ticks.retain(|&pair, _| context.fixing(pair).is_none());
        self.fixed = true;
        Ok(())
    }

    /// Returns today's fixing, if there is one and the listing's venue trades today.
    pub fn fixing(
        &self,
        rules: &impl PricingRules,
        context: Context<'_>,
        listing: InstrumentId,
    ) -> Result<Option<Quote>, Fault> {
        let Some(fixing) = context.fixing(listing) else { return Ok(None) };
        Ok((trades(rules, context, listing, context.day.date)? != Some(false)).then_some(fixing))
    }

    /// Gives a listing that has no last price its latest fixing up to `date`, adjusted for the corporate actions since.
    pub fn look_back(
        &mut self,
        rules: &impl PricingRules,
        context: Context<'_>,
        listing: Listing,
        date: NaiveDate,
    ) -> Result<(), Fault> {
        let instrument = listing.instrument;
        if self.last.get(&instrument).is_some() {
            return Ok(());
        }
        let has_traded = |date| trades(rules, context, instrument, date) != Ok(Some(false));
        self.set(rules, context, instrument, context.latest_fixing(instrument, date, has_traded)?)?;
        self.bring_forward(context, listing, date).inspect_err(|_| self.forget(instrument))
    }

    /// Adjusts a last price for the corporate actions up to `date`. The price must not have been adjusted before.
    pub fn bring_forward(&mut self, context: Context<'_>, listing: Listing, date: NaiveDate) -> Result<(), Fault> {
        let instrument = listing.instrument;
        let Some(LastPrice { value: price, source }) = self.last.get(&instrument).cloned() else { return Ok(()) };
        let fallback = FallbackPrice { instrument, price, source, withholding_tax: withholding_tax(context, listing) };
        let exchange = |amount, currency| self.exchange_into(context, amount, currency, listing.currency);
        let value = fallback.on(date, context, exchange)?;
        self.last.insert(instrument, LastPrice { value, source });
        Ok(())
    }

    /// Adjusts a listing's last price for a corporate action. Returns the price before and the price after.
    pub fn apply_action(
        &mut self,
        context: Context<'_>,
        listing: Listing,
        action: Action,
        journal: &mut Journal<'_>,
    ) -> Result<(Exact, Exact), Fault> {
        let LastPrice { value: before, source } = self.last(context, listing.instrument)?.clone();
        let after = action.adjust_price(&before, withholding_tax(context, listing), |amount, currency| {
            let pair = context.definition().rate_base().pair(currency);
            journal.warn_of(self.fx(context, currency)?.and_then(|rate| context.old_exchange_rate(pair, rate)));
            self.exchange_into(context, amount, currency, listing.currency)
        })?;
        journal.warn_of(context.large_dividend(action, &before, &after));
        self.put(listing.instrument, LastPrice { value: after.clone(), source });
        Ok((before, after))
    }

    /// Sets a listing's last price, without rounding it.
    pub fn put(&mut self, listing: InstrumentId, price: LastPrice) {
        self.last.insert(listing, price);
    }

    /// Returns the last price of a listing or an exchange rate, to 28 digits.
    fn latest(&self, context: Context<'_>, instrument: InstrumentId) -> Option<Decimal> {
        match self.last.get(&instrument) {
            Some(last) => last.value.held().ok(),
            None if context.definition().rate_base().is_base_of(instrument) => {
                Some(self.rate(context, instrument).ok()?.value)
            }
            None => None,
        }
    }

    pub fn last(&self, context: Context<'_>, listing: InstrumentId) -> Result<&LastPrice, Fault> {
        self.last.get(&listing).ok_or(Fault::NoPrice { instrument: listing, date: context.day.date })
    }

    /// Whether each price in a level's `members` equals the last price, unless a later price has replaced it.
    pub fn agree_with(&self, members: &[MemberTerms]) -> bool {
        members.iter().all(|member| {
            let last = self.last.get(&member.instrument);
            last.is_some_and(|last| last.source.position() != member.source.position() || last.value == member.price)
        })
    }

    /// Returns the `listings` whose last price is not the fixing of `date`.
    pub fn without_fixing(
        &self,
        listings: impl Iterator<Item = InstrumentId>,
        date: NaiveDate,
    ) -> impl Iterator<Item = InstrumentId> {
        let is_fixed = move |last: &LastPrice| matches!(last.source, Source::Fixing { date: own, .. } if own == date);
        listings.filter(move |listing| !self.last.get(listing).is_some_and(is_fixed))
    }

    pub fn last_mut(&mut self, listing: InstrumentId) -> Option<&mut Exact> {
        self.last.get_mut(&listing).map(|last| &mut last.value)
    }

    pub fn forget(&mut self, listing: InstrumentId) {
        self.last.remove(&listing);
    }

    /// Returns the latest exchange rate of a currency, or `None` for the base currency.
    pub fn fx(&self, context: Context<'_>, currency: Currency) -> Result<Option<Quote>, Fault> {
        let home = context.definition().rate_base();
        (currency.major().0 != home).then(|| self.rate(context, home.pair(currency))).transpose()
    }

    fn rate(&self, context: Context<'_>, pair: InstrumentId) -> Result<Quote, Fault> {
        let through = context.day.date - Days::new(u64::from(!self.fixed));
        self.fx_ticks.get(&pair).map_or_else(|| context.latest_fixing(pair, through, |_| true), |tick| Ok(*tick))
    }

    /// Converts an amount from `currency` into the base currency, at the latest rate.
    pub fn exchange(&self, context: Context<'_>, amount: Exact, currency: Currency) -> Result<Exact, Fault> {
        convert(amount, currency, self.fx(context, currency)?.map(|fx| fx.value))
    }

    /// Converts an amount between two currencies, at the latest rates.
    pub fn exchange_into(
        &self,
        context: Context<'_>,
        amount: Exact,
        from: Currency,
        to: Currency,
    ) -> Result<Exact, Fault> {
        self.exchange(context, amount, from)?.over(self.exchange(context, Exact::ONE, to)?)
    }

    /// Returns a listing's last price in the base currency.
    pub fn converted(&self, context: Context<'_>, listing: Listing) -> Result<Exact, Fault> {
        self.exchange(context, self.last(context, listing.instrument)?.value.clone(), listing.currency)
    }

    /// Like [`Self::converted`], but uses the exchange rate at the close of the listing's venue, if the rate has ticked
    /// today.
    pub fn converted_at_venue_close(
        &self,
        rules: &impl PricingRules,
        context: Context<'_>,
        listing: Listing,
    ) -> Result<Exact, Fault> {
        let rates = venue(rules, listing.instrument).and_then(|venue| self.fx_at_venue_close.get(&venue.mic));
        match rates.and_then(|rates| rates.get(&context.definition().rate_base().pair(listing.currency))) {
            Some(&fx) => convert(self.last(context, listing.instrument)?.value.clone(), listing.currency, Some(fx)),
            None => self.converted(context, listing),
        }
    }

    /// Returns the tick's price and the last price used, if they look like different units.
    pub fn unit_error(&self, context: Context<'_>, tick: &Tick) -> Option<(Decimal, Decimal)> {
        let last = self.latest(context, tick.instrument)?;
        context.definition().limits.is_unit_error(tick.price, last).then_some((tick.price, last))
    }

    /// Returns a warning for each of `currencies` whose exchange rate is too old at today's close.
    pub fn old_rates(&self, context: Context<'_>, currencies: impl Iterator<Item = Currency>) -> Vec<Warning> {
        let home = context.definition().rate_base();
        let foreign = currencies.filter(|currency| currency.major().0 != home);
        let pairs = BTreeSet::from_iter(foreign.map(|currency| home.pair(currency)));
        let without_fixing = pairs.into_iter().filter(|&pair| context.fixing(pair).is_none());
        without_fixing.filter_map(|pair| context.old_exchange_rate(pair, self.rate(context, pair).ok()?)).collect()
    }

    /// Returns the instruments that should be ticking for a listing: the share while its venue is open, and its
    /// exchange rate.
    pub fn expected(&self, rules: &impl PricingRules, context: Context<'_>, listing: Listing) -> Vec<Expected> {
        let Listing { instrument, currency, .. } = listing;
        let closing = venue(rules, instrument).map(|venue| venue.closing(context.day.date, context.view));
        let own =
            closing.is_none_or(|closing| context.time < closing).then_some(Expected { instrument, must_tick: false });
        own.into_iter().chain(self.expected_rate(context, currency)).collect()
    }

    /// Returns the exchange rate of `currency` as an expected input. A rate that comes as ticks must tick at all hours.
    pub fn expected_rate(&self, context: Context<'_>, currency: Currency) -> Option<Expected> {
        let rate = self.fx(context, currency).ok()??;
        Some(Expected {
            instrument: context.definition().rate_base().pair(currency),
            must_tick: matches!(rate.source, Source::Tick { .. }),
        })
    }

    /// Returns the terms of a holding at the latest price and exchange rate.
    pub fn terms(
        &self,
        context: Context<'_>,
        listing: Listing,
        holding: Decimal,
        correction_factor: Exact,
    ) -> Result<MemberTerms, Fault> {
        let Listing { instrument, currency, .. } = listing;
        let LastPrice { value: price, source } = self.last(context, instrument)?.clone();
        Ok(MemberTerms {
            instrument,
            currency,
            holding,
            correction_factor,
            price,
            source,
            fx: self.fx(context, currency)?,
        })
    }

    fn set(
        &mut self,
        rules: &impl PricingRules,
        context: Context<'_>,
        listing: InstrumentId,
        price: Quote,
    ) -> Result<(), Fault> {
        let rounded = |decimals| Exact::from(price.value).round(decimals, context.definition().rounding.ties);
        let value = rules.price_decimals().map_or(Ok(price.value), rounded)?.into();
        self.last.insert(listing, LastPrice { value, source: price.source });
        Ok(())
    }
}
