//! The queries that each method answers from its table in a definition. Each default suits a method without that
//! feature.

use std::collections::BTreeSet;

use chrono::{Days, NaiveDate};
use rust_decimal::Decimal;

use super::{Due, IndexDay, MethodState, Planned, Terms};
use crate::{
    Calendar, CalendarId, Constituent, Currency, Definition, Exact, Fault, IndexId, InstrumentId, Level, Time,
    Universe, View,
    definition::{Checker, Listing, Version},
};

/// The queries about an index's method that other crates may use.
pub trait Rules {
    /// Returns the method's name, as written in a definition file.
    fn name(&self) -> &'static str;

    /// Returns the labels and values that a factsheet shows for the index.
    fn key_facts(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// Returns the pages of the methodology manual that describe the index.
    fn chapters(&self, _view: View<'_>) -> Vec<&'static str> {
        vec![self.name()]
    }

    /// Returns the inputs that the index should receive on a calculation day. `latest` is the terms of its latest
    /// level.
    fn due(&self, _occasion: IndexDay<'_>, _latest: &Terms) -> Vec<Due> {
        Vec::new()
    }

    /// Returns the events scheduled for a calculation day, whatever the prices.
    fn planned(&self, _occasion: IndexDay<'_>) -> Vec<Planned> {
        Vec::new()
    }

    /// Whether the index needs prices, and not only interest rates.
    fn has_prices(&self) -> bool {
        true
    }

    /// Whether the level is a rate in percent, which can be negative and has no return.
    fn publishes_rate(&self) -> bool {
        false
    }

    /// Returns how many days of inputs a close needs, if it reaches further back than the previous close.
    fn history_needed(&self) -> Days {
        Days::new(0)
    }

    /// Whether the index holds shares. They can trade when the index is closed, so it follows their prices at all
    /// hours.
    fn has_members(&self) -> bool {
        false
    }

    /// Whether some scheduled days are found by counting calculation days back from a later day.
    fn counts_back(&self) -> bool {
        false
    }

    /// Returns the base currency of the index's exchange rates, if it is not the index currency.
    fn fx_base(&self) -> Option<Currency> {
        None
    }

    /// Returns the index under whose id the members are recorded, if the method takes constituent rows.
    fn constituent_list(&self, _definition: &Definition) -> Option<IndexId> {
        None
    }

    /// Returns the underlying, if the index follows a single instrument.
    fn underlying(&self) -> Option<InstrumentId> {
        None
    }

    /// Returns the leverage, which is negative for a short index.
    fn leverage(&self) -> Option<Decimal> {
        None
    }

    /// Returns the interest rate that the index accrues.
    fn rate(&self) -> Option<InstrumentId> {
        None
    }

    /// Returns the first day whose close uses the rate dated `date`.
    fn first_use_of_rate(&self, date: NaiveDate, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        calendar.shift(date, 1)
    }

    /// Returns the number of business days between a decision to change the roll fee and its effect.
    fn roll_fee_notice_days(&self) -> Option<u8> {
        None
    }

    /// Returns the tax that the index deducts from a share's dividends, in percent.
    fn withholding_tax(&self, _definition: &Definition, _view: View<'_>, _share: InstrumentId) -> Option<Decimal> {
        None
    }

    /// Returns the price at which the index would next restrike after `level`, and the adverse move to it in percent.
    fn barrier_after(&self, level: &Level) -> Option<(Exact, Exact)> {
        self.barrier_at(level, None)
    }

    /// Like [`Self::barrier_after`], but measures the move from a later tick of the underlying, if one is given.
    fn barrier_at(&self, _level: &Level, _tick: Option<&crate::Tick>) -> Option<(Exact, Exact)> {
        None
    }

    /// Whether the index selects its members from universes.
    fn takes_universes(&self) -> bool {
        false
    }

    /// Returns the first selection day on or after `date`, if the calendar reaches that far.
    fn next_selection(&self, _date: NaiveDate, _calendar: &Calendar) -> Option<NaiveDate> {
        None
    }

    /// Returns warnings about likely mistakes in a universe that would silently change the members, but could be
    /// intended.
    fn doubts(&self, _universe: &Universe) -> BTreeSet<String> {
        BTreeSet::new()
    }
}

/// The operations on a method's table that only the engine uses.
pub(crate) trait Table: Rules {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>);

    /// Returns the name of the field that replaces the start value, if the definition sets such a field.
    fn start_value_replacement(&self) -> Option<&'static str> {
        None
    }

    /// Returns the names of the fields of a [`Version`] that apply to this index.
    fn version_fields(&self) -> Vec<&'static str>;

    /// Checks a version against `definition` as written. The definition that results from it is checked separately.
    fn check_version(&self, _definition: &Definition, _version: &Version, _checker: &mut Checker<'_>) {}

    fn apply(&mut self, version: &Version);

    /// Fills `version` with as many of the differences from `wanted` as it can express. Fields that no level depends on
    /// are changed in the table directly.
    fn move_towards(&mut self, _wanted: &Definition, _version: &mut Version) {}

    /// Sorts the lists whose order has no meaning, so that definitions can be compared.
    fn normalise(&mut self) {}

    /// Returns the instruments or indices whose values the level follows. Those that are indices are its parents.
    fn underlyings(&self) -> Vec<InstrumentId> {
        Vec::from_iter(self.underlying())
    }

    /// Returns those of the underlyings that count on `date`.
    fn underlyings_on(&self, _view: View<'_>, _index: IndexId, _date: NaiveDate) -> Vec<InstrumentId> {
        self.underlyings()
    }

    /// Whether the closes of its parents are the only prices that the index's close needs.
    fn needs_only_parents(&self, _definition: &Definition, _view: View<'_>) -> bool {
        false
    }

    /// Returns how many more days than usual the index has to follow its underlyings before its start date.
    fn extra_warm_up(&self) -> Days {
        Days::new(0)
    }

    /// Checks a constituent row for an index that has no constituent list.
    fn check_row(&self, _view: View<'_>, row: &Constituent) -> Result<(), String> {
        Err(format!("{} takes no constituents: only a divisor index or a blend does", row.index))
    }

    /// Returns warnings about settings that are valid, but are likely to be mistakes.
    fn cautions(&self, _definition: &Definition, _view: View<'_>) -> Vec<String> {
        Vec::new()
    }

    /// Returns the calendars that the table names, apart from the index's own.
    fn calendars(&self) -> Vec<CalendarId> {
        Vec::new()
    }

    /// Returns the instant at which the close of `date` is struck.
    fn fixes_at(&self, definition: &Definition, date: NaiveDate) -> Time {
        definition.closes.on(date, definition.time_zone)
    }

    /// Adds the instruments and currencies that `definition` names in any of its versions.
    fn defined_needs(&self, definition: &Definition, view: View<'_>, needs: &mut Needs);

    /// Adds the instruments and currencies that come from the index's recorded inputs, such as universes.
    fn recorded_needs(&self, _definition: &Definition, _view: View<'_>, _needs: &mut Needs) {}

    fn initial_state(&self, definition: &Definition) -> MethodState;
}

/// The instruments and currencies that an index can depend on. The exchange rates follow from the currencies.
#[derive(Default)]
pub(crate) struct Needs {
    pub instruments: BTreeSet<InstrumentId>,
    pub currencies: BTreeSet<Currency>,
}

impl Needs {
    /// Adds some instruments, and the rates and underlyings that versions of `definition` put in their place.
    pub fn add_with_successors(&mut self, definition: &Definition, first: impl IntoIterator<Item = InstrumentId>) {
        let later = definition.versions.iter().flat_map(|version| [version.rate, version.underlying]).flatten();
        self.instruments.extend(first.into_iter().chain(later));
    }
}

impl Extend<Listing> for Needs {
    fn extend<T: IntoIterator<Item = Listing>>(&mut self, listings: T) {
        for listing in listings {
            self.instruments.insert(listing.instrument);
            self.currencies.insert(listing.currency);
        }
    }
}

/// The rules of an invalid definition that has no method table.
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

    /// Returns the base currency of the index's exchange rates: `EUR`, if they are `EURUSD` and `EURCHF`.
    pub fn rate_base(&self) -> Currency {
        self.rules().fx_base().unwrap_or(self.currency)
    }

    /// Returns the instruments or indices whose values the level follows. An index with members has none.
    pub fn underlyings(&self) -> Vec<InstrumentId> {
        self.table().map(Table::underlyings).unwrap_or_default()
    }

    /// Returns the underlyings, and those that replace them in later versions.
    pub fn underlyings_in_any_version(&self) -> impl Iterator<Item = InstrumentId> {
        self.underlyings().into_iter().chain(self.versions.iter().filter_map(|version| version.underlying))
    }

    /// Returns warnings about settings that are valid, but are likely to be mistakes.
    pub fn cautions(&self, view: View<'_>) -> Vec<String> {
        self.table().map(|table| table.cautions(self, view)).unwrap_or_default()
    }

    pub(crate) fn table(&self) -> Option<&dyn Table> {
        self.tables().next()
    }
}
