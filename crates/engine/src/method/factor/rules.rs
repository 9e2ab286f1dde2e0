//! Implements `Rules` and `Table` for the `factor` table.

use chrono::{Datelike, NaiveDate};
use rust_decimal::Decimal;

use super::{Factor, FactorState, validation};
use crate::{
    Calendar, CalendarId, Definition, Due, Exact, Fault, IndexDay, InstrumentId, InstrumentKind, Level, Planned, Rules,
    Series, Terms, Tick, Time, View,
    definition::{Checker, RateDay, Version, set},
    method::{MethodState, Needs, Table},
};

impl Rules for Factor {
    fn name(&self) -> &'static str {
        "factor"
    }

    fn key_facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("Underlying", self.underlying.to_string()), ("Leverage", format!("{}×", self.leverage))];
        facts.extend(self.restrike.map(|restrike| ("Threshold", format!("{}%", restrike.threshold))));
        facts.push(("Fee a year", format!("{}%", self.carry.fee)));
        facts
    }

    fn chapters(&self, view: View<'_>) -> Vec<&'static str> {
        match view.instruments().get(self.underlying).map(|underlying| underlying.kind) {
            Some(InstrumentKind::Futures) => vec!["futures", "factor"],
            Some(InstrumentKind::Share) => vec!["shares", "factor"],
            _ => vec!["factor"],
        }
    }

    fn due(&self, occasion: IndexDay<'_>, _: &Terms) -> Vec<Due> {
        self.due_on(occasion)
    }

    fn planned(&self, occasion: IndexDay<'_>) -> Vec<Planned> {
        self.planned_on(occasion)
    }

    fn counts_back(&self) -> bool {
        self.roll.is_some()
    }

    fn underlying(&self) -> Option<InstrumentId> {
        Some(self.underlying)
    }

    fn leverage(&self) -> Option<Decimal> {
        Some(self.leverage)
    }

    fn rate(&self) -> Option<InstrumentId> {
        self.carry.rate
    }

    fn first_use_of_rate(&self, date: NaiveDate, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        match self.carry.rate_day {
            RateDay::Base | RateDay::BeforeToday => calendar.shift(date, 1),
            RateDay::BeforeBase => calendar.shift(date, 2),
        }
    }

    fn roll_fee_notice_days(&self) -> Option<u8> {
        Some(self.roll.as_ref()?.fee_notice_days)
    }

    fn withholding_tax(&self, _: &Definition, _: View<'_>, _: InstrumentId) -> Option<Decimal> {
        Some(self.withholding_tax)
    }

    fn barrier_at(&self, level: &Level, tick: Option<&Tick>) -> Option<(Exact, Exact)> {
        let (price, reference) = match (&level.terms, level.series) {
            (Terms::Factor(terms), Series::Intraday) => (terms.price, terms.worst.unwrap_or(terms.strike.reference)),
            (Terms::Factor(terms), _) if terms.keeps_base => (terms.price, terms.strike.reference),
            (Terms::Factor(terms), _) => (terms.price, terms.price),
            (Terms::Start { price, .. }, _) => (*price, *price),
            _ => return None,
        };
        let barrier = self.barrier(reference.value)?;
        let price = tick.map_or(Ok(price.value), |tick| self.price_of(tick)).ok()?;
        let distance = (barrier.clone().over(price).ok()? - 1) * if self.is_long() { -100 } else { 100 };
        Some((barrier, distance))
    }
}

impl Table for Factor {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>) {
        validation::check(checker, definition, self);
    }

    fn version_fields(&self) -> Vec<&'static str> {
        let mut fields = vec!["fee", "spread", "rate", "rate_spread", "withholding_tax", "r_factor"];
        fields.extend(["fixing_calendar", "halt_cancels_close", "share_currency", "fixing_time"]);
        fields.extend(self.restrike.map(|_| "threshold"));
        fields.push(if self.roll.is_some() { "roll_fee" } else { "underlying" });
        fields
    }

    fn check_version(&self, _: &Definition, version: &Version, checker: &mut Checker<'_>) {
        let has_time = version.fixing_time.is_some() || version.fixing_time_zone.is_none();
        checker.require("fixing_time_zone", has_time, "it needs a `fixing_time`");
    }

    fn cautions(&self, definition: &Definition, view: View<'_>) -> Vec<String> {
        validation::cautions(definition, self, view)
    }

    fn apply(&mut self, version: &Version) {
        set(&mut self.fixing.calendar, version.fixing_calendar.map(Some));
        set(&mut self.fixing.halt_cancels_close, version.halt_cancels_close);
        set(&mut self.underlying, version.underlying);
        set(&mut self.share_currency, version.underlying.map(|_| version.share_currency));
        if let Some(time) = version.fixing_time {
            (self.fixing.time, self.fixing.time_zone) = (time, version.fixing_time_zone);
        }
        set(&mut self.withholding_tax, version.withholding_tax);
        set(&mut self.carry.fee, version.fee);
        set(&mut self.carry.spread, version.spread);
        set(&mut self.carry.rate, version.rate.map(Some));
        set(&mut self.carry.rate_spread, version.rate_spread);
        if let Some(restrike) = &mut self.restrike {
            set(&mut restrike.threshold, version.threshold);
        }
        if let Some(roll) = &mut self.roll {
            set(&mut roll.fee, version.roll_fee);
        }
    }

    fn move_towards(&mut self, wanted: &Definition, version: &mut Version) {
        let Some(Self { fixing, dividend_currencies, .. }) = &wanted.factor else { return };
        self.dividend_currencies.clone_from(dividend_currencies);
        version.fixing_calendar = fixing.calendar.filter(|_| fixing.calendar != self.fixing.calendar);
        version.halt_cancels_close =
            Some(fixing.halt_cancels_close).filter(|&cancels| cancels != self.fixing.halt_cancels_close);
    }

    fn calendars(&self) -> Vec<CalendarId> {
        Vec::from_iter(self.fixing.calendar)
    }

    fn fixes_at(&self, definition: &Definition, date: NaiveDate) -> Time {
        self.fixing.time.on(date, self.fixing.time_zone.unwrap_or(definition.time_zone))
    }

    fn defined_needs(&self, definition: &Definition, view: View<'_>, needs: &mut Needs) {
        needs.add_with_successors(definition, self.carry.rate.into_iter().chain(self.carry.base_currency_rate));
        needs.currencies.extend(&self.dividend_currencies);
        let later = definition.versions.iter().map(|version| (version.underlying, version.share_currency));
        for (share, currency) in later.chain([(Some(self.underlying), self.share_currency)]) {
            let Some((share, own)) = share.zip(currency) else { continue };
            let paid = view.dividend_currencies(share).into_iter().chain(self.dividend_currencies.iter().copied());
            needs.instruments.extend(paid.filter(|paid| paid.major().0 != own.major().0).map(|paid| own.pair(paid)));
        }
        let (Some(roll), Ok(calendar)) = (&self.roll, view.calendar(definition.calendar)) else {
            needs.instruments.insert(self.underlying);
            return;
        };
        let contracts = roll.contracts(self.underlying, definition.start_date.year());
        let in_range = contracts.take_while(|contract| contract.year <= calendar.value.to.year() + 1);
        needs.instruments.extend(in_range.map(|contract| contract.id()));
    }

    fn initial_state(&self, definition: &Definition) -> MethodState {
        MethodState::Factor(Box::new(FactorState::new(definition, self)))
    }
}
