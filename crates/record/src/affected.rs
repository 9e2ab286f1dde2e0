//! Works out which indices a decision affects, and from when.
//!
//! An approval recalculates what this module finds, and the verifier checks that it did. A change here therefore
//! changes whether old approvals verify.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate};
use engine::{
    ActionKind, Calendar, Currency, Definition, IndexId, Name, State, Time, TimeOfDay, View, definition::Version,
    midnight,
};

use crate::{Decision, Event, LedgerState, fact::Fact};

/// How far a calendar change can reach into the past, since roll days and selection days are counted back from later
/// days.
const CALENDAR_REACH: Days = Days::new(31);
/// How far back to look for the last tick of an exchange rate, or the last close of a parent. This is longer than any
/// gap between them.
const RATE_REACH: Days = Days::new(7);

/// Returns the start of `date` in the index's time zone. A change to a definition or a calendar applies from then,
/// which can be hours before the open.
fn local_midnight(definition: &Definition, date: NaiveDate) -> Time {
    TimeOfDay::START.on(date, definition.time_zone)
}

/// Returns, for each index that a decision affects directly, the earliest instant at which its levels can change.
/// [`engine::Graph::pass_down`] adds their descendants.
///
/// `view` is what was known before the decision, and `facts` are the events that carry it out. `dependants` gives the
/// indices that use an instrument, or the inputs recorded under an index's id.
pub fn affected_indices<'a>(
    ledger_state: &LedgerState,
    view: View<'_>,
    decision: &Decision,
    facts: impl IntoIterator<Item = &'a Event>,
    dependants: &dyn Fn(Name) -> Vec<IndexId>,
) -> BTreeMap<IndexId, Time> {
    let mut search = Search { view, decision, dependants, found: BTreeMap::new() };
    if let Decision::AcceptLateInputs { instrument, from } = decision
        && let Some(subject) = subject_named(view, instrument)
    {
        search.add_dependants(subject, |definition| Some(definition.starts_at(*from).min(midnight(*from))));
    }
    if let Decision::CancelDecision { decision } = decision {
        // Cancelling a fact affects the same levels as recording it did. Definitions and calendars are not cancelled
        // but recorded again, so they are among `facts`.
        let cancelled =
            ledger_state.decisions.get(decision).into_iter().flat_map(|case| case.facts.iter().map(|fact| &fact.value));
        cancelled
            .filter(|fact| !matches!(fact, Event::Definition(_) | Event::Calendar(_)))
            .for_each(|fact| search.add_fact(fact));
    }
    facts.into_iter().for_each(|fact| search.add_fact(fact));
    search.found
}

/// Resolves a name in a decision to an instrument or, failing that, to an index. An index is the subject of its own
/// universes and constituents.
pub fn subject_named(view: View<'_>, name: &str) -> Option<Name> {
    let instrument = view.instruments().resolve(name).ok().map(|(id, _)| id);
    instrument.or_else(|| Some(view.find_index(name)?.id))
}

/// Returns the first day on which two calendars differ, in whether it is open or in when it closes. Days before
/// `old` begins do not count, because no level can have used them.
pub fn first_difference(old: &Calendar, new: &Calendar) -> Option<NaiveDate> {
    let early = old.early_closes.keys().chain(new.early_closes.keys());
    let other_hours =
        early.filter(|&date| *date >= old.from && old.early_closes.get(date) != new.early_closes.get(date));
    other_hours.copied().chain(first_other_day(old, new)).min()
}

/// Returns the first day that is open in one calendar and not in the other.
fn first_other_day(old: &Calendar, new: &Calendar) -> Option<NaiveDate> {
    let days = old.closed.symmetric_difference(&new.closed).chain(old.open.symmetric_difference(&new.open));
    days.copied().filter(|day| *day >= old.from).chain(old.to.min(new.to).succ_opt().filter(|_| new.to != old.to)).min()
}

/// Whether two definitions differ in more than the name, the ISIN and the WKN, on which no level depends.
pub fn differ_in_rules(old: &Definition, new: &Definition) -> bool {
    let Definition { name, isin, wkn, .. } = new.clone();
    Definition { name, isin, wkn, ..old.clone() } != *new
}

/// Returns the versions that `one` has and `other` lacks. A version that is listed twice counts twice.
pub(crate) fn versions_only_in<'a>(one: &'a Definition, other: &Definition) -> Vec<&'a Version> {
    let mut only = Vec::from_iter(&one.versions);
    for shared in &other.versions {
        if let Some(place) = only.iter().position(|own| *own == shared) {
            only.remove(place);
        }
    }
    only
}

struct Search<'a> {
    view: View<'a>,
    decision: &'a Decision,
    dependants: &'a dyn Fn(Name) -> Vec<IndexId>,
    found: BTreeMap<IndexId, Time>,
}

impl Search<'_> {
    fn add_fact(&mut self, event: &Event) {
        let view = self.view;
        let Some(fact) = event.fact() else { return };
        match fact {
            Fact::Fixing(fact) => self.add_day(fact.instrument, fact.date),
            Fact::Rate(fact) => self.add_day(fact.instrument, fact.date + Days::new(1)),
            Fact::Action(fact) => {
                let engine::Action { instrument, ex_date, terms } = *fact;
                self.add_action(instrument, ex_date, terms.kind(), terms.columns().currency);
            }
            Fact::ActionsCancelled(fact) => {
                self.add_action(fact.instrument, fact.ex_date, fact.action, None);
            }
            Fact::Constituent(fact) => {
                let row = *fact;
                self.add_dependants(row.index, |definition| {
                    Some(definition.starts_at(first_day_with_rate(view, definition, Some(row.currency), row.date)))
                });
            }
            Fact::TicksDisregarded(fact) => self.add_dependants(fact.instrument, |_| Some(fact.from)),
            Fact::TicksAccepted(fact) => self.add_dependants(fact.instrument, |_| Some(fact.from)),
            Fact::FeedsRanked(fact) => self.add_dependants(fact.instrument, |_| Some(fact.from)),
            Fact::Insolvency(fact) => {
                let crate::Insolvency { instrument, from } = *fact;
                // A declaration replaces any earlier one, and cancelling it restores the earlier one.
                let from = view.insolvency_dates(instrument).fold(from, NaiveDate::min);
                self.add_dependants(instrument, |definition| Some(definition.starts_at(from).min(midnight(from))));
            }
            Fact::HaltAmended(fact) => {
                let crate::HaltAmended { instrument, from, until } = *fact;
                // A cancelled halt is treated as one that ends at its start.
                let old_end = view.halts(instrument).find(|&(start, _)| start == from).map_or(from, |(_, end)| end);
                self.add_dependants(instrument, |_| Some(until.min(old_end)));
            }
            Fact::CloseOverridden(fact) => {
                self.add(fact.index, |definition| Some(definition.starts_at(fact.date)));
            }
            Fact::CloseReleased(fact) => {
                self.add(fact.index, |definition| Some(definition.starts_at(fact.date)));
            }
            Fact::Suspension(fact) => self.add(fact.index, |_| Some(fact.from)),
            Fact::Definition(fact) => {
                let decision = self.decision;
                self.add(fact.id, |old| first_change_of_definition(view, decision, old, fact));
            }
            Fact::Calendar(fact) => self.add_calendar(fact),
            // These change no level by themselves. `affected_indices` adds the facts that a cancellation undoes.
            Fact::Instrument(_) | Fact::InputsExcluded(_) | Fact::Publicity(_) | Fact::FactsCancelled(_) => {}
            // No decision states these.
            Fact::Halt(_) | Fact::Universe(_) => {}
        }
    }

    fn add(&mut self, index: IndexId, from: impl Fn(&Definition) -> Option<Time>) {
        if let Some(from) = self.view.definition(index).ok().and_then(|known| from(known.value)) {
            let earliest = self.found.entry(index).or_insert(from);
            *earliest = from.min(*earliest);
        }
    }

    fn add_dependants(&mut self, subject: Name, from: impl Fn(&Definition) -> Option<Time>) {
        (self.dependants)(subject).into_iter().for_each(|index| self.add(index, &from));
    }

    fn add_day(&mut self, subject: Name, date: NaiveDate) {
        self.add_dependants(subject, |definition| Some(definition.starts_at(date)));
    }

    /// Adds the indices that a corporate action affects. A removal affects only indices with members, because the share
    /// remains the underlying of its factor indices.
    fn add_action(&mut self, share: Name, ex_date: NaiveDate, kind: ActionKind, currency: Option<Currency>) {
        let view = self.view;
        self.add_dependants(share, |definition| {
            let applies = kind != ActionKind::Removal || definition.rules().has_members();
            applies.then(|| definition.starts_at(first_day_with_rate(view, definition, currency, ex_date)))
        });
    }

    fn add_calendar(&mut self, new: &Calendar) {
        let Ok(old) = self.view.calendar(new.id) else { return };
        let Some(first_change) = first_difference(old.value, new) else { return };
        let counted_back = first_other_day(old.value, new).map(|day| day - CALENDAR_REACH);
        for user in self.view.definitions().filter(|definition| definition.calendars().contains(&new.id)) {
            let reached = counted_back.filter(|_| user.rules().counts_back());
            let from = reached.map_or(first_change, |reached| reached.min(first_change));
            self.add(user.id, |definition| Some(local_midnight(definition, from)));
        }
    }
}

fn first_change_of_definition(view: View<'_>, decision: &Decision, old: &Definition, new: &Definition) -> Option<Time> {
    // These two decisions only set the definitions of indices that have no history.
    if matches!(decision, Decision::RegisterIndex { .. } | Decision::LaunchIndex { .. }) {
        return None;
    }
    // An adoption can change any field. Every other decision adds or removes versions, or sets the last date.
    if let Decision::AdoptCatalogue { from, .. } = *decision {
        let from = from.map_or_else(|| midnight(State::first_day(old)), |from| local_midnight(old, from));
        return differ_in_rules(old, new).then_some(from);
    }
    let versions = versions_only_in(new, old).into_iter().chain(versions_only_in(old, new));
    let version_days = versions.map(|version| {
        let bought = version.joins.filter(|_| version.r_factor.is_none());
        match version.underlying.filter(|&underlying| view.is_index(underlying)) {
            // The index has to have seen its new parent's last close, which stands if that parent is closed on the day.
            Some(_) => version.from - RATE_REACH,
            None => first_day_with_rate(view, old, bought.map(|listing| listing.currency), version.from),
        }
    });
    let is_cessation = old.last_date != new.last_date || matches!(decision, Decision::CeaseIndex { .. });
    let last_days = [old.last_date, new.last_date].into_iter().flatten().filter(|_| is_cessation);
    version_days.chain(last_days).min().map(|date| local_midnight(old, date))
}

/// Returns the day from which an index is recalculated if it needs the rate of `currency` on `date`. If that rate is
/// not yet one of its inputs, the index starts earlier, in order to see the rate's last tick.
fn first_day_with_rate(
    view: View<'_>,
    definition: &Definition,
    currency: Option<Currency>,
    date: NaiveDate,
) -> NaiveDate {
    let base = definition.rate_base();
    let is_followed = currency.is_none_or(|currency| {
        currency.major().0 == base.major().0 || view.inputs_of(definition.id).contains(&base.pair(currency))
    });
    if is_followed { date } else { date - RATE_REACH }
}

/// Returns the instant from which an index has to be restated, given the first UTC day of each of its parents'
/// restatements. A parent's restatement can begin before the decision applies, and takes in any late inputs from there
/// on.
pub fn affected_with_parents(affected: Time, parents_restated_from: impl IntoIterator<Item = NaiveDate>) -> Time {
    parents_restated_from.into_iter().map(midnight).fold(affected, Time::min)
}
