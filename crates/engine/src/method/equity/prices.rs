//! The latest prices and exchange rates that an index of shares has seen. ICF Green Technologies, C.V.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Listed, Listing, MemberTerms, venue};
use crate::{
    Action, Currency, Exact, Expected, Fault, InstrumentId, Name, Position, Quote, Reason, Source, Status, Tick, Time,
    Warning,
    market::{ByInstrument, convert},
    method::action::StandIn,
    method::step::{Context, Journal},
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Prices {
    #[schemars(with = "BTreeMap<InstrumentId, LastPrice>")]
    last: ByInstrument<LastPrice>,
    /// Only rates that have ticked. For the others, the fixings say it all.
    fx_ticks: BTreeMap<InstrumentId, Quote>,
    /// For each pair that has ticked today, the rate at each venue's close: by venue and then by pair.
    fx_at_venue_close: BTreeMap<Name, BTreeMap<InstrumentId, Decimal>>,
    /// Whether today's fixings have been taken.
    fixed: bool,
}

/// A price is exact rather than decimal, since a corporate action does not round it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct LastPrice {
    pub value: Exact,
    pub source: Source,
}

/// Whether a listing's exchange trades on `date`; `None` if it has no calendar.
fn trades(
    rules: &impl Listed,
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

/// The listings whose exchange traded today and which have no fixing.
pub(crate) fn missing_fixings(
    rules: &impl Listed,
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

/// The status of today's close, with a warning for each price or rate that stands in.
pub(crate) fn close_status(
    rules: &impl Listed,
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

/// A rate that the committee has set prevails over the one that the listing joined with.
fn withholding_tax(context: Context<'_>, listing: Listing) -> Decimal {
    context.definition().changed_tax(listing.instrument).unwrap_or(listing.withholding_tax)
}

impl Prices {
    pub fn begin_day(&mut self) {
        self.fx_at_venue_close.clear();
    }

    /// "Today" is the next day from here on, and its fixings must not be seen before their time.
    pub fn end_day(&mut self) {
        self.fixed = false;
    }

    /// Says whether the tick was used.
    pub fn take_tick(
        &mut self,
        rules: &impl Listed,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        journal: &mut Journal<'_>,
    ) -> Result<bool, Fault> {
        let local_date = venue(rules, tick.instrument)
            .map_or(context.day.date, |venue| tick.time.with_timezone(&venue.time_zone).date_naive());
        let reason = if trades(rules, context, tick.instrument, local_date)? == Some(false) {
            Reason::NoCalculationDay
        } else if context.view.halts(tick.instrument).any(|(from, until)| (from..until).contains(&tick.time)) {
            Reason::Halted
        } else {
            self.set(rules, context, tick.instrument, Quote::tick(tick, position))?;
            return Ok(true);
        };
        journal.skip(tick.instrument, position, reason);
        Ok(false)
    }

    pub fn take_fx_tick(&mut self, rules: &impl Listed, context: Context<'_>, tick: &Tick, position: Position) {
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

    pub fn take_fx_straggler(&mut self, rules: &impl Listed, context: Context<'_>, tick: &Tick, next: Time) {
        for venue in rules.venues() {
            if (tick.time..next).contains(&venue.closing(context.day.date, context.view)) {
                self.fx_at_venue_close.entry(venue.mic).or_default().insert(tick.instrument, tick.price);
            }
        }
    }

    /// A fixing of the day takes the place of its ticks.
    pub fn take_fixings(
        &mut self,
        rules: &impl Listed,
        context: Context<'_>,
        listings: &[Listing],
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        // Each is far from the others in memory. Fetched with nothing in between, they are waited for together.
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

    /// Today's fixing, if the listing's exchange trades today.
    pub fn fixing(
        &self,
        rules: &impl Listed,
        context: Context<'_>,
        listing: InstrumentId,
    ) -> Result<Option<Quote>, Fault> {
        let Some(fixing) = context.fixing(listing) else { return Ok(None) };
        Ok((trades(rules, context, listing, context.day.date)? != Some(false)).then_some(fixing))
    }

    /// Gives a listing that has not been followed so far its latest fixing through `date`, with the actions since.
    pub fn look_back(
        &mut self,
        rules: &impl Listed,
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

    /// Has a last price that has taken no corporate action take those through `date`.
    pub fn bring_forward(&mut self, context: Context<'_>, listing: Listing, date: NaiveDate) -> Result<(), Fault> {
        let instrument = listing.instrument;
        let Some(LastPrice { value: price, source }) = self.last.get(&instrument).cloned() else { return Ok(()) };
        let stand_in = StandIn { instrument, price, source, withholding_tax: withholding_tax(context, listing) };
        let exchange = |amount, currency| self.exchange_into(context, amount, currency, listing.currency);
        let value = stand_in.on(date, context, exchange)?;
        self.last.insert(instrument, LastPrice { value, source });
        Ok(())
    }

    /// Replaces a listing's last price by what an action leaves of it. Returns the price before and the price after.
    pub fn take_action(
        &mut self,
        context: Context<'_>,
        listing: Listing,
        action: Action,
        journal: &mut Journal<'_>,
    ) -> Result<(Exact, Exact), Fault> {
        let LastPrice { value: before, source } = self.last(context, listing.instrument)?.clone();
        let after = action.leaves(&before, withholding_tax(context, listing), |amount, currency| {
            let pair = context.definition().rate_base().pair(currency);
            journal.warn_of(self.fx(context, currency)?.and_then(|rate| context.old_exchange_rate(pair, rate)));
            self.exchange_into(context, amount, currency, listing.currency)
        })?;
        journal.warn_of(context.large_dividend(action, &before, &after));
        self.put(listing.instrument, LastPrice { value: after.clone(), source });
        Ok((before, after))
    }

    /// Passes a price on to the listing that takes its place.
    pub fn put(&mut self, listing: InstrumentId, price: LastPrice) {
        self.last.insert(listing, price);
    }

    /// The last price of a listing or an exchange rate, to 28 digits.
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

    /// Whether each price that a level has used is still what it was, unless a later one has come.
    pub fn agree_with(&self, members: &[MemberTerms]) -> bool {
        members.iter().all(|member| {
            let last = self.last.get(&member.instrument);
            last.is_some_and(|last| last.source.position() != member.source.position() || last.value == member.price)
        })
    }

    /// Those of some listings whose last price is not the fixing of `date`.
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

    /// The latest rate of a currency; `None` for the one against which rates are quoted.
    pub fn fx(&self, context: Context<'_>, currency: Currency) -> Result<Option<Quote>, Fault> {
        let home = context.definition().rate_base();
        (currency.major().0 != home).then(|| self.rate(context, home.pair(currency))).transpose()
    }

    fn rate(&self, context: Context<'_>, pair: InstrumentId) -> Result<Quote, Fault> {
        let through = context.day.date - Days::new(u64::from(!self.fixed));
        self.fx_ticks.get(&pair).map_or_else(|| context.latest_fixing(pair, through, |_| true), |tick| Ok(*tick))
    }

    /// An amount in the currency against which rates are quoted, at the latest rate.
    pub fn exchange(&self, context: Context<'_>, amount: Exact, currency: Currency) -> Result<Exact, Fault> {
        convert(amount, currency, self.fx(context, currency)?.map(|fx| fx.value))
    }

    /// An amount in another currency, at the latest rates.
    pub fn exchange_into(
        &self,
        context: Context<'_>,
        amount: Exact,
        from: Currency,
        to: Currency,
    ) -> Result<Exact, Fault> {
        self.exchange(context, amount, from)?.over(self.exchange(context, Exact::ONE, to)?)
    }

    /// The last price, after [`Self::exchange`].
    pub fn converted(&self, context: Context<'_>, listing: Listing) -> Result<Exact, Fault> {
        self.exchange(context, self.last(context, listing.instrument)?.value.clone(), listing.currency)
    }

    /// Like [`Self::converted`], but at the rate of the moment when the listing's exchange closed, if FX has ticked.
    pub fn converted_at_venue_close(
        &self,
        rules: &impl Listed,
        context: Context<'_>,
        listing: Listing,
    ) -> Result<Exact, Fault> {
        let rates = venue(rules, listing.instrument).and_then(|venue| self.fx_at_venue_close.get(&venue.mic));
        match rates.and_then(|rates| rates.get(&context.definition().rate_base().pair(listing.currency))) {
            Some(&fx) => convert(self.last(context, listing.instrument)?.value.clone(), listing.currency, Some(fx)),
            None => self.converted(context, listing),
        }
    }

    /// The price of a tick that is in another unit than the last one used, and that last one.
    pub fn unit_error(&self, context: Context<'_>, tick: &Tick) -> Option<(Decimal, Decimal)> {
        let last = self.latest(context, tick.instrument)?;
        context.definition().limits.is_unit_error(tick.price, last).then_some((tick.price, last))
    }

    /// For each of `currencies` whose rate at today's close is too old.
    pub fn old_rates(&self, context: Context<'_>, currencies: impl Iterator<Item = Currency>) -> Vec<Warning> {
        let home = context.definition().rate_base();
        let foreign = currencies.filter(|currency| currency.major().0 != home);
        let pairs = BTreeSet::from_iter(foreign.map(|currency| home.pair(currency)));
        let without_fixing = pairs.into_iter().filter(|&pair| context.fixing(pair).is_none());
        without_fixing.filter_map(|pair| context.old_exchange_rate(pair, self.rate(context, pair).ok()?)).collect()
    }

    /// A listing whose exchange is still open, and its exchange rate.
    pub fn expected(&self, rules: &impl Listed, context: Context<'_>, listing: Listing) -> Vec<Expected> {
        let Listing { instrument, currency, .. } = listing;
        let closing = venue(rules, instrument).map(|venue| venue.closing(context.day.date, context.view));
        let own =
            closing.is_none_or(|closing| context.time < closing).then_some(Expected { instrument, must_tick: false });
        own.into_iter().chain(self.expected_rate(context, currency)).collect()
    }

    /// A rate that comes as ticks is wanted at all hours.
    pub fn expected_rate(&self, context: Context<'_>, currency: Currency) -> Option<Expected> {
        let rate = self.fx(context, currency).ok()??;
        Some(Expected {
            instrument: context.definition().rate_base().pair(currency),
            must_tick: matches!(rate.source, Source::Tick { .. }),
        })
    }

    /// A holding at the latest price and exchange rate.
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
        rules: &impl Listed,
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
