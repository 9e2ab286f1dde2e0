//! Passes updates from the runner of a parent to the runners of its children.
//!
//! Each update carries the reading of the parent's clock at which it was calculated, and arrives at the child when the
//! child's clock has that reading. That reading follows from the log, so a child's outputs do too, however long after
//! the parent the child is calculated. A child takes no step until it has everything that arrives at one reading.
//!
//! A parent can fall behind its clock, such as while it waits for a fixing. It therefore also sends a watermark, and a
//! child takes no step at or after it. The child thus sees all of its inputs in order of time, as `calc` does.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::Runner;
use crate::{
    IndexId, Life, Time,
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
    message: Message,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Message {
    Update(Update),
    /// The parent still has a close or a level to send for this time.
    Watermark(IndexId, Time),
}

impl TimedUpdate {
    /// Returns the update, unless this only says how far the parent has got.
    pub fn update(&self) -> Option<&Update> {
        if let Message::Update(update) = &self.message { Some(update) } else { None }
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
    watermarks: BTreeMap<IndexId, Time>,
    /// The watermark that this runner last sent, or would have sent if it had children.
    own_watermark: Option<Time>,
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
        let Family { inbox, parents, reached, watermarks, .. } = &mut self.family;
        let count = inbox.partition_point(|update| update.at <= now);
        if count == 0 {
            return;
        }
        let mut arrived = Vec::new();
        for TimedUpdate { message, .. } in inbox.drain(..count) {
            match message {
                Message::Update(update) if parents.contains(&update.index) => {
                    if let (time, Step::ParentCadence | Step::ParentLevel) = update.step() {
                        reached.entry(update.index).and_modify(|own| *own = time.max(*own)).or_insert(time);
                    }
                    arrived.push(update);
                }
                Message::Watermark(parent, time) if parents.contains(&parent) => _ = watermarks.insert(parent, time),
                Message::Update(_) | Message::Watermark(..) => {}
            }
        }
        self.calculation.receive_updates(arrived);
    }

    /// Returns the earliest watermark among today's parents. Steps from that time on have to wait.
    #[inline]
    pub(super) fn parents_watermark(&self) -> Time {
        let parents = self.calculation.day().parents.iter();
        parents.filter_map(|parent| self.family.watermarks.get(&parent.index).copied()).fold(Time::MAX_UTC, Time::min)
    }

    /// Returns the time of the earliest step that is already known to be pending, and that may give an update.
    #[inline]
    fn watermark(&self) -> Time {
        let calculation = &self.calculation;
        let tick = self.queue.front().map(|queued| queued.tick.time);
        let pending = tick.into_iter().chain([calculation.next_step().0]);
        match calculation.state().life {
            Life::Running => pending.fold(self.parents_watermark(), Time::min),
            Life::Ended | Life::Failed => Time::MAX_UTC,
        }
    }

    /// Returns the time that all parents which calculate today have reached, or `None` if there are no such parents.
    pub(super) fn parents_reached(&self) -> Option<Time> {
        let open = self.calculation.day().parents.iter().filter(|parent| parent.has_close);
        open.map(|parent| self.family.reached.get(&parent.index).copied().unwrap_or(Time::MIN_UTC)).min()
    }

    /// Gives the calculation's new updates, and any new watermark, the current reading.
    #[inline]
    fn stamp_updates(&mut self) {
        let watermark = self.watermark();
        let has_moved = self.family.own_watermark.replace(watermark) != Some(watermark);
        if self.calculation.outbox.is_open {
            let at = self.reading();
            let updates = self.calculation.take_updates().into_iter().map(Message::Update);
            let messages = updates.chain(has_moved.then_some(Message::Watermark(self.plan.index, watermark)));
            self.family.outbox.extend(messages.map(|message| TimedUpdate { at, message }));
        }
    }
}
