//! Passes updates from the runner of a parent to the runners of its children.
//!
//! Each update carries the reading of the parent's clock at which it was calculated, and arrives at the child when the
//! child's clock has that reading. That reading follows from the log, so a child's outputs do too, however long after
//! the parent the child is calculated. A child takes no step until it has everything that arrives at one reading.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::Runner;
use crate::{
    IndexId, Time,
    run::update::{Step, Update},
};

/// A reading of a runner's clock. The steps that fall due at some time come before the inputs recorded at that time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Reading {
    pub clock: Time,
    pub is_after_inputs: bool,
}

impl Reading {
    pub fn before_inputs(clock: Time) -> Self {
        Self { clock, is_after_inputs: false }
    }

    pub fn after_inputs(clock: Time) -> Self {
        Self { clock, is_after_inputs: true }
    }
}

/// An update of a parent, and when the parent's runner calculated it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimedUpdate {
    at: Reading,
    update: Update,
}

impl TimedUpdate {
    pub fn update(&self) -> &Update {
        &self.update
    }
}

/// The part of a runner that deals with parents and children.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Family {
    #[serde(skip)]
    pub parents: BTreeSet<IndexId>,
    /// The parents' updates that the clock has not reached yet, in order of arrival.
    inbox: VecDeque<TimedUpdate>,
    /// The time of each parent's latest intraday level.
    reached: BTreeMap<IndexId, Time>,
    /// The runner has been given every update that its parents had calculated by this clock time.
    pub complete_through: Option<Time>,
    #[serde(skip)]
    outbox: Vec<TimedUpdate>,
}

impl Runner {
    /// Makes the runner collect updates for the index's children. Its own outputs do not depend on this.
    pub fn collect_updates(&mut self, is_wanted: bool) {
        self.calculation.collect_updates(is_wanted);
    }

    /// Removes and returns the updates that have been collected.
    pub fn take_updates(&mut self) -> Vec<TimedUpdate> {
        self.stamp_updates();
        std::mem::take(&mut self.family.outbox)
    }

    /// Accepts updates of a parent. Before a child's clock is advanced, its parents must have been advanced as far, and
    /// it must have been given all their updates.
    pub fn receive_updates(&mut self, updates: &[TimedUpdate]) {
        let Family { inbox, complete_through, .. } = &mut self.family;
        if !self.finished && !updates.is_empty() {
            inbox.extend(updates.iter().filter(|update| Some(update.at.clock) > *complete_through).cloned());
            inbox.make_contiguous().sort_by_key(|update| update.at);
        }
    }

    /// Declares that the runner has been given every update calculated by the clock time `time`. It then ignores those
    /// updates if another runner of the same parent sends them again.
    pub fn updates_complete_through(&mut self, time: Time) {
        self.family.complete_through = self.family.complete_through.max(Some(time));
    }

    pub(super) fn has_parents(&self) -> bool {
        !self.family.parents.is_empty()
    }

    pub(super) fn reading(&self) -> Reading {
        Reading { clock: self.clock, is_after_inputs: self.input_at == self.clock }
    }

    /// Moves the clock forward to a reading.
    pub(super) fn move_clock(&mut self, to: Reading) {
        if to > self.reading() {
            self.stamp_updates();
            self.clock = to.clock;
            self.input_at = if to.is_after_inputs { to.clock } else { self.input_at };
        }
    }

    /// Notes that the runner takes an input that became known at `time`. One from before the run does not count.
    pub(super) fn note_input(&mut self, time: Time) {
        if time == self.clock && time > self.started.stamp.recorded_at {
            self.move_clock(Reading::after_inputs(time));
        }
    }

    /// Returns the reading at which the next update of a parent arrives.
    pub(super) fn next_arrival(&self) -> Option<Reading> {
        self.family.inbox.front().map(|update| update.at)
    }

    /// Returns the clock time at which the last of the updates received so far arrives, if it has yet to.
    pub(super) fn last_arrival(&self) -> Option<Time> {
        self.family.inbox.back().map(|update| update.at.clock)
    }

    /// Hands the calculation the updates that have arrived.
    pub(super) fn take_in_updates(&mut self) {
        let now = self.reading();
        let Family { inbox, parents, reached, .. } = &mut self.family;
        let count = inbox.partition_point(|update| update.at <= now);
        if count == 0 {
            return;
        }
        let arrived = inbox.drain(..count).map(|timed| timed.update).filter(|update| parents.contains(&update.index));
        self.calculation.receive_updates(arrived.inspect(|update| {
            if let (time, Step::ParentCadence | Step::ParentLevel) = update.step() {
                let reached = reached.entry(update.index).or_insert(time);
                *reached = time.max(*reached);
            }
        }));
    }

    /// Returns the time that all parents which calculate today have reached, or `None` if there are no such parents.
    pub(super) fn parents_reached(&self) -> Option<Time> {
        let open = self.calculation.day().parents.iter().filter(|parent| parent.has_close);
        open.map(|parent| self.family.reached.get(&parent.index).copied().unwrap_or(Time::MIN_UTC)).min()
    }

    /// Gives the calculation's new updates the current reading.
    #[inline]
    fn stamp_updates(&mut self) {
        if !self.calculation.outbox.updates.is_empty() {
            let at = self.reading();
            let updates = self.calculation.take_updates().into_iter();
            self.family.outbox.extend(updates.map(|update| TimedUpdate { at, update }));
        }
    }
}
