//! A run: a backfill, a launch or a restatement of one index, and all that it goes on to publish.

use std::collections::BTreeSet;

use chrono::{Days, NaiveDate};
use engine::{
    Behaviour, Facts, Fault, GRACE, IndexId, Outcome, Output, Plan, Position, RecordedTick, Runner, SavedRunner, Stamp,
    Started, State, Time, midnight,
};

use crate::{Reached, RunCause, RunStarted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The stamp of the `run_started` event. The run processes the inputs known by then in order of time, and later
    /// inputs in order of arrival.
    pub stamp: Stamp,
    pub started: RunStarted,
    /// The position of the job that recorded the run. In format 1 there is none: a run was in force at once, and
    /// recorded every day again.
    pub job: Option<Position>,
    /// The position and the time at which the run came into force.
    pub published: Stamp,
    /// How far the job had calculated the run when it came into force.
    pub reached: Option<Reached>,
    /// The number of positions after `published` that the run's levels occupy.
    pub places: u64,
    /// Whether the run is a restatement that changed nothing that had been published.
    pub is_unchanged: bool,
}

/// The ticks of one or more days, in the two orders in which runs process them: by arrival and by time.
#[derive(Default)]
pub struct Ticks {
    by_arrival: Vec<RecordedTick>,
    by_time: Vec<u32>,
}

impl Ticks {
    pub fn new(mut ticks: Vec<RecordedTick>) -> Self {
        sort_by_arrival(&mut ticks);
        let mut by_time: Vec<u32> = (0..).take(ticks.len()).collect();
        by_time.sort_by_key(|&place| ticks[place as usize].tick.time);
        Self { by_arrival: ticks, by_time }
    }

    pub fn in_order_of_time(&self) -> impl Iterator<Item = &RecordedTick> {
        self.by_time.iter().map(|&place| &self.by_arrival[place as usize])
    }
}

/// Sorts ticks in order of arrival. The ticks of one import all arrive when it finishes, in order of time.
pub fn sort_by_arrival(ticks: &mut [RecordedTick]) {
    ticks.sort_by_key(|recorded| (recorded.stamp.position, recorded.tick.time, recorded.position));
}

/// Returns the state with which a day's outputs end, if the day is complete.
pub fn closing_state(outputs: &[Output]) -> Option<&State> {
    match &outputs.last()?.outcome {
        Outcome::DayEnded(state) => Some(state),
        _ => None,
    }
}

/// Whether a UTC day and its grace period have ended by `time`, so that no input can change the day any more.
pub fn is_over(day: NaiveDate, time: Time) -> bool {
    midnight(day + Days::new(1)) + GRACE <= time
}

impl Run {
    /// Creates a run as it is before its job publishes it.
    pub fn new(stamp: Stamp, started: RunStarted, job: Option<Position>) -> Self {
        Self { stamp, started, job, published: stamp, reached: None, places: 0, is_unchanged: false }
    }

    pub fn index(&self) -> IndexId {
        self.started.plan.index
    }

    /// Returns the position of the `run_started` event, by which the run's outputs refer to it.
    pub fn position(&self) -> Position {
        self.stamp.position
    }

    /// Whether the run is a restatement that changed what was published. Format 1 does not record this, so all its
    /// restatements count as changes.
    pub fn corrects(&self) -> bool {
        self.started.cause == RunCause::Restatement && !self.is_unchanged
    }

    /// Whether a close of `date` that came into force with this run is a live close that licensees receive for the
    /// first time: one that was held for review, or one that fell due while the run's job was in progress.
    pub fn publishes_first(&self, date: NaiveDate) -> bool {
        self.started.plan.published_through.is_some_and(|published| published < date)
    }

    pub fn covers(&self, day: NaiveDate) -> bool {
        let Plan { from, until, .. } = self.started.plan;
        from <= day && until.is_none_or(|until| day < until)
    }

    /// Returns the engine version under which the run calculates a UTC day.
    pub fn behaviour_on(&self, facts: &Facts, day: NaiveDate) -> Result<Behaviour, Fault> {
        Ok(facts.behaviour_on(day, Behaviour::of(self.started.engine)?))
    }

    /// Creates a runner at the start of `day`, and feeds it all of `ticks`.
    pub fn resume(
        &self,
        facts: &Facts,
        day: NaiveDate,
        opening: Option<State>,
        ticks: &Ticks,
        outputs: &mut Vec<Output>,
    ) -> Result<Runner, Fault> {
        let mut runner = self.runner(facts, day, opening)?;
        self.feed(&mut runner, facts, ticks, outputs);
        Ok(runner)
    }

    /// Creates a runner at the start of `day`.
    pub fn runner(&self, facts: &Facts, day: NaiveDate, opening: Option<State>) -> Result<Runner, Fault> {
        Runner::new(facts, self.started.plan, self.engine_start()?, day, opening)
    }

    /// Restores a runner that was saved under this run. It drops the terms of most cadence levels.
    pub fn restore(&self, facts: &Facts, saved: SavedRunner) -> Result<Runner, Fault> {
        let mut runner = Runner::restore(facts, self.started.plan, self.engine_start()?, saved)?;
        runner.omit_terms_except(BTreeSet::new());
        Ok(runner)
    }

    fn engine_start(&self) -> Result<Started, Fault> {
        Ok(Started {
            stamp: self.stamp,
            own_facts_after: self.job.unwrap_or(self.position()),
            behaviour: Behaviour::of(self.started.engine)?,
        })
    }

    /// Like [`Self::runner`], for a runner that drops the terms of most cadence levels.
    pub fn compact_runner(&self, facts: &Facts, day: NaiveDate, opening: Option<State>) -> Result<Runner, Fault> {
        let mut runner = self.runner(facts, day, opening)?;
        runner.omit_terms_except(BTreeSet::new());
        Ok(runner)
    }

    /// Feeds a runner the ticks that arrived before this run started, in order of time, and then the rest, in order of
    /// arrival.
    pub fn feed(&self, runner: &mut Runner, facts: &Facts, ticks: &Ticks, outputs: &mut Vec<Output>) {
        for &recorded in ticks.in_order_of_time().filter(|recorded| recorded.stamp.position < self.position()) {
            runner.backlog(facts, recorded, outputs);
        }
        runner.backlog_complete_until(facts, Time::MAX_UTC, outputs);
        for &recorded in ticks.by_arrival.iter().filter(|recorded| recorded.stamp.position > self.position()) {
            runner.receive(facts, recorded, outputs);
        }
    }

    /// Returns the outputs of one UTC day that are due by the time and position `by`.
    pub fn determine_day(
        &self,
        facts: &Facts,
        day: NaiveDate,
        opening: Option<State>,
        ticks: &Ticks,
        by: Stamp,
    ) -> Result<Vec<Output>, Fault> {
        Ok(self.finish_day(self.runner(facts, day, opening)?, facts, ticks, by))
    }

    /// Feeds a runner all of `ticks`, and returns the outputs of its UTC day that are due by the time and position `by`.
    pub fn finish_day(&self, mut runner: Runner, facts: &Facts, ticks: &Ticks, by: Stamp) -> Vec<Output> {
        self.run_day(&mut runner, facts, ticks, by)
    }

    /// Like [`Self::finish_day`], but leaves the runner to the caller, who can take its updates.
    pub fn run_day(&self, runner: &mut Runner, facts: &Facts, ticks: &Ticks, by: Stamp) -> Vec<Output> {
        let mut outputs = Vec::new();
        runner.stop_at_end_of_day();
        self.feed(runner, facts, ticks, &mut outputs);
        runner.pass_time(facts, by, &mut outputs);
        outputs
    }

    /// Returns a stamp by which every output of a UTC day is due, and every fact is known.
    pub fn long_after(&self, day: NaiveDate) -> Stamp {
        Stamp { position: Position::MAX, recorded_at: self.stamp.recorded_at.max(midnight(day + Days::new(2))) }
    }

    /// Returns the outputs that one UTC day will have once it is over, if nothing more is recorded.
    pub fn complete_day(
        &self,
        facts: &Facts,
        day: NaiveDate,
        opening: Option<State>,
        ticks: &Ticks,
    ) -> Result<Vec<Output>, Fault> {
        self.determine_day(facts, day, opening, ticks, self.long_after(day))
    }
}
