//! What a method answers from its table in a definition. Each default is the answer of a method that has no such thing.

use std::collections::BTreeSet;

use chrono::{Days, NaiveDate};
use rust_decimal::Decimal;

use super::{Due, MethodState, Occasion, Planned, Terms};
use crate::{
    Calendar, CalendarId, Currency, Definition, Exact, Fault, IndexId, InstrumentId, Level, Time, Universe, View,
    definition::{Checker, Listing, Version},
};

/// What the rest of the platform may ask about an index's method.
pub trait Rules {
    /// That of its table.
    fn name(&self) -> &'static str;

    /// What a factsheet says of it, as labels and values.
    fn key_facts(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// The pages of the methodology manual that describe it.
    fn chapters(&self, _view: View<'_>) -> Vec<&'static str> {
        vec![self.name()]
    }

    /// The inputs that it should receive on a calculation day. `latest` are the terms of its latest level.
    fn due(&self, _occasion: Occasion<'_>, _latest: &Terms) -> Vec<Due> {
        Vec::new()
    }

    /// What it does on a calculation day, whatever the prices.
    fn planned(&self, _occasion: Occasion<'_>) -> Vec<Planned> {
        Vec::new()
    }

    /// Whether it needs prices, and not rates alone.
    fn has_prices(&self) -> bool {
        true
    }

    /// Whether its level is a rate in percent, which can be negative and has no return.
    fn publishes_rate(&self) -> bool {
        false
    }

    /// How far back from a close the inputs of that close reach, beyond the close before it.
    fn history_needed(&self) -> Days {
        Days::new(0)
    }

    /// Whether it holds shares. These trade on its closed days too, so it takes notice of them round the clock.
    fn has_members(&self) -> bool {
        false
    }

    /// Whether some of its days are found by counting calculation days back from a later one.
    fn counts_back(&self) -> bool {
        false
    }

    /// The currency against which its exchange rates are quoted, if that is not its own.
    fn fx_base(&self) -> Option<Currency> {
        None
    }

    /// The index under whose id its members are recorded as constituents, if they are.
    fn constituent_list(&self, _definition: &Definition) -> Option<IndexId> {
        None
    }

    /// The one instrument that it follows.
    fn underlying(&self) -> Option<InstrumentId> {
        None
    }

    /// Negative for a short index.
    fn leverage(&self) -> Option<Decimal> {
        None
    }

    /// The interest rate that it accrues.
    fn rate(&self) -> Option<InstrumentId> {
        None
    }

    /// The first day whose close uses the rate dated `date`.
    fn first_use_of_rate(&self, date: NaiveDate, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        calendar.shift(date, 1)
    }

    /// Business days between a decision to change its roll fee and the effect.
    fn roll_fee_notice_days(&self) -> Option<u8> {
        None
    }

    /// What it takes from a share's dividends, in percent.
    fn withholding_tax(&self, _definition: &Definition, _view: View<'_>, _share: InstrumentId) -> Option<Decimal> {
        None
    }

    /// The price at which it would restrike after `level`, and the adverse move to there in percent.
    fn barrier_after(&self, _level: &Level) -> Option<(Exact, Exact)> {
        None
    }

    /// Whether it selects its members from universes.
    fn takes_universes(&self) -> bool {
        false
    }

    /// The first selection day on or after `date`, if the calendar reaches that far.
    fn next_selection(&self, _date: NaiveDate, _calendar: &Calendar) -> Option<NaiveDate> {
        None
    }

    /// What in a universe looks like a slip that would change the members without a word, though it could be meant.
    fn doubts(&self, _universe: &Universe) -> BTreeSet<String> {
        BTreeSet::new()
    }
}

/// What the engine asks besides.
pub(crate) trait Table: Rules {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>);

    /// The field by which the index has no start value, if it is given.
    fn in_place_of_start_value(&self) -> Option<&'static str> {
        None
    }

    /// Those fields of a [`Version`] that are its own.
    fn changeable(&self) -> Vec<&'static str>;

    /// `definition` is as written. What the version makes of it is checked like any definition.
    fn check_version(&self, _definition: &Definition, _version: &Version, _checker: &mut Checker<'_>) {}

    fn apply(&mut self, version: &Version);

    /// Has `version` say as much as it can of how `wanted` differs, and takes on at once what no level depends on.
    fn move_towards(&mut self, _wanted: &Definition, _version: &mut Version) {}

    /// Sorts the lists whose order means nothing.
    fn tidy(&mut self) {}

    /// Those beside the index's own.
    fn calendars(&self) -> Vec<CalendarId> {
        Vec::new()
    }

    /// The instant at which the close of `date` is struck.
    fn fixes_at(&self, definition: &Definition, date: NaiveDate) -> Time {
        definition.closes.on(date, definition.time_zone)
    }

    /// Adds what `definition` names, in any of its versions.
    fn defined_needs(&self, definition: &Definition, view: View<'_>, needs: &mut Needs);

    /// Adds what has come in through the index's own recorded inputs.
    fn recorded_needs(&self, _definition: &Definition, _view: View<'_>, _needs: &mut Needs) {}

    fn initial_state(&self, definition: &Definition) -> MethodState;
}

/// What an index can depend on. The exchange rates follow from the currencies.
#[derive(Default)]
pub(crate) struct Needs {
    pub instruments: BTreeSet<InstrumentId>,
    pub currencies: BTreeSet<Currency>,
}

impl Extend<Listing> for Needs {
    fn extend<T: IntoIterator<Item = Listing>>(&mut self, listings: T) {
        for listing in listings {
            self.instruments.insert(listing.instrument);
            self.currencies.insert(listing.currency);
        }
    }
}

/// Answers for a definition that has no table, and is refused for it.
struct NoRules;

impl Rules for NoRules {
    fn name(&self) -> &'static str {
        ""
    }
}

impl Definition {
    pub fn rules(&self) -> &dyn Rules {
        self.table().map_or(&NoRules, |table| table)
    }

    /// The currency against which its exchange rates are quoted: `EUR`, if they are `EURUSD` and `EURCHF`.
    pub fn rate_base(&self) -> Currency {
        self.rules().fx_base().unwrap_or(self.currency)
    }

    pub(crate) fn table(&self) -> Option<&dyn Table> {
        self.tables().next()
    }
}
