//! Replays runs from the log, a day at a time, and compares the result with what was recorded.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate};
use engine::{
    Facts, Fault, GRACE, IndexId, Life, Outcome, Output, Plan, Position, RecordedTick, Runner, Stamp, State, Time,
    midnight,
};

use crate::{Book, Determined, Disagreement, Envelope, Event, Run};

/// The ticks of one or more days, in the two orders in which runs take them.
#[derive(Default)]
pub struct Ticks {
    by_position: Vec<RecordedTick>,
    by_time: Vec<u32>,
}

impl Ticks {
    pub fn new(mut ticks: Vec<RecordedTick>) -> Self {
        ticks.sort_by_key(|recorded| recorded.stamp.position);
        let mut by_time: Vec<u32> = (0..).take(ticks.len()).collect();
        by_time.sort_by_key(|&place| ticks[place as usize].tick.time);
        Self { by_position: ticks, by_time }
    }

    pub fn in_order_of_time(&self) -> impl Iterator<Item = &RecordedTick> {
        self.by_time.iter().map(|&place| &self.by_position[place as usize])
    }
}

impl Run {
    /// Runs from the start of `day`, through all of `ticks`.
    pub fn resume(
        &self,
        facts: &Facts,
        day: NaiveDate,
        opening: Option<State>,
        ticks: &Ticks,
        outputs: &mut Vec<Output>,
    ) -> Result<Runner, Fault> {
        let mut runner = Runner::new(facts, self.started.plan, self.stamp, day, opening)?;
        for &recorded in ticks.in_order_of_time().filter(|recorded| recorded.stamp.position < self.stamp.position) {
            runner.backlog(facts, recorded, outputs);
        }
        runner.backlog_complete_until(facts, Time::MAX_UTC, outputs);
        for &recorded in ticks.by_position.iter().filter(|recorded| recorded.stamp.position > self.stamp.position) {
            runner.receive(facts, recorded, outputs);
        }
        Ok(runner)
    }

    /// The outputs of one UTC day, as far as they are due `by` a time and position.
    pub fn determine_day(
        &self,
        facts: &Facts,
        day: NaiveDate,
        opening: Option<State>,
        ticks: &Ticks,
        by: Stamp,
    ) -> Result<Vec<Output>, Fault> {
        let mut one_day = *self;
        one_day.started.plan.until = Some(day + Days::new(1));
        let mut outputs = Vec::new();
        one_day.resume(facts, day, opening, ticks, &mut outputs)?.pass_time(facts, by, &mut outputs);
        Ok(outputs)
    }

    pub fn covers(&self, day: NaiveDate) -> bool {
        let Plan { from, until, .. } = self.started.plan;
        from <= day && until.is_none_or(|until| day < until)
    }
}

/// The state with which a day's outputs end, if the day is complete.
pub fn closing_state(outputs: &[Output]) -> Option<&State> {
    match &outputs.last()?.outcome {
        Outcome::DayEnded(state) => Some(state),
        _ => None,
    }
}

/// Checks the outputs of indices against their inputs. Each index's days are given in order, with none left out.
pub struct Recalculation<'a> {
    book: &'a Book,
    /// By index and run, the state that ended the last day given.
    closing: BTreeMap<IndexId, BTreeMap<Position, State>>,
    pub levels: u64,
}

impl<'a> Recalculation<'a> {
    pub fn new(book: &'a Book) -> Self {
        Self { book, closing: BTreeMap::new(), levels: 0 }
    }

    /// Takes the states that ended the day before the first to be checked, on trust.
    pub fn open_with(&mut self, index: IndexId, recorded: &[Envelope]) -> Result<(), Disagreement> {
        for envelope in recorded {
            if let Determined { run, outcome: Outcome::DayEnded(state), .. } = Determined::decode(envelope)? {
                self.closing.entry(index).or_default().insert(run, *state);
            }
        }
        Ok(())
    }

    /// `recorded` is the index's level stream for that day.
    pub fn check_day(
        &mut self,
        index: IndexId,
        day: NaiveDate,
        ticks: &Ticks,
        recorded: &[Envelope],
    ) -> Result<(), Disagreement> {
        let runs = self.book.runs.get(&index).map_or(&[][..], Vec::as_slice);
        let opening = self.closing.remove(&index).unwrap_or_default();
        let mut rest = recorded;
        for (number, run) in runs.iter().enumerate() {
            let end = runs.get(number + 1).map_or(Position::MAX, |next| next.stamp.position);
            let (own, later) = rest.split_at(rest.partition_point(|envelope| envelope.position < end));
            rest = later;
            // Days that were over when a run began are written with it. Later ones can be cut short by the next run.
            let is_due = run.covers(day) && midnight(day + Days::new(1)) + GRACE <= run.stamp.recorded_at;
            if own.is_empty() && !is_due {
                continue;
            }
            let expected = self
                .recalculate(run, day, &opening, ticks)
                .map_err(|cause| Disagreement::at(run.stamp.position, format!("{index} on {day}: {cause}")))?;
            if let Some(state) = closing_state(&expected).filter(|_| own.len() == expected.len()) {
                self.closing.entry(index).or_default().insert(run.stamp.position, state.clone());
            }
            self.compare(run, expected, own, is_due)?;
        }
        rest.first().map_or(Ok(()), |stray| {
            Err(Disagreement::at(stray.position, format!("{index} has an output that belongs to no run")))
        })
    }

    fn recalculate(
        &self,
        run: &Run,
        day: NaiveDate,
        opening: &BTreeMap<Position, State>,
        ticks: &Ticks,
    ) -> Result<Vec<Output>, String> {
        if run.started.engine != engine::VERSION {
            return Err(format!("this release does not have engine version {}", run.started.engine));
        }
        let plan = run.started.plan;
        let opening = match (day == plan.from, plan.fresh) {
            (true, true) => None,
            (true, false) => Some(
                opening.range(..run.stamp.position).next_back().ok_or("the run's opening state is missing")?.1.clone(),
            ),
            (false, _) => {
                match opening.get(&run.stamp.position).filter(|state| state.life == Life::Running && run.covers(day)) {
                    Some(state) => Some(state.clone()),
                    None => return Ok(Vec::new()),
                }
            }
        };
        let eventually =
            Stamp { position: Position::MAX, recorded_at: run.stamp.recorded_at.max(midnight(day + Days::new(2))) };
        run.determine_day(&self.book.facts, day, opening, ticks, eventually).map_err(|fault| fault.to_string())
    }

    fn compare(
        &mut self,
        run: &Run,
        expected: Vec<Output>,
        recorded: &[Envelope],
        is_due: bool,
    ) -> Result<(), Disagreement> {
        let index = run.started.plan.index;
        let mut expected =
            expected.into_iter().map(|output| Event::from(Determined::new(index, run.stamp.position, output)));
        for envelope in recorded {
            let event = expected.next();
            let agrees = |event: &Event| {
                (event.kind(), event.applies_at(envelope.recorded_at)) == (&envelope.kind, envelope.applies_at)
                    && event.payload() == envelope.payload
            };
            if !event.as_ref().is_some_and(agrees) {
                let (found, recalculated) =
                    (Event::decode(envelope)?.summary(), event.map_or("nothing".to_owned(), |event| event.summary()));
                let recalculated =
                    if recalculated == found { "the same from other terms".to_owned() } else { recalculated };
                return Err(Disagreement::at(
                    envelope.position,
                    format!("the log has \"{found}\", but recalculation gives \"{recalculated}\""),
                ));
            }
            self.levels += u64::from(envelope.kind == crate::LEVEL);
        }
        match expected.next() {
            Some(missing) if is_due => {
                Err(Disagreement::at(run.stamp.position, format!("this run lacks \"{}\"", missing.summary())))
            }
            _ => Ok(()),
        }
    }
}
