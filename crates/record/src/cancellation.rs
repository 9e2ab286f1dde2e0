//! Works out what an approved decision changed, so that the change can be cancelled, or kept when a definition file is
//! registered again.
//!
//! Approvals and the verifier both use this code, so a change here changes whether old approvals verify.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use engine::{Calendar, Definition, Known, Name, Position, View, definition::Version};

use crate::{Case, Event, FactsCancelled, LedgerState, Provenance, Stated, affected::versions_only_in};

/// The changes that one decision made to one definition.
struct Change<'a> {
    added: Vec<&'a Version>,
    removed: Vec<&'a Version>,
    /// The last date before and after, if the decision changed it.
    last_date: Option<(Option<NaiveDate>, Option<NaiveDate>)>,
}

impl LedgerState {
    /// Returns the facts that cancel an approved decision. `view` is what is known before they are recorded.
    pub fn cancellation(&self, view: View<'_>, case: &Case, provenance: &Provenance) -> Result<Vec<Event>, String> {
        let mut events = Vec::new();
        let mut cancelled = BTreeMap::<Name, Vec<Position>>::new();
        for Known { position, value: fact } in case.facts.iter() {
            let provenance = provenance.clone();
            match fact {
                // Each later definition or calendar is a full copy that includes the change. Excluding the decision's
                // own fact would not undo it, so a new copy without the change is recorded.
                Event::Definition(stated) => {
                    events
                        .push(Stated { value: self.definition_without(view, case, &stated.value)?, provenance }.into());
                }
                Event::Calendar(stated)
                    if self.before(case).is_some_and(|view| view.calendar(stated.value.id).is_ok()) =>
                {
                    events.push(Stated { value: self.calendar_before(view, case, &stated.value)?, provenance }.into());
                }
                // An instrument or a calendar that the decision has added stays known, which changes no level.
                Event::Instrument(_) | Event::Calendar(_) => {}
                _ => {
                    let subject = fact.stream(case.opened.at).subject.ok_or("it has stated a fact with no subject")?;
                    cancelled.entry(subject).or_default().push(*position);
                }
            }
        }
        let cancelled = cancelled.into_iter().map(|(subject, positions)| FactsCancelled { subject, positions });
        events.extend(cancelled.map(|value| Event::from(Stated { value, provenance: provenance.clone() })));
        Ok(events)
    }

    /// Returns the definition `new`, read from a file, with the versions and the last date that decisions have set in
    /// the definition it replaces.
    pub fn keeping_decisions(&self, view: View<'_>, mut new: Definition) -> Definition {
        let Ok(Known { value: current, .. }) = view.definition(new.id) else { return new };
        let cases =
            self.decisions.values().filter(|case| case.cancelled_by.is_none() && case.indices.contains(&new.id));
        let changes = Vec::from_iter(cases.filter_map(|case| self.change_by(case, definition_in(case, new.id)?)));
        let is_decided = |version: &&Version| changes.iter().any(|change| change.added.contains(version));
        let kept = Vec::from_iter(versions_only_in(current, &new).into_iter().filter(is_decided).cloned());
        if changes.iter().any(|change| change.last_date.is_some()) {
            new.last_date = current.last_date;
        }
        new.versions.extend(kept);
        new
    }

    fn before<'a>(&'a self, case: &Case) -> Option<View<'a>> {
        Some(self.facts.as_of(case.closed?.position))
    }

    /// Returns what `case` changed in a definition. `after` is the definition that it recorded.
    fn change_by<'a>(&'a self, case: &Case, after: &'a Definition) -> Option<Change<'a>> {
        let before = self.before(case)?.definition(after.id).ok()?.value;
        Some(Change {
            added: versions_only_in(after, before),
            removed: versions_only_in(before, after),
            last_date: (before.last_date != after.last_date).then_some((before.last_date, after.last_date)),
        })
    }

    fn definition_without(&self, view: View<'_>, case: &Case, after: &Definition) -> Result<Definition, String> {
        let replaced =
            || format!("a later decision has replaced what it changed in {}: cancel that one first", after.id);
        let mut definition = view.definition(after.id).map_err(|unknown| unknown.to_string())?.value.clone();
        let Change { added, removed, last_date } = self.change_by(case, after).ok_or_else(replaced)?;
        for version in added {
            let place = definition.versions.iter().rposition(|own| own == version).ok_or_else(replaced)?;
            definition.versions.remove(place);
        }
        definition.versions.extend(removed.into_iter().cloned());
        match last_date {
            Some((before, decided)) if definition.last_date == decided => definition.last_date = before,
            Some(_) => return Err(replaced()),
            None => {}
        }
        Ok(definition)
    }

    fn calendar_before(&self, view: View<'_>, case: &Case, after: &Calendar) -> Result<Calendar, String> {
        let is_unchanged = view.calendar(after.id).is_ok_and(|current| **current.value == *after);
        let before = self.before(case).and_then(|view| view.calendar(after.id).ok()).filter(|_| is_unchanged);
        let changed = || format!("calendar {} has been changed again since: amend it instead", after.id);
        before.map(|known| Calendar::clone(known.value)).ok_or_else(changed)
    }
}

fn definition_in(case: &Case, index: Name) -> Option<&Definition> {
    case.facts.iter().find_map(|fact| match &fact.value {
        Event::Definition(stated) if stated.value.id == index => Some(&stated.value),
        _ => None,
    })
}
