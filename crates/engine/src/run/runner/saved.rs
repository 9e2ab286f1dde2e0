//! Saves a runner in the middle of a day, so that it can go on without replaying the day.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{Family, Plan, RecordedTick, Runner, Started, UsedTicks};
use crate::{Calculation, Facts, Fault, INSTANT, InstrumentId, Position, State, Time, Unused, Update, midnight};

/// Everything in a [`Runner`] that cannot be derived from its run and the facts. It is never recorded in the log, so
/// its encoding may change between releases.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedRunner {
    state: State,
    unused: Vec<Unused>,
    day: NaiveDate,
    known: Position,
    clock: Time,
    queue: VecDeque<RecordedTick>,
    sealed: Time,
    used: UsedTicks,
    unit_errors: BTreeMap<InstrumentId, Time>,
    cadence_from: Time,
    last_level_at: Time,
    family: Family,
    updates: VecDeque<Update>,
    last_counted_tick: (Time, Position),
}

impl SavedRunner {
    /// Returns the UTC day in progress.
    pub fn day(&self) -> NaiveDate {
        self.day
    }

    /// Returns the local day that the calculation has reached.
    pub fn date(&self) -> NaiveDate {
        self.state.date
    }

    /// Returns the time of the latest tick, moment or cadence level that the runner has dealt with.
    pub fn reached(&self) -> Time {
        self.used.latest().into_iter().fold(self.sealed.max(self.cadence_from - INSTANT), Time::max)
    }
}

impl Runner {
    /// Returns the runner's state, or `None` if the runner has finished.
    pub fn save(&self) -> Option<SavedRunner> {
        (!self.finished).then(|| SavedRunner {
            state: self.calculation.state().clone(),
            unused: self.calculation.unused.clone(),
            day: self.day,
            known: self.known,
            clock: self.clock,
            queue: self.queue.clone(),
            sealed: self.sealed,
            used: self.used.clone(),
            unit_errors: self.unit_errors.clone(),
            cadence_from: self.cadence_from,
            last_level_at: self.last_level_at,
            family: self.family.clone(),
            updates: self.calculation.updates.clone(),
            last_counted_tick: self.calculation.outbox.reached,
        })
    }

    /// Returns a runner that goes on exactly as the saved one would have. `plan` and `started` must be those of its run.
    pub fn restore(facts: &Facts, plan: Plan, started: impl Into<Started>, saved: SavedRunner) -> Result<Self, Fault> {
        let SavedRunner {
            state,
            unused,
            day,
            known,
            clock,
            queue,
            sealed,
            used,
            unit_errors,
            cadence_from,
            last_level_at,
            family,
            updates,
            last_counted_tick,
        } = saved;
        let started = started.into();
        let view = started.view(facts, known, day);
        let mut calculation = Calculation::resume(view, plan.index, state)?;
        calculation.begin_at(view, midnight(day))?;
        calculation.unused = unused;
        calculation.updates = updates;
        calculation.outbox.reached = last_counted_tick;
        let mut runner = Self {
            plan,
            started,
            calculation,
            inputs: Arc::default(),
            family,
            input_at: Time::MIN_UTC,
            day,
            known,
            clock,
            queue,
            sealed,
            used,
            unit_errors,
            last_withheld: None,
            cadence_from,
            last_level_at,
            quiet_until: Time::MIN_UTC,
            last_instant: Time::MAX_UTC,
            finished: false,
            awaited: None,
            terms_wanted: None,
        };
        runner.update_inputs(view);
        runner.updates_complete_through(runner.last_arrival().map_or(clock, |last| last.max(clock)));
        Ok(runner)
    }
}
