//! The state machine of one index. Its only inputs are facts, ticks, its parents' updates and the passing of time.

mod family;
mod ticks;

use std::collections::VecDeque;

use chrono::{Days, NaiveDate};

use super::update::{Change, Outbox, Step, Update};
use crate::{
    Expected, Fault, Holdings, IndexEvent, IndexId, InstrumentId, Level, Life, Outcome, Output, Parameters, Position,
    Reason, Series, State, Status, Tick, Time, Unused, View,
    method::{
        Method, MethodState,
        context::{Context, Day, Journal},
        dispatch,
        equity::Valuation,
        state::Stage,
    },
};

/// The calculation of one index, driven by ticks and by moments: scheduled steps such as the open and the close.
#[derive(Clone, Debug)]
pub struct Calculation {
    index: IndexId,
    state: State,
    day: Day,
    /// The time of the method's next own moment, such as the end of a restrike window, as opposed to the four daily
    /// ones.
    own_moment: Option<Time>,
    next_moment: Time,
    /// The earliest time for an own moment. One that turns out to be earlier is moved here, so that published levels
    /// stay unchanged.
    not_before: Time,
    pub(super) unused: Vec<Unused>,
    /// The value of an equity index's holdings, which [`Self::tick_value`] keeps. Any other tick or moment clears it.
    valuation: Option<Box<Valuation>>,
    /// The parents' updates that have not been applied yet, in the order in which they will be.
    pub(super) updates: VecDeque<Update>,
    pub(super) outbox: Outbox,
}

impl Calculation {
    pub fn start(view: View<'_>, index: IndexId) -> Result<Self, Fault> {
        Self::resume(view, index, State::initial(view.definition(index)?.value)?)
    }

    pub fn resume(view: View<'_>, index: IndexId, state: State) -> Result<Self, Fault> {
        let day = Day::new(view, index, state.date)?;
        let mut calculation = Self {
            index,
            state,
            day,
            own_moment: None,
            next_moment: Time::MAX_UTC,
            not_before: Time::MIN_UTC,
            unused: Vec::new(),
            valuation: None,
            updates: VecDeque::new(),
            outbox: Outbox::default(),
        };
        calculation.derive(view)?;
        Ok(calculation)
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Returns the local day that the calculation has reached.
    pub fn date(&self) -> NaiveDate {
        self.state.date
    }

    /// Returns the time of the next moment: a scheduled step, such as the open or the close, that needs no tick.
    pub fn next_moment(&self) -> Time {
        self.next_moment
    }

    /// Reloads what is derived from the facts. Call it whenever more facts are known than at the last step.
    pub fn refresh(&mut self, view: View<'_>) -> Result<(), Fault> {
        self.day = Day::new(view, self.index, self.state.date)?;
        self.derive(view)
    }

    /// Passes every moment, and applies every update of a parent, up to and including `time`.
    #[inline]
    pub fn advance(&mut self, view: View<'_>, time: Time, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        while self.next_step().0 <= time && self.state.life == Life::Running {
            self.take_step(view, outputs)?;
        }
        Ok(())
    }

    /// Passes every moment up to the end of `date`, and reports the unused inputs.
    pub fn finish_day(&mut self, view: View<'_>, date: NaiveDate, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        while self.state.date <= date && self.state.life == Life::Running {
            self.take_step(view, outputs)?;
        }
        self.report_unused(self.day.starts, outputs);
        Ok(())
    }

    /// Returns the next moment or the next update of a parent, whichever comes first.
    #[inline]
    pub(super) fn next_step(&self) -> (Time, Step) {
        let moment = (self.next_moment, Step::Moment);
        self.updates.front().map_or(moment, |update| update.step().min(moment))
    }

    fn take_step(&mut self, view: View<'_>, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        match self.next_step() {
            (_, Step::Moment) => self.pass_moment(view, outputs, |_, _, _| Ok(())),
            (time, _) => self.apply_update(view, time, outputs),
        }
    }

    /// Returns the intraday level at `time`, if there is one. Advance to `time` first.
    pub fn level(&self, view: View<'_>, time: Time) -> Result<Option<Level>, Fault> {
        self.level_in(self.context(view, time))
    }

    /// Like [`Self::level`], for a cadence time. A child then uses what its parents had at their cadence times.
    pub(super) fn cadence_level(&self, view: View<'_>, time: Time) -> Result<Option<Level>, Fault> {
        let Some(parents) = self.state.parents.at_cadence(&self.day) else { return Ok(None) };
        self.level_in(Context { parents: &parents, ..self.context(view, time) })
    }

    fn level_in(&self, context: Context<'_>) -> Result<Option<Level>, Fault> {
        let Context { parents, day, .. } = context;
        if self.state.life != Life::Running || context.closed().is_some() || parents.underlying_at_zero(day).is_some() {
            return Ok(None);
        }
        let level =
            dispatch!(&self.state.method, context.definition(), |method, rules| method.level(rules, context)?)?;
        Ok(level.map(|level| Level { status: parents.status_of_level(day, level.status), ..level }))
    }

    /// Whether the next moment needs fixings that are not all known yet.
    pub fn awaits_fixing(&self, view: View<'_>) -> Result<bool, Fault> {
        let context = self.context(view, self.next_moment);
        if self.state.next != Stage::Fix || self.is_own_moment_next() {
            return Ok(false);
        }
        dispatch!(&self.state.method, context.definition(), |method, rules| method.lacks_fixing(rules, context)?)
    }

    /// Whether the next moment is a close, and a parent's close of the same day is still to come. A child also waits on
    /// a day without a close of its own, since it may need the parent's on a later day.
    pub(super) fn awaits_parent(&self) -> bool {
        self.state.next == Stage::Fix && !self.is_own_moment_next() && self.state.parents.is_close_awaited(&self.day)
    }

    /// Returns one of the members whose fixing the next moment lacks. It is the middle one, so that few fixings need a
    /// new search, in whichever order they arrive.
    pub(super) fn awaited_fixing(&self, view: View<'_>) -> Option<InstrumentId> {
        let context = self.context(view, self.next_moment);
        if self.state.next != Stage::Fix || self.is_own_moment_next() {
            return None;
        }
        let missing = dispatch!(&self.state.method, context.definition(), |method, rules| {
            method.members_without_fixing(rules, context).ok()?
        });
        missing.ok().and_then(|missing| missing.get(missing.len() / 2).copied())
    }

    /// Returns the instruments that should be ticking at `time`, which must be within the calculation hours.
    pub fn expected(&self, view: View<'_>, time: Time) -> Vec<Expected> {
        let context = self.context(view, time);
        let expected =
            dispatch!(&self.state.method, context.definition(), |method, rules| method.expected(rules, context));
        let mut expected = expected.ok().filter(|_| self.state.life == Life::Running).unwrap_or_default();
        expected.retain(|expected| !view.is_index(expected.instrument));
        expected
    }

    /// Returns the current base, reference price and barrier, if the index has them.
    pub fn parameters(&self) -> Option<Parameters> {
        let parameters =
            dispatch!(&self.state.method, &*self.day.definition.value, |method, rules| method.parameters(rules));
        parameters.ok()?.filter(|_| self.state.life == Life::Running)
    }

    /// Returns the holdings at the latest prices: those in force or, if `pro_forma`, those that the next rebalance
    /// would give.
    pub fn holdings(&self, view: View<'_>, pro_forma: bool) -> Result<Option<Holdings>, Fault> {
        let context = self.context(view, self.day.fixes);
        dispatch!(&self.state.method, context.definition(), |method, rules| method
            .holdings(rules, context, pro_forma)?)
    }

    /// Returns [`Self::holdings`] as a basket's terms, or `None` if the index is not a basket.
    pub fn composition(&self, view: View<'_>, pro_forma: bool) -> Result<Option<crate::BasketTerms>, Fault> {
        Ok(self.holdings(view, pro_forma)?.and_then(Holdings::into_composition))
    }

    /// Passes the next moment only. `review` may change its outputs before the children learn of them.
    pub(super) fn pass_moment(
        &mut self,
        view: View<'_>,
        outputs: &mut Vec<Output>,
        review: impl FnOnce(&mut State, &Day, &mut Vec<Output>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let stage = Some(self.state.next).filter(|_| !self.is_own_moment_next());
        let (time, date) = (self.next_moment, self.day.date);
        let mut new = Vec::new();
        let passed = self.call_method(view, stage, &mut new);
        review(&mut self.state, &self.day, &mut new)?;
        new.iter().for_each(|output| self.pass_on(time, date, || Change::of(output)));
        outputs.append(&mut new);
        passed?;
        if stage == Some(Stage::End) {
            self.state.date = date + Days::new(1);
            self.state.is_calculation_day = false;
            self.day = Day::new(view, self.index, self.state.date)?;
            self.state.parents.forget_before(&self.day);
            match self.state.life {
                Life::Running => self.apply_splits(view, time, outputs)?,
                Life::Ended | Life::Failed => self.pass_on(time, date, || Some(Change::Ended)),
            }
        }
        self.state.next = stage.map_or(self.state.next, Stage::following);
        self.derive(view)?;
        if matches!(stage, None | Some(Stage::Open)) {
            self.pass_new_level_on(view, time);
        }
        Ok(())
    }

    /// Calls the method's step for a daily moment, or for its own moment if `stage` is `None`.
    fn call_method(&mut self, view: View<'_>, stage: Option<Stage>, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        if stage == Some(Stage::Start) {
            self.state.is_calculation_day = is_calculation_day(&self.day)?;
            self.state.parents.check_none_failed(&self.day)?;
        }
        let mut life = self.state.life;
        let (method, context, mut journal) = self.parts(view, self.next_moment, outputs);
        let journal = &mut journal;
        dispatch!(method, context.definition(), |method, rules| match stage {
            None => method.pass_own_moment(rules, context, journal)?,
            Some(Stage::Start) => method.begin_day(rules, context, journal)?,
            Some(Stage::Open) => method.open(rules, context, journal)?,
            Some(Stage::Fix) => method.fix(rules, context, journal)?,
            Some(Stage::End) => life = method.end_day(rules, context, journal)?,
        })?;
        if stage == Some(Stage::Fix) {
            journal.report_unused();
            if context.parents.is_close_a_fallback(context.day) {
                journal.outputs.iter_mut().for_each(mark_as_fallback);
            }
        }
        if stage == Some(Stage::End) && life == Life::Running {
            life = end_if_due(context, journal);
        }
        self.state.life = life;
        Ok(())
    }

    /// Whether the next moment's result depends on the ticks before it: a close, a day's end or a method's own moment.
    pub(crate) fn next_moment_uses_ticks(&self) -> bool {
        matches!(self.state.next, Stage::Fix | Stage::End) || self.is_own_moment_next()
    }

    /// Whether the method's own moment is next. It comes before a daily moment at the same instant.
    fn is_own_moment_next(&self) -> bool {
        self.own_moment == Some(self.next_moment)
    }

    /// Records that everything before `time` has been published, so that no own moment is placed earlier.
    pub(crate) fn begin_at(&mut self, view: View<'_>, time: Time) -> Result<(), Fault> {
        self.not_before = time;
        self.derive(view)
    }

    pub(crate) fn skip(&mut self, tick: &Tick, position: Position, reason: Reason) {
        let journal =
            &mut Journal { time: tick.time, date: self.day.date, outputs: &mut Vec::new(), unused: &mut self.unused };
        journal.skip(tick.instrument, position, reason);
    }

    pub(crate) fn report_unused(&mut self, time: Time, outputs: &mut Vec<Output>) {
        Journal { time, date: self.day.date, outputs, unused: &mut self.unused }.report_unused();
    }

    pub(crate) fn fail(&mut self, time: Time) {
        self.pass_on(time, self.day.date, || Some(Change::Failed));
        self.updates.clear();
        self.state.life = Life::Failed;
        self.next_moment = Time::MAX_UTC;
    }

    pub(crate) fn day(&self) -> &Day {
        &self.day
    }

    pub(crate) fn is_open_today(&self) -> bool {
        self.state.is_calculation_day && self.state.life == Life::Running
    }

    fn context<'a>(&'a self, view: View<'a>, time: Time) -> Context<'a> {
        let State { is_calculation_day, ref parents, .. } = self.state;
        Context { view, day: &self.day, parents, is_calculation_day, time }
    }

    /// Returns the method's state, with what a step at `time` reads and writes.
    #[inline]
    fn parts<'a>(
        &'a mut self,
        view: View<'a>,
        time: Time,
        outputs: &'a mut Vec<Output>,
    ) -> (&'a mut MethodState, Context<'a>, Journal<'a>) {
        let State { is_calculation_day, ref parents, ref mut method, .. } = self.state;
        let context = Context { view, day: &self.day, parents, is_calculation_day, time };
        (method, context, Journal { time, date: self.day.date, outputs, unused: &mut self.unused })
    }

    /// Recomputes the method's derived data and the time of the next moment.
    fn derive(&mut self, view: View<'_>) -> Result<(), Fault> {
        self.valuation = None;
        let day = &self.day;
        let stage_time = match self.state.next {
            Stage::Start => day.starts,
            Stage::Open => day.opens,
            Stage::Fix => day.fixes,
            Stage::End => day.fixes.max(day.closes),
        };
        let no_outputs = &mut Vec::new();
        let (method, context, _) = self.parts(view, stage_time, no_outputs);
        let own_moment = dispatch!(method, context.definition(), |method, rules| method.derive(rules, context)?)?;
        self.own_moment = own_moment.map(|time| time.max(self.not_before));
        self.next_moment = match self.state.life {
            Life::Running => self.own_moment.map_or(stage_time, |own| own.min(stage_time)),
            Life::Ended | Life::Failed => Time::MAX_UTC,
        };
        Ok(())
    }
}

fn is_calculation_day(day: &Day) -> Result<bool, Fault> {
    let calendar = &day.calendar.value;
    let start_date = day.definition.value.start_date;
    match calendar.is_open(day.date) {
        Err(_) if day.date < start_date => Ok(false),
        Ok(false) if day.date == start_date => Err(Fault::StartOnClosedDay { calendar: calendar.id, date: day.date }),
        answer => answer,
    }
}

/// Ends an index at the end of its last date, or once it has closed on a parent that is at zero.
fn end_if_due(context: Context<'_>, journal: &mut Journal<'_>) -> Life {
    let Context { parents, day, .. } = context;
    if context.definition().last_date.is_some_and(|last| last <= day.date) {
        journal.announce(IndexEvent::Ceased);
        return Life::Ended;
    }
    let Some(index) = parents.underlying_at_zero(day).filter(|_| context.has_close()) else { return Life::Running };
    // The event would reveal a held close.
    if parents.holding(day).next().is_none() {
        journal.announce(IndexEvent::EndedWithParent { index });
    }
    Life::Ended
}

fn mark_as_fallback(output: &mut Output) {
    if let Outcome::Level(close @ Level { series: Series::Close, status: Status::Official, .. }) = &mut output.outcome {
        close.status = Status::Fallback;
    }
}
