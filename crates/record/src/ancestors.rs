//! Replays the ancestors of an index, whose updates are inputs of its runs.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use engine::{IndexId, Runner, Time, TimedUpdate, View};

use crate::{LedgerState, Run};

impl LedgerState {
    /// Returns the run that a UTC day of an index came from, just before the time `before`.
    pub fn run_on(&self, index: IndexId, day: NaiveDate, before: Time) -> Option<&Run> {
        let runs = self.runs_of(index).iter().filter(|run| run.published.recorded_at < before);
        runs.rev().find(|run| run.started.plan.from <= day).filter(|run| run.covers(day))
    }

    /// Returns when a run was replaced, or `Time::MAX_UTC` if it has not been. A restatement of an ancestor restates
    /// its descendants in the same commit, so a run builds on the ancestors' runs from just before that time.
    pub fn replaced_at(&self, run: &Run) -> Time {
        let later = self.runs_of(run.index()).iter().find(|other| other.position() > run.position());
        later.map_or(Time::MAX_UTC, |later| later.published.recorded_at)
    }
}

/// The updates that some parents have calculated, for their children to take.
#[derive(Default)]
pub struct Updates(BTreeMap<IndexId, Vec<TimedUpdate>>);

impl Updates {
    /// Takes the updates that the runner of `index` has collected.
    pub fn collect(&mut self, index: IndexId, runner: &mut Runner) {
        let updates = runner.take_updates();
        if !updates.is_empty() {
            self.0.entry(index).or_default().extend(updates);
        }
    }

    /// Gives the runner of `index` the updates of its parents.
    pub fn give(&self, view: View<'_>, index: IndexId, runner: &mut Runner) {
        self.for_child(view, index).for_each(|updates| runner.receive_updates(updates));
    }

    /// Returns the updates of each parent of `index`.
    pub fn for_child(&self, view: View<'_>, index: IndexId) -> impl Iterator<Item = &[TimedUpdate]> {
        let parents = if self.0.is_empty() { Default::default() } else { view.parents_of(index) };
        parents.into_iter().filter_map(|parent| Some(self.0.get(&parent)?.as_slice()))
    }
}
