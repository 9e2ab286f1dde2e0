//! Checks a decision, and turns it into the plain facts that carry it out. Replaying the log needs only those facts.
//!
//! This file has the steps that several kinds of decision share. The steps of each kind are in the folder `kinds`.

use std::collections::BTreeMap;

use catalogue::Catalogue;
use chrono::{Days, NaiveDate, SubsecRound};
use engine::{
    Calendar, Definition, IndexId, Instrument, InstrumentId, InstrumentKind, Name, Time, check_date,
    definition::{Basket, Version},
};
use record::{Decision, Event, Provenance, Stated};
use uuid::Uuid;

use super::effects::Effects;
use crate::{Error, Result, State, error::invalid};

/// The kinds of instrument that have ticks and fixings.
pub(super) const PRICED: &[InstrumentKind] =
    &[InstrumentKind::Share, InstrumentKind::Spot, InstrumentKind::Futures, InstrumentKind::Fx];

/// For each index that has held closes, the dates of the first and the last of them.
pub(super) type HeldCloses = BTreeMap<IndexId, (NaiveDate, NaiveDate)>;

/// Collects the [`Effects`] of one decision.
pub(super) struct Planner<'a> {
    pub decision: &'a Decision,
    pub state: &'a State,
    pub held: &'a HeldCloses,
    pub now: Time,
    pub provenance: Provenance,
    pub effects: Effects,
}

/// Works out what approving a decision at `now` would do. Fails if the decision could not be carried out.
pub(super) fn plan(decision: &Decision, id: Uuid, state: &State, held: &HeldCloses, now: Time) -> Result<Effects> {
    let provenance = Provenance { decision: Some(id), ..Provenance::default() };
    let mut planner = Planner { decision, state, held, now, provenance, effects: Effects::default() };
    // An unknown index or instrument makes the request invalid. It is not reported as a missing resource.
    planner.plan().map_err(|error| if let Error::NotFound(cause) = error { Error::Invalid(cause) } else { error })?;
    let touched = planner.affected_indices();
    planner.effects.notified.retain(|index| !touched.contains_key(index));
    Ok(Effects { touched, ..planner.effects })
}

impl<'a> Planner<'a> {
    /// Adds a fact that carries the decision out.
    pub fn add_fact<T>(&mut self, value: T)
    where
        Stated<T>: Into<Event>,
    {
        self.effects.events.push(crate::store::stated(value, &self.provenance));
    }

    /// Fails with `otherwise` if the decision has turned out to change nothing.
    pub fn require_a_fact(&self, otherwise: Error) -> Result<()> {
        if self.effects.events.is_empty() { Err(otherwise) } else { Ok(()) }
    }

    /// Checks some definitions, calendars and instruments, and adds a fact for each.
    pub fn add_catalogue(&mut self, catalogue: Catalogue) -> Result<()> {
        catalogue.check(&self.state.ledger_state().facts).map_err(invalid)?;
        self.effects.events.extend(crate::store::catalogue_events(catalogue, &self.provenance));
        Ok(())
    }

    /// Adds a dated version to the definition of an index, with any new `instruments` that the version needs.
    pub fn add_version(&mut self, index: IndexId, version: Version, instruments: Vec<Instrument>) -> Result<()> {
        self.effective_on(version.from)?;
        let definition = record::with_version(self.state.view().definition(index)?.value, version);
        let catalogue = Catalogue { indices: vec![definition], instruments, ..Catalogue::default() };
        self.add_catalogue(catalogue.with_standard_calendars(self.state.view()))
    }

    pub fn replace_calendar(&mut self, old: &Calendar, new: Calendar) -> Result<()> {
        catalogue::check_calendar(&new).map_err(invalid)?;
        if let Some(first_change) = record::first_difference(old, &new) {
            self.effective_on(first_change)?;
        }
        self.add_fact(new);
        Ok(())
    }

    /// Checks a date, and sets it as the effective date that the decision's notice states.
    pub fn effective_on(&mut self, date: NaiveDate) -> Result<NaiveDate> {
        self.effects.effective = Some(check_date("the date", date).map_err(invalid)?);
        Ok(date)
    }

    /// Like [`Self::effective_on`], but refuses a date that has not begun in any time zone.
    pub fn effective_by_today(&mut self, date: NaiveDate) -> Result<NaiveDate> {
        if date > self.now.date_naive() + Days::new(1) {
            return Err(invalid(format!("{date} is in the future")));
        }
        self.effective_on(date)
    }

    /// Like [`Self::effective_on`], for an instant. If `time` is omitted, the decision applies from its approval.
    pub fn effective_at(&mut self, time: Option<Time>) -> Result<Time> {
        let time = self.instant(time.unwrap_or(self.now))?;
        self.effective_on(time.date_naive()).map(|_| time)
    }

    /// Checks a time, and truncates it to microseconds, the precision of the log.
    pub fn instant(&self, time: Time) -> Result<Time> {
        check_date("the time", time.date_naive()).map(|_| time.trunc_subsecs(6)).map_err(invalid)
    }

    /// Returns today's date in the time zone of an index.
    pub fn today_of(&self, definition: &Definition) -> NaiveDate {
        self.now.with_timezone(&definition.time_zone).date_naive()
    }

    /// Finds the index, or the members of the family, that the decision names.
    pub fn indices(&self, index: &Option<String>, family: &Option<String>) -> Result<Vec<IndexId>> {
        self.state.indices(index.as_deref(), family.as_deref())
    }

    /// Finds an instrument, which must be of one of the given kinds.
    pub fn instrument(&self, name: &str, kinds: &[InstrumentKind]) -> Result<InstrumentId> {
        match self.state.view().instruments().resolve(name).map_err(invalid)? {
            (id, known) if kinds.contains(&known.kind) => Ok(id),
            (id, known) => Err(invalid(format!("this decision does not apply to {id} ({})", known.name))),
        }
    }

    /// Finds an instrument, or else an index. The inputs of an index itself are its universes or its constituents.
    pub fn subject(&self, name: &str) -> Result<Name> {
        let unknown = || self.state.view().instruments().resolve(name).map(|(id, _)| id).map_err(invalid);
        record::subject_named(self.state.view(), name).map_or_else(unknown, Ok)
    }

    /// Fails unless a parent is launched, since a child can publish live only while its parents do.
    pub fn require_launched(&self, child: IndexId, parent: IndexId) -> Result<()> {
        match self.state.ledger_state().launched_at(parent) {
            Some(_) => Ok(()),
            None => {
                Err(Error::Conflict(format!("{child} is built on {parent}, which is not launched: launch that first")))
            }
        }
    }

    /// Finds an index, which must be a basket.
    pub fn basket(&self, index: &str) -> Result<(&'a Definition, &'a Basket)> {
        let definition = self.state.index(index)?;
        let has_constituents = definition.rules().constituent_list(definition).is_some();
        let hint = if has_constituents { ": use `set_constituent`" } else { "" };
        let basket =
            definition.basket.as_ref().ok_or_else(|| invalid(format!("{} is not a basket{hint}", definition.id)))?;
        Ok((definition, basket))
    }

    /// Returns the indices that the facts added so far affect, and their descendants, each with the earliest instant at
    /// which it can change.
    pub fn affected_indices(&self) -> BTreeMap<IndexId, Time> {
        let dependants = |subject| self.state.dependants_of(subject).to_vec();
        let (ledger_state, view) = (self.state.ledger_state(), self.state.view());
        let directly = record::affected_indices(ledger_state, view, self.decision, &self.effects.events, &dependants);
        self.state.graph().pass_down(directly)
    }
}
