//! Runs the launched indices.
//!
//! An input and the outputs that it causes go into one commit, so they are calculated while the head lock is held. Work
//! that only the clock makes due, such as the cadence levels of a whole book, is deferred if it is long: one commit
//! moves the log's time, the work is done without the lock, and the next commits publish it.

mod backlog;
mod follow;
mod runners;
mod running;
mod schedule;
mod start;

use std::{collections::BTreeMap, mem};

use chrono::TimeDelta;
use engine::{IndexId, Outcome, Output, Position, RecordedTick, Series, Stamp, Status, Time, View};
use record::{AlertRaised, Determined, Event, Run, SYSTEM};

use self::{
    backlog::Backlog,
    runners::{MAX_BRIEF_STEPS, Runners},
};
use super::{health::Health, monitor::Monitor};
use crate::{
    Result,
    determine::{AlertConditions, Pass},
    intake::Late,
    store::{NewestTerms, State, Write, saved_states::SavedState},
};

/// The shortest time that the writer sleeps when only the feed monitor needs it to wake.
const MIN_IDLE: TimeDelta = TimeDelta::seconds(1);
/// The most outputs in one commit, which keeps commits short however long the downtime was.
const MAX_OUTPUTS_PER_COMMIT: usize = 5_000;
/// If the live indices are further behind than this, overdue levels are published before the next input is recorded.
const MAX_LAG_FOR_INPUTS: TimeDelta = TimeDelta::seconds(10);
const MIN_TIME_BETWEEN_SAVES: TimeDelta = TimeDelta::minutes(1);

/// Whether the live indices could catch up within one short commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CatchUp {
    CaughtUp,
    TooFarBehind,
}

#[derive(Default)]
pub(super) struct Live {
    /// The position through which the log has been applied.
    position: Position,
    generation: u32,
    /// When the writer must next call [`Self::determine`].
    pub next_due: Time,
    /// Whether outputs for past times are still to be determined or published.
    pub is_behind: bool,
    has_deferred_work: bool,
    runners: Runners,
    backlog: Backlog,
    /// The position of the run last seen for each launched index, whether or not that run has ended.
    runs: BTreeMap<IndexId, Position>,
    /// The position through which new facts have woken the indices that they concern.
    woken_through: Position,
    monitor: Monitor,
    /// The monitor's alerts that are still to be raised.
    alerts: Vec<AlertRaised>,
    /// Late ticks that other processes recorded.
    late: Late,
    saved_at: Time,
}

impl Live {
    /// Returns the generation and the position through which the log has been applied.
    pub fn seen(&self) -> (u32, Position) {
        (self.generation, self.position)
    }

    /// Passes newly known ticks to the runners, in order of arrival. Returns the number of ticks that an index
    /// withheld.
    pub fn receive(&mut self, state: &State, ticks: &[RecordedTick], late: &mut Late) -> u64 {
        let withheld = self.runners.receive(state, ticks, late);
        for (number, recorded) in ticks.iter().enumerate() {
            let mut dependants = state.dependants_of(recorded.tick.instrument).iter();
            if !withheld.contains(&number) && dependants.any(|&index| self.runners.get(index).is_some()) {
                self.monitor.observe(state, recorded);
            }
        }
        withheld.len() as u64
    }

    /// Whether the live indices are so far behind that an input which arrived at `time` may have to wait for them.
    pub fn is_far_behind(&self, time: Time) -> bool {
        let oldest = self.runners.first_due().into_iter().chain(self.runners.oldest_output()).min();
        !self.backlog.is_empty() || oldest.is_some_and(|oldest| oldest < time - MAX_LAG_FOR_INPUTS)
    }

    /// Advances the runners to the write's time. Returns `TooFarBehind` if the due outputs need more than one commit.
    pub fn pass_time(&mut self, write: &Write<'_>) -> CatchUp {
        let now = write.stamp();
        self.has_deferred_work = !self.runners.is_due_work_brief(now.recorded_at);
        if !self.has_deferred_work {
            self.runners.wake_due(now.recorded_at);
        }
        self.advance(&write.state, now);
        let fits = self.runners.count_outputs() <= MAX_OUTPUTS_PER_COMMIT;
        if fits && self.has_reached(now.recorded_at) { CatchUp::CaughtUp } else { CatchUp::TooFarBehind }
    }

    /// Advances the runners to the write's time, and appends their outputs and alerts.
    pub async fn determine(&mut self, write: &mut Write<'_>, health: &Health) -> Result<()> {
        let now = write.now();
        let is_complete = self.pass_time(write) == CatchUp::CaughtUp;
        if self.monitor.next_check() <= now && self.has_reached(now) {
            if self.runners.weight() <= MAX_BRIEF_STEPS {
                self.check_feeds(&write.state, now);
            } else {
                self.has_deferred_work = true;
            }
        }
        let mut alert_conditions = AlertConditions::default();
        let note_oldest = |time: Time| health.record_lag((now - time).as_seconds_f64());
        let events = self.take_outputs(write.state.view(), &mut alert_conditions, note_oldest);
        write.append(SYSTEM, events).await?;
        mem::take(&mut self.late).record(write).await?;
        alert_conditions.report(write, Pass::First).await?;
        write.raise(mem::take(&mut self.backlog.failures)).await?;
        write.raise(self.monitor.take_alerts()).await?;
        write.raise(mem::take(&mut self.alerts)).await?;
        self.position = write.position();
        self.is_behind = !is_complete || self.has_deferred_work;
        let due = self.runners.first_due();
        self.next_due = due.map_or(Time::MAX_UTC, |due| due.min(self.monitor.next_check().max(now + MIN_IDLE)));
        health.set_due(self.runners.oldest_output().unwrap_or(self.next_due));
        if self.is_behind {
            self.next_due = Time::MIN_UTC;
        }
        Ok(())
    }

    /// Returns the states to save after a commit at `now`, if it is time to save them.
    pub fn take_states(&mut self, state: &State, now: Time) -> Vec<SavedState> {
        // While work is deferred, a child can have the updates of one parent and still lack earlier ones of another.
        if self.has_deferred_work || self.runners.has_outputs() || now < self.saved_at + MIN_TIME_BETWEEN_SAVES {
            return Vec::new();
        }
        let states = self.runners.take_states(state.graph(), self.position);
        if !states.is_empty() {
            self.saved_at = now;
        }
        states
    }

    /// Takes every step that is due at `now`, and checks the feeds if that is due.
    fn do_due_work(&mut self, state: &State, now: Stamp) {
        self.has_deferred_work = false;
        self.runners.wake_due(now.recorded_at);
        self.advance(state, now);
        if self.monitor.next_check() <= now.recorded_at && self.has_reached(now.recorded_at) {
            self.check_feeds(state, now.recorded_at);
        }
    }

    /// Wakes the runners that a new fact concerns, and advances all that are awake.
    fn advance(&mut self, state: &State, now: Stamp) {
        let facts = &state.ledger_state().facts;
        for subject in facts.subjects_changed_after(mem::replace(&mut self.woken_through, now.position)) {
            match subject {
                Some(subject) => self.runners.wake(state.dependants_of(subject)),
                None => self.runners.wake_due(Time::MAX_UTC),
            }
            if let Some(index) = subject.filter(|&subject| state.view().definition(subject).is_ok()) {
                self.monitor.forget_limits();
                self.monitor.watch(state, index, now.recorded_at);
            }
        }
        self.runners.advance(state, now);
    }

    /// Whether every live index has taken all the steps that are due at `now`.
    fn has_reached(&self, now: Time) -> bool {
        self.backlog.is_empty() && self.runners.first_due().is_none_or(|due| due > now)
    }

    fn check_feeds(&mut self, state: &State, now: Time) {
        let calculations = self.runners.all().map(|running| (running.run.index(), running.runner.calculation()));
        self.alerts.extend(self.monitor.check(state, calculations, now));
    }

    /// Takes the outputs for one commit, as events. `note_oldest` is called with the time of the oldest level among
    /// them.
    fn take_outputs(
        &mut self,
        view: View<'_>,
        alert_conditions: &mut AlertConditions,
        note_oldest: impl FnOnce(Time),
    ) -> Vec<Event> {
        let mut events = Vec::new();
        let mut level_times = Vec::new();
        let mut take = |run: &Run, newest_terms: &mut NewestTerms, mut output: Output| {
            newest_terms.compact(view, run.index(), &mut output);
            alert_conditions.add(run.index(), &output);
            if let Outcome::Level(level) = &output.outcome {
                level_times.push(output.time);
                if (level.series, level.status) == (Series::Close, Status::Fallback) {
                    metrics::counter!("indexledger_fallback_closes_total").increment(1);
                }
            }
            events.push(Determined::new(run.index(), run.position(), output).into());
        };
        let count = self.runners.drain(MAX_OUTPUTS_PER_COMMIT, &mut take);
        self.backlog.drain(MAX_OUTPUTS_PER_COMMIT - count, take);
        if let Some(&oldest) = level_times.iter().min() {
            metrics::counter!("indexledger_levels_published_total").increment(level_times.len() as u64);
            note_oldest(oldest);
        }
        events
    }
}
