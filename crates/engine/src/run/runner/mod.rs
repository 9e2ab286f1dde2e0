//! Runs a calculation on inputs as they arrive.
//!
//! The only clock is the time at which events were recorded. A runner's outputs therefore follow from the log alone:
//! they are the same live, after downtime and in an audit, however the passing of time is divided into calls. Each UTC
//! day can be recalculated on its own, from the state at the end of the day before.

mod family;
mod saved;
mod ticks;
mod timing;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use chrono::{Days, NaiveDate, TimeDelta};

pub use self::{family::TimedUpdate, saved::SavedRunner};
use self::{
    family::{Family, Reading},
    ticks::Arrival,
};
use super::{
    hold::Review,
    plan::{Plan, RecordedTick, Started},
    update::{Change, Step},
    used::UsedTicks,
};
use crate::{
    Calculation, Facts, Fault, INSTANT, IndexEvent, InstrumentId, Level, Life, Outcome, Output, Position, Stamp, State,
    Status, Time, View, behaviour::Rule, facts::Subjects, midnight,
};

/// How long after midnight a UTC day waits for ticks that were stamped in it and have not arrived yet. Within the day,
/// each index has its own grace period.
pub const GRACE: TimeDelta = TimeDelta::seconds(2);

/// Whether the runner got as far as it was asked to, or paused because it had produced enough outputs.
#[derive(PartialEq, Eq)]
enum Progress {
    Reached,
    Paused,
}

/// Drives a [`Calculation`] from recorded inputs, and decides when each tick, close and cadence level is due.
#[derive(Clone, Debug)]
pub struct Runner {
    plan: Plan,
    started: Started,
    calculation: Calculation,
    /// The instruments whose ticks and facts the index can use, and its ancestors, whose definitions set its timetable.
    inputs: Arc<BTreeSet<InstrumentId>>,
    family: Family,
    /// The UTC day in progress.
    day: NaiveDate,
    /// The last log position taken into account. Facts are viewed as of this position.
    known: Position,
    /// The recording time reached so far, which starts at the time when the run was recorded and never goes back. A
    /// step is taken once `clock` reaches its due time. The five time fields below are the times that ticks and steps
    /// belong to. These trail `clock` by seconds in live running, and can trail it by years in a back-fill.
    clock: Time,
    /// The time at which the latest input that the runner has taken was recorded.
    input_at: Time,
    /// The ticks that wait for the clock to reach their time, or for a fixing, in time order.
    queue: VecDeque<RecordedTick>,
    /// The cut-off for tick timestamps: the later of the start of `day` and the time of the last moment passed. A tick
    /// stamped before it is too late to be used.
    sealed: Time,
    used: UsedTicks,
    /// The time of each instrument's last unit error warning in the current UTC day.
    unit_errors: BTreeMap<InstrumentId, Time>,
    last_withheld: Option<Position>,
    /// The earliest time that the next cadence level can have: the start of `day`, or one `INSTANT` after the last
    /// cadence time handled. It can be ahead of the next moment while a close waits for its fixing.
    cadence_from: Time,
    /// The time of the last cadence level published, not counting estimates during the wait for a fixing, or `MIN_UTC`
    /// before the first. It is before `cadence_from`. A tick stamped earlier that triggers a restrike raises a warning.
    last_level_at: Time,
    /// A cached time before which no step but a tick can fall: the earliest of the day's end, the next moment and the
    /// next cadence time, as of the last `drain`. It spares nearly every tick the search for the next step. `MIN_UTC`
    /// disables it: after a new fact, during the previous day's grace period, and for a child. It can be behind
    /// `clock`.
    quiet_until: Time,
    /// The last step time to handle, as set by `stop_after`, or `MAX_UTC`. The runner finishes when its next step is
    /// later. This limits the times of steps, and not `clock`.
    last_instant: Time,
    finished: bool,
    /// One of the fixings that the next moment lacks. While that one is missing, a close goes on waiting, so another
    /// member's fixing needs no look at all members.
    awaited: Option<InstrumentId>,
    /// The times of the cadence levels that must keep their terms, or `None` if all must.
    terms_wanted: Option<BTreeSet<Time>>,
}

impl Runner {
    /// Returns a runner at the start of `day`, for the run recorded at `started`. `opening` is the state at the end of
    /// the day before, or `None` to start the index afresh.
    pub fn new(
        facts: &Facts,
        plan: Plan,
        started: impl Into<Started>,
        day: NaiveDate,
        opening: Option<State>,
    ) -> Result<Self, Fault> {
        let started = started.into();
        // A day begins only after the previous day's grace period, so facts recorded until then are known at its start.
        let clock = started.stamp.recorded_at.max(midnight(day) + GRACE);
        let known = facts.last_change_before(clock).max(started.stamp.position);
        let view = started.view(facts, known, day);
        let mut calculation = match opening {
            Some(state) => Calculation::resume(view, plan.index, state)?,
            None => Calculation::start(view, plan.index)?,
        };
        calculation.begin_at(view, midnight(day))?;
        let finished = calculation.state().life != Life::Running || plan.until.is_some_and(|until| until <= day);
        let mut runner = Self {
            plan,
            started,
            calculation,
            inputs: Arc::default(),
            family: Family::default(),
            input_at: Time::MIN_UTC,
            day,
            known,
            clock: started.stamp.recorded_at,
            queue: VecDeque::new(),
            sealed: midnight(day),
            used: UsedTicks::default(),
            unit_errors: BTreeMap::new(),
            last_withheld: None,
            cadence_from: midnight(day),
            last_level_at: Time::MIN_UTC,
            quiet_until: Time::MIN_UTC,
            last_instant: Time::MAX_UTC,
            finished,
            awaited: None,
            terms_wanted: None,
        };
        runner.update_inputs(view);
        Ok(runner)
    }

    /// Drops the terms of most cadence levels, since a day of them can take gigabytes for an equity index. A level
    /// keeps its terms if its time is in `wanted`, or if it is the first or the last of consecutive cadence levels
    /// among the outputs.
    pub fn omit_terms_except(&mut self, wanted: BTreeSet<Time>) {
        self.terms_wanted = Some(wanted);
    }

    /// Makes the runner finish at the end of the UTC day in progress.
    pub fn stop_at_end_of_day(&mut self) {
        self.plan.until = Some(self.day + Days::new(1));
    }

    /// Makes the runner finish once it has taken every step at `time` or earlier.
    pub fn stop_after(&mut self, time: Time) {
        self.last_instant = time;
    }

    /// Returns the UTC day in progress.
    pub fn day(&self) -> NaiveDate {
        self.day
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    pub fn calculation(&self) -> &Calculation {
        &self.calculation
    }

    /// Returns the instruments whose ticks and facts the index can use, and its ancestors.
    pub fn inputs(&self) -> &BTreeSet<InstrumentId> {
        &self.inputs
    }

    /// Returns the position of the last tick that was withheld as a unit error.
    pub fn last_withheld(&self) -> Option<Position> {
        self.last_withheld
    }

    /// Accepts a tick that was recorded before the run began. Such ticks must be given first, in time order.
    pub fn backlog(&mut self, facts: &Facts, recorded: RecordedTick, outputs: &mut Vec<Output>) {
        if self.inputs.contains(&recorded.tick.instrument) {
            self.take_in_updates();
            self.offer(facts, recorded, recorded.tick.time, outputs);
        }
    }

    /// Declares that the backlog has no more ticks stamped before `time`, and takes the steps up to that time.
    pub fn backlog_complete_until(&mut self, facts: &Facts, time: Time, outputs: &mut Vec<Output>) {
        self.take_in_updates();
        self.drain(facts, time, outputs);
    }

    /// Accepts a tick that was recorded after the run began. Such ticks must be given in order of position. Returns
    /// whether the tick is late.
    pub fn receive(&mut self, facts: &Facts, recorded: RecordedTick, outputs: &mut Vec<Output>) -> bool {
        self.approach(facts, recorded.stamp, outputs);
        // A child only queues the tick, since its parents' levels from the same submission are still to come.
        let step_limit = if self.has_parents() { Time::MIN_UTC } else { Time::MAX_UTC };
        self.offer(facts, recorded, step_limit, outputs) == Arrival::Late
    }

    /// Advances the clock to `now`, like [`Self::pass_time`], when more inputs may be recorded at that same time.
    pub fn approach(&mut self, facts: &Facts, now: Stamp, outputs: &mut Vec<Output>) {
        self.pass_time_to(facts, now.position, Reading::before_inputs(now.recorded_at), outputs, usize::MAX);
    }

    /// Advances the clock to `now`. Every tick up to `now.position` must have been given, and nothing else may have
    /// been recorded before `now.recorded_at`.
    ///
    /// Each transaction, and each submission within one, must be recorded at a later time than the one before.
    pub fn pass_time(&mut self, facts: &Facts, now: Stamp, outputs: &mut Vec<Output>) {
        self.pass_time_within(facts, now, outputs, usize::MAX);
    }

    /// Like [`Self::pass_time`], but pauses once there are about `max_outputs` outputs. Returns whether it reached
    /// `now`.
    pub fn pass_time_within(
        &mut self,
        facts: &Facts,
        now: Stamp,
        outputs: &mut Vec<Output>,
        max_outputs: usize,
    ) -> bool {
        let to = Reading::after_inputs(now.recorded_at);
        self.pass_time_to(facts, now.position, to, outputs, max_outputs) == Progress::Reached
    }

    fn pass_time_to(
        &mut self,
        facts: &Facts,
        position: Position,
        to: Reading,
        outputs: &mut Vec<Output>,
        max_outputs: usize,
    ) -> Progress {
        let has_new_facts = facts.last_change() > self.known && position > self.known;
        if has_new_facts && self.learn(facts, position, outputs, max_outputs) == Progress::Paused {
            return Progress::Paused;
        }
        if self.run_clock(facts, to, outputs, max_outputs) == Progress::Paused {
            return Progress::Paused;
        }
        self.known = self.known.max(position);
        self.assert_invariants();
        Progress::Reached
    }

    /// Applies each new fact up to `through`, at the time when it became known. Pauses at about `max_outputs` outputs.
    fn learn(&mut self, facts: &Facts, through: Position, outputs: &mut Vec<Output>, max_outputs: usize) -> Progress {
        // The search for changes begins again whenever the index's inputs change.
        'search: loop {
            let inputs = Arc::clone(&self.inputs);
            for change in
                facts.changes_concerning(Subjects { index: self.plan.index, inputs: &inputs }, self.known, through)
            {
                if self.finished {
                    return Progress::Reached;
                }
                // Facts recorded together become known together, so that a close does not use half a file of fixings.
                let learned_at = change.stamp.recorded_at;
                if learned_at > self.clock
                    && self.run_clock(facts, Reading::before_inputs(learned_at), outputs, max_outputs)
                        == Progress::Paused
                {
                    return Progress::Paused;
                }
                self.note_input(learned_at);
                self.known = change.stamp.position;
                self.quiet_until = Time::MIN_UTC;
                self.awaited.take_if(|awaited| !change.is_value || change.subject == Some(*awaited));
                let view = self.view(facts);
                if !change.is_value {
                    self.update_inputs(view);
                }
                if let Err(cause) = self.calculation.refresh(view) {
                    self.fail(cause, self.sealed, outputs);
                }
                if !Arc::ptr_eq(&inputs, &self.inputs) {
                    continue 'search;
                }
            }
            return Progress::Reached;
        }
    }

    fn update_inputs(&mut self, view: View<'_>) {
        let mut inputs = view.inputs_of(self.plan.index);
        inputs.extend(view.ancestors_of([self.plan.index]));
        self.family.parents = view.parents_of(self.plan.index);
        if *self.inputs != inputs {
            self.inputs = Arc::new(inputs);
            self.awaited = None;
        }
    }

    /// Returns the clock time at which the next step is due, if nothing else is recorded.
    pub fn next_due(&self, facts: &Facts) -> Time {
        if self.finished {
            return Time::MAX_UTC;
        }
        let due = self.next(self.view(facts)).2;
        self.next_arrival().map_or(due, |arrival| arrival.clock.min(due))
    }

    /// Asserts how the time fields relate. Only debug builds check this, since one index must not stop the others.
    fn assert_invariants(&self) {
        let (start, end) = (midnight(self.day), self.day_end());
        debug_assert!(self.clock >= self.started.stamp.recorded_at, "the clock is before the start of the run");
        debug_assert!((start..end).contains(&self.sealed), "the cut-off for ticks is outside the day");
        debug_assert!((start..=end).contains(&self.cadence_from), "the next cadence time is outside the day");
        debug_assert!(self.quiet_until <= end, "a tick could skip the end of the day");
        debug_assert!(self.last_level_at < self.cadence_from, "a cadence level could be published twice");
        debug_assert!(self.last_level_at <= self.clock, "a level was published before its time");
        debug_assert!(self.sealed <= self.clock.max(start), "a moment was passed before its time");
    }

    fn view<'a>(&self, facts: &'a Facts) -> View<'a> {
        self.started.view(facts, self.known, self.day)
    }

    /// Advances the clock to `to`, taking each step as it falls due. Pauses at about `max_outputs` outputs.
    fn run_clock(&mut self, facts: &Facts, to: Reading, outputs: &mut Vec<Output>, max_outputs: usize) -> Progress {
        // A child that has taken some of the inputs recorded at this time waits for the rest.
        if self.has_parents() && to == Reading::before_inputs(self.clock) && self.reading() > to {
            return Progress::Reached;
        }
        while !self.finished && self.may_have_work(to.clock) {
            if self.awaited.is_none() && self.calculation.next_moment() <= self.next_cadence() {
                self.awaited = self.calculation.awaited_fixing(self.view(facts));
            }
            let step = Reading::before_inputs(self.next(self.view(facts)).2);
            let due = self.next_arrival().map_or(step, |arrival| arrival.min(step));
            if due > to.max(self.reading()) {
                break;
            }
            if outputs.len() >= max_outputs && self.clock < due.clock && due.clock < to.clock {
                return Progress::Paused;
            }
            self.move_clock(due);
            self.take_in_updates();
            self.drain(facts, Time::MAX_UTC, outputs);
        }
        self.move_clock(Reading::before_inputs(to.clock));
        Progress::Reached
    }

    #[inline]
    fn may_have_work(&self, by: Time) -> bool {
        !self.queue.is_empty() || by.max(self.clock) >= self.quiet_until || self.next_arrival().is_some()
    }

    fn grace(&self) -> TimeDelta {
        self.calculation.day().grace
    }

    fn day_end(&self) -> Time {
        midnight(self.day + Days::new(1))
    }

    /// Takes every step that is due by the clock and belongs to `step_limit` or earlier. During the backlog, that limit
    /// is the time up to which all ticks have been given. Otherwise it is `MAX_UTC`.
    fn drain(&mut self, facts: &Facts, step_limit: Time, outputs: &mut Vec<Output>) {
        while !self.finished {
            let view = self.view(facts);
            let (next, time, due) = self.next(view);
            if time > self.last_instant {
                self.finished = true;
                return;
            }
            if due > self.clock || time > step_limit {
                let is_quiet = self.clock >= midnight(self.day) + GRACE && !self.has_parents();
                let quiet_until = self.day_end().min(self.calculation.next_moment()).min(self.next_cadence());
                self.quiet_until = if is_quiet { quiet_until } else { Time::MIN_UTC };
                return;
            }
            debug_assert!(time <= due, "a step is due before its time");
            let done = match next {
                Step::Midnight => self.end_day(facts, outputs),
                Step::Moment => {
                    self.sealed = self.sealed.max(time);
                    self.awaited = None;
                    self.pass_moment(view, outputs)
                }
                Step::ParentEvent | Step::ParentCadence | Step::ParentLevel => {
                    self.calculation.apply_update(view, self.sealed, outputs)
                }
                Step::Cadence => self.publish(view, time, outputs),
                Step::Tick => {
                    self.queue.pop_front().map_or(Ok(()), |first| self.apply_tick(view, first, None, outputs))
                }
            };
            if let Err(cause) = done {
                // A parent's update can be older than the child's last moment.
                let is_update = matches!(next, Step::ParentEvent | Step::ParentCadence | Step::ParentLevel);
                self.fail(cause, if is_update { time.max(self.sealed) } else { time }, outputs);
            }
        }
    }

    /// Passes the calculation's next moment, and holds its close back if that needs a review.
    fn pass_moment(&mut self, view: View<'_>, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        let plan = self.plan;
        self.calculation.pass_moment(view, outputs, |state, day, new| match view.has(Rule::ClosesAreReviewed) {
            true => Review { view, plan, day }.apply(state, new),
            false => Ok(()),
        })
    }

    fn publish(&mut self, view: View<'_>, time: Time, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        self.cadence_from = time + INSTANT;
        let is_waiting = self.calculation.next_step() < (time, Step::Cadence)
            || self.queue.front().is_some_and(|queued| queued.tick.time < time);
        let level =
            if is_waiting { self.held_level(view, time) } else { self.calculation.cadence_level(view, time)? };
        if level.as_ref().is_some_and(|level| level.status != Status::Held) {
            self.last_level_at = time;
        }
        let shown = level.as_ref().map(|level| (level.value, level.status));
        self.calculation.pass_on(time, self.calculation.date(), || Some(Change::Cadence(shown)));
        let Some(level) = level else { return Ok(()) };
        if let (Some(wanted), [.., earlier, previous]) = (&self.terms_wanted, &mut outputs[..])
            && earlier.is_cadence_level()
            && !wanted.contains(&previous.time)
        {
            previous.omit_terms();
        }
        outputs.push(Output { time, date: self.calculation.date(), outcome: Outcome::Level(level) });
        Ok(())
    }

    /// Estimates the level while a close, or a parent's close, waits for its fixing, as if the close had used its
    /// fallback. The estimate runs on a copy of the calculation.
    fn held_level(&self, view: View<'_>, time: Time) -> Option<Level> {
        let mut estimate = self.calculation.copy_for_estimate();
        let discarded = &mut Vec::new();
        for recorded @ RecordedTick { tick, position, .. } in
            self.queue.iter().take_while(|queued| queued.tick.time < time)
        {
            estimate.advance(view, tick.time, discarded).ok()?;
            if view.disregarding(tick, *position).is_none()
                && estimate.unit_error(view, tick).is_none()
                && estimate.choose_feed(view, recorded)
            {
                estimate.tick(view, tick, *position, discarded).ok()?;
            }
        }
        estimate.advance(view, time, discarded).ok()?;
        Some(Level { status: Status::Held, ..estimate.cadence_level(view, time).ok()?? })
    }

    fn end_day(&mut self, facts: &Facts, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        let behaviour = self.view(facts).behaviour;
        self.awaited = None;
        self.day = self.day + Days::new(1);
        let view = self.view(facts);
        if view.behaviour != behaviour {
            self.update_inputs(view);
        }
        self.sealed = midnight(self.day);
        self.cadence_from = midnight(self.day);
        self.used = UsedTicks::default();
        self.unit_errors.clear();
        let day_end = self.day_end();
        self.queue.retain(|queued| self.inputs.contains(&queued.tick.instrument) || queued.tick.time >= day_end);
        let time = self.sealed - INSTANT;
        let state = self.calculation.state().clone();
        self.finished = state.life != Life::Running || self.plan.until.is_some_and(|until| until <= self.day);
        self.calculation.report_unused(time, outputs);
        outputs.push(Output { time, date: self.calculation.date(), outcome: Outcome::DayEnded(Box::new(state)) });
        if self.finished { Ok(()) } else { self.calculation.begin_at(view, self.sealed) }
    }

    fn fail(&mut self, cause: Fault, time: Time, outputs: &mut Vec<Output>) {
        if self.calculation.state().life == Life::Running {
            outputs.push(Output {
                time,
                date: self.calculation.date(),
                outcome: Outcome::Event(IndexEvent::Failed { cause }),
            });
            self.calculation.fail(time);
            self.awaited = None;
        }
    }
}
