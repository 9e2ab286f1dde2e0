//! Replays runs from the log, a day at a time, and compares the result with what was recorded.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use chrono::NaiveDate;
use engine::{IndexId, Life, Output, Position, State, TimedUpdate};

use crate::{
    COMPACT_LEVEL_VERSION, DAY_REVISED, Determined, Disagreement, Envelope, Event, LEVEL, LedgerState, Mark,
    PublishedDay, RestatementDue, Run, RunEvents, Shortfalls, Ticks, closing_state, is_over,
};

/// The state at the end of a day, keyed by the position of the run.
type States = BTreeMap<Position, State>;

/// Checks the outputs of indices against their inputs. The caller must give each index's days in order, with no gaps,
/// and each day of a parent before that day of its children.
pub struct Recalculation<'a> {
    ledger_state: &'a LedgerState,
    /// Each index's states at the end of the last day that was checked.
    closing: BTreeMap<IndexId, States>,
    /// The required restatements, keyed by the position of the run that they are checked against.
    due: BTreeMap<Position, Vec<RestatementDue>>,
    /// The indices that have children, whose updates are kept.
    parents: BTreeSet<IndexId>,
    /// Each parent's updates on the last day that was checked, keyed by the position of the run.
    updates: BTreeMap<IndexId, BTreeMap<Position, Arc<[TimedUpdate]>>>,
    pub levels: u64,
    pub shortfalls: Shortfalls,
}

impl<'a> Recalculation<'a> {
    pub fn new(ledger_state: &'a LedgerState) -> Self {
        Self {
            ledger_state,
            closing: BTreeMap::new(),
            due: BTreeMap::new(),
            parents: BTreeSet::new(),
            updates: BTreeMap::new(),
            levels: 0,
            shortfalls: Shortfalls::default(),
        }
    }

    /// Also checks that approvals have restated these indices, from the right day.
    pub fn expecting(mut self, due: &[RestatementDue]) -> Self {
        due.iter().for_each(|own| self.due.entry(own.run()).or_default().push(own.clone()));
        self
    }

    /// Keeps the updates of these indices, so that their children can be checked.
    pub fn with_parents(mut self, parents: impl IntoIterator<Item = IndexId>) -> Self {
        self.parents.extend(parents);
        self
    }

    /// Takes over the updates of the parents that `other` has just checked.
    pub fn take_updates_of(&mut self, other: &Self) {
        for &parent in &other.parents {
            self.updates.insert(parent, other.updates.get(&parent).cloned().unwrap_or_default());
        }
    }

    /// Sets an index's opening states from `day`, the day before the first to be checked. These states cannot be
    /// recalculated, so they are only checked for consistency with that day's published outputs.
    pub fn open_with(&mut self, index: IndexId, day: NaiveDate, recorded: &[Envelope]) -> Result<(), Disagreement> {
        let view = self.ledger_state.facts.latest();
        let mut states = States::new();
        for (run, outputs) in closed_days(self.ledger_state.runs_of(index), day, recorded)? {
            let Some((state, last)) = closing_state(&outputs).zip(outputs.last()) else { continue };
            // No version changes how a close is calculated from its terms or rounded, so the latest facts will do.
            let definition = view.definition_on(index, last.date).map_err(Disagreement::new)?.value;
            if !state.follows_from(definition, &outputs) {
                let cause = format!("the opening state of {index} contradicts what it published on {day}");
                return Err(Disagreement::at(run, cause));
            }
            states.insert(run, state.clone());
        }
        self.closing.insert(index, states);
        Ok(())
    }

    /// Whether this run has a state at the end of the last day that was given.
    pub fn has_state_of(&self, run: &Run) -> bool {
        self.closing.get(&run.index()).is_some_and(|states| states.contains_key(&run.position()))
    }

    /// Recalculates one UTC day of an index, and compares the result with the log. `recorded` holds the events of the
    /// index's level streams for that day, in order of position.
    pub fn check_day(
        &mut self,
        index: IndexId,
        day: NaiveDate,
        ticks: &Ticks,
        recorded: &[Envelope],
    ) -> Result<(), Disagreement> {
        let runs = self.ledger_state.runs_of(index);
        if let Some(stray) = recorded.iter().find(|envelope| !belongs_to_one_of(runs, envelope)) {
            return Err(Disagreement::at(stray.position, format!("{index} has an output that belongs to no run")));
        }
        let opening = self.closing.remove(&index).unwrap_or_default();
        self.updates.remove(&index);
        let mut published = PublishedDay::default();
        let mut previous = None;
        for run_events in RunEvents::of_each(runs, recorded) {
            let run = run_events.run;
            let due = self.due.get(&run.position()).map_or(&[][..], Vec::as_slice);
            due.iter().try_for_each(|due| due.check_start(run, day, &published, recorded, previous))?;
            previous = Some(run);
            let replaced_something = published.outputs() > 0;
            let before = run.is_unchanged.then(|| published.clone());
            check_published_through(run, day, &published)?;
            let closes = Vec::from_iter(published.closes());
            published.publish(&run_events, day)?;
            check_nothing_taken_back(run, &closes, &published)?;
            due.iter().try_for_each(|due| due.check_left_out(&run_events, day, &published))?;
            if before.is_some_and(|before| before.is_altered_by(&published, run)) {
                let cause = format!("the run is said to change nothing, but changes {index} on {day}");
                return Err(Disagreement::at(run.published.position, cause));
            }
            let is_current = runs.last() == Some(run);
            let is_in_reach = run.covers(day) && (is_current || day <= run.published.recorded_at.date_naive());
            if let Some((first, missing)) = run_events.direct.first().zip(self.shortfalls.first_of(index)) {
                return Err(Disagreement::at(first.position, format!("the run goes on, but lacks \"{missing}\"")));
            }
            if !is_in_reach && run_events.staged.is_empty() && run_events.direct.is_empty() {
                // A child can have published on a day on which this run was replaced before it published anything.
                if self.parents.contains(&index) && day <= self.ledger_state.replaced_at(run).date_naive() {
                    _ = self.recalculate(&run_events, day, &opening, ticks);
                }
                continue;
            }
            let expected = self
                .recalculate(&run_events, day, &opening, ticks)
                .map_err(|cause| Disagreement::at(run.position(), format!("{index} on {day}: {cause}")))?;
            let by_job = if run.job.is_some() { published.outputs().min(expected.len()) } else { 0 };
            if run.job.is_some() {
                check_marked(&run_events, replaced_something)?;
                self.check_staged(&run_events, day, &published, &expected[..by_job])?;
            }
            self.check_direct(run, &expected[by_job..], &run_events.direct)?;
            // A day that was over when the run came into force must be complete. The next run can cut a later day
            // short.
            match expected.get(by_job + run_events.direct.len()) {
                Some(missing) if run.covers(day) && is_over(day, run.published.recorded_at) => {
                    return Err(lacks(run, missing));
                }
                // Continue from the recalculated state, which the log lacks, to find what else is missing.
                Some(_) if is_current => {
                    if self.shortfalls.note(self.ledger_state, run, &expected[by_job + run_events.direct.len()..]) {
                        self.close(run, &expected);
                    }
                }
                Some(_) => {}
                None => self.close(run, &expected),
            }
            published.take(&run_events.direct)?;
        }
        Ok(())
    }

    fn close(&mut self, run: &Run, outputs: &[Output]) {
        if let Some(state) = closing_state(outputs) {
            self.closing.entry(run.index()).or_default().insert(run.position(), state.clone());
        }
    }

    /// Returns a run's outputs for a day. A cadence level has its terms if the run recorded them.
    fn recalculate(
        &mut self,
        run_events: &RunEvents<'_>,
        day: NaiveDate,
        opening: &States,
        ticks: &Ticks,
    ) -> Result<Vec<Output>, String> {
        let RunEvents { run, staged, direct } = run_events;
        let plan = run.started.plan;
        let opening = match (day == plan.from, plan.fresh) {
            (true, true) => None,
            (true, false) => {
                let earlier = opening.range(..run.position()).next_back();
                Some(earlier.ok_or("the run's opening state is missing")?.1.clone())
            }
            (false, _) => {
                match opening.get(&run.position()).filter(|state| state.life == Life::Running && run.covers(day)) {
                    Some(state) => Some(state.clone()),
                    None => return Ok(Vec::new()),
                }
            }
        };
        let facts = &self.ledger_state.facts;
        let mut runner = run.runner(facts, day, opening).map_err(|fault| fault.to_string())?;
        let in_full = staged.iter().chain(direct).filter(|envelope| envelope.version != COMPACT_LEVEL_VERSION);
        runner.omit_terms_except(in_full.map(|envelope| envelope.applies_at).collect());
        let replaced_at = self.ledger_state.replaced_at(run);
        for parent in facts.latest().parents_of(run.index()) {
            let of_run = |of_parent: &Run| self.updates.get(&parent)?.get(&of_parent.position());
            let updates = self.ledger_state.run_on(parent, day, replaced_at).and_then(of_run);
            runner.receive_updates(updates.map_or(&[], |updates| updates));
        }
        let is_parent = self.parents.contains(&run.index());
        runner.collect_updates(is_parent);
        let outputs = run.run_day(&mut runner, facts, ticks, run.long_after(day));
        if is_parent {
            self.updates.entry(run.index()).or_default().insert(run.position(), runner.take_updates().into());
        }
        Ok(outputs)
    }

    /// Checks that what was published once the run came into force equals the run's recalculated outputs. That includes
    /// the outputs which its job did not record because they were unchanged.
    fn check_staged(
        &mut self,
        run_events: &RunEvents<'_>,
        day: NaiveDate,
        published: &PublishedDay,
        expected: &[Output],
    ) -> Result<(), Disagreement> {
        let run = run_events.run;
        let by_time = |output: &'_ Output| Mark::of_cadence_level(output).map(|_| output.time);
        let cadence = BTreeMap::from_iter(expected.iter().filter_map(|output| Some((by_time(output)?, output))));
        let mut others = expected.iter().filter(|output| by_time(output).is_none());
        for &envelope in &run_events.staged {
            let (place, count) = match Event::decode(envelope)? {
                Event::DayRevised(revised) if (revised.run, revised.day) == (run.position(), day) => {
                    let mut outputs = revised.marks().filter_map(|(time, _)| cadence.get(&time));
                    if outputs.any(|output| output.date != revised.date) {
                        return Err(Disagreement::at(envelope.position, "the revised levels are of another day"));
                    }
                    (Some(revised.place), revised.levels.len() as u64)
                }
                _ => {
                    let determined = Determined::decode(envelope)?;
                    let place = determined.place;
                    let output = match by_time(&determined.into_output()) {
                        Some(time) => cadence.get(&time).copied(),
                        None => others.next(),
                    };
                    check_output(run, envelope, output, place)?;
                    (place, u64::from(envelope.kind == LEVEL))
                }
            };
            check_places(run, envelope, place, count)?;
            self.levels += count;
        }
        let differs =
            |(time, output): &(&_, &&Output)| published.cadence.get(time) != Mark::of_cadence_level(output).as_ref();
        if let Some((_, output)) = cadence.iter().find(differs) {
            return Err(lacks(run, output));
        }
        let is_as_stated = |reached: crate::Reached| reached.next_day != day || reached.outputs == expected.len();
        if !published.agrees_with(expected) || !run.reached.is_some_and(is_as_stated) {
            let cause =
                format!("this run lacks a change to {} on {day}: recalculation gives other outputs", run.index());
            return Err(Disagreement::at(run.position(), cause));
        }
        Ok(())
    }

    fn check_direct(&mut self, run: &Run, expected: &[Output], recorded: &[&Envelope]) -> Result<(), Disagreement> {
        for (number, envelope) in recorded.iter().enumerate() {
            check_output(run, envelope, expected.get(number), None)?;
            self.levels += u64::from(envelope.kind == LEVEL);
        }
        Ok(())
    }
}

/// Returns the state in which each run ends a day, whether the run recorded that state or kept an earlier run's.
pub fn closing_states(runs: &[Run], day: NaiveDate, recorded: &[Envelope]) -> Result<States, Disagreement> {
    let days = closed_days(runs, day, recorded)?;
    Ok(days.iter().filter_map(|(run, outputs)| Some((*run, closing_state(outputs)?.clone()))).collect())
}

/// Returns, for each run that covers `day`, the outputs in force after that run, except the cadence levels.
fn closed_days(
    runs: &[Run],
    day: NaiveDate,
    recorded: &[Envelope],
) -> Result<Vec<(Position, Vec<Output>)>, Disagreement> {
    let mut published = PublishedDay::default();
    let mut days = Vec::new();
    for run_events in RunEvents::of_each(runs, recorded) {
        published.publish(&run_events, day)?;
        published.take(&run_events.direct)?;
        days.extend(run_events.run.covers(day).then(|| (run_events.run.position(), published.others.clone())));
    }
    Ok(days)
}

/// Checks that a restatement's `published_through` covers no held close. A restatement holds no close up to that date,
/// so such a close would be published without a release. `before` is the day just before the run came into force.
fn check_published_through(run: &Run, day: NaiveDate, before: &PublishedDay) -> Result<(), Disagreement> {
    let through = run.started.plan.published_through;
    match before.held_closes().find(|date| Some(*date) <= through) {
        Some(date) if run.covers(day) => Err(Disagreement::at(
            run.position(),
            format!("the run takes the {} close of {date} for published, although it was held", run.index()),
        )),
        _ => Ok(()),
    }
}

/// Checks that a restatement does not hold a close for review that licensees have already received.
fn check_nothing_taken_back(run: &Run, published: &[NaiveDate], after: &PublishedDay) -> Result<(), Disagreement> {
    match after.held_closes().find(|date| published.contains(date)) {
        Some(date) => Err(Disagreement::at(
            run.position(),
            format!("the run holds the {} close of {date}, although it had been published", run.index()),
        )),
        None => Ok(()),
    }
}

fn belongs_to_one_of(runs: &[Run], envelope: &Envelope) -> bool {
    match envelope.stream.job {
        Some(job) => runs.iter().any(|run| run.job == Some(job) && envelope.position < run.published.position),
        None => runs.first().is_some_and(|first| first.published.position < envelope.position),
    }
}

/// Checks that a run which replaces a published day has a `day_revised` event. Without one, the replaced levels would
/// still be served.
fn check_marked(run_events: &RunEvents<'_>, replaced_something: bool) -> Result<(), Disagreement> {
    match run_events.staged.first() {
        Some(first) if replaced_something && run_events.staged.iter().all(|envelope| envelope.kind != DAY_REVISED) => {
            Err(Disagreement::at(first.position, "the run replaces a published day, and does not say so"))
        }
        _ => Ok(()),
    }
}

/// Checks that `count` places from `first` are among those that the run's `run_published` event reserved. A level's
/// place determines its position.
fn check_places(run: &Run, envelope: &Envelope, first: Option<u64>, count: u64) -> Result<(), Disagreement> {
    let last = first.filter(|first| *first > 0).and_then(|first| first.checked_add(count)).map(|next| next - 1);
    if count > 0 && last.is_none_or(|last| last > run.places) {
        return Err(Disagreement::at(envelope.position, "the level has no place in its run's publication"));
    }
    Ok(())
}

fn check_output(
    run: &Run,
    envelope: &Envelope,
    expected: Option<&Output>,
    place: Option<u64>,
) -> Result<(), Disagreement> {
    let event = expected.map(|output| {
        let mut output = output.clone();
        if envelope.version == COMPACT_LEVEL_VERSION {
            output.omit_terms();
        }
        Event::from(Determined { place, ..Determined::new(run.index(), run.position(), output) })
    });
    let agrees = |event: &Event| {
        (event.kind(), event.applies_at(envelope.recorded_at)) == (&envelope.kind, envelope.applies_at)
            && event.payload() == envelope.payload
    };
    if event.as_ref().is_some_and(agrees) {
        return Ok(());
    }
    let found = Event::decode(envelope)?.summary();
    let recalculated = match event.map(|event| event.summary()) {
        None => "nothing".to_owned(),
        Some(summary) if summary == found => "the same from other terms".to_owned(),
        Some(summary) => summary,
    };
    let cause = format!("the log has \"{found}\", but recalculation gives \"{recalculated}\"");
    Err(Disagreement::at(envelope.position, cause))
}

fn lacks(run: &Run, missing: &Output) -> Disagreement {
    let summary = Event::from(Determined::new(run.index(), run.position(), missing.clone())).summary();
    Disagreement::at(run.position(), format!("this run lacks \"{summary}\""))
}
