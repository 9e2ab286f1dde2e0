//! Reads where a run left off, and calculates the rest of that UTC day.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate};
use engine::{Fault, IndexId, InstrumentId, Life, Output, Position, midnight};
use ledger::{Connection, read};
use record::{Run, Stream, Topic, Updates, closing_state, is_over};

use super::running::Running;
use crate::{
    Result,
    store::{
        NewestTerms, Snapshot,
        inputs::TicksByInstrument,
        published::openings_of,
        saved_states::{self, SavedState, Wanted},
    },
};

/// Where a run goes on: at the start of a UTC day, or from a state that was saved on that day at some position.
/// Points are ordered by day and then by the depth of the index in the graph, so parents go on before their children.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ResumePoint {
    pub day: NaiveDate,
    pub depth: usize,
    pub saved_through: Option<Position>,
}

impl ResumePoint {
    pub fn start_of(day: NaiveDate, depth: usize) -> Self {
        Self { day, depth, saved_through: None }
    }
}

/// What the database holds for a run's first unfinished day.
pub(super) struct Start {
    run: Run,
    day: NaiveDate,
    state: StartState,
    /// The number of outputs since that state that are already in the log.
    published: usize,
}

enum StartState {
    /// The state at the start of the day, or `None` on the first day of a new index.
    Opening(Option<engine::State>),
    Saved(Box<SavedState>),
}

pub(super) enum Calculated {
    PastDay(Box<UnpublishedDay>),
    DayInProgress(Box<Running>),
}

/// The outputs of a past day that are still to be published.
pub(super) struct UnpublishedDay {
    pub run: Run,
    pub day: NaiveDate,
    pub newest_terms: NewestTerms,
    pub outputs: Vec<Output>,
    /// Where the run goes on once the outputs are published, and with which inputs, or `None` if it has ended.
    pub next: Option<(ResumePoint, BTreeSet<InstrumentId>)>,
}

impl Start {
    /// Reads the start of each run, in the order of `runs`. An error of one run is returned as its cause.
    pub async fn of_each(
        connection: &mut Connection,
        snapshot: &Snapshot,
        runs: &[Run],
        point: ResumePoint,
    ) -> Result<Vec<std::result::Result<Self, String>>> {
        let day = point.day;
        let live = published_live(connection, runs, point).await?;
        let published_since = |run: &Run| live.get(&run.index()).map_or(0, |&count| count as usize);
        if point.saved_through.is_some() {
            let wanted = Vec::from_iter(runs.iter().map(|&run| Wanted::newest(run, day)));
            let mut saved = saved_states::load(connection, &wanted, snapshot.position).await?;
            let start = |&run: &Run| {
                let saved = saved.remove(&run.index()).filter(|saved| Some(saved.through) == point.saved_through);
                let state = StartState::Saved(Box::new(saved.ok_or("its saved state has changed")?));
                Ok(Self { run, day, state, published: published_since(&run) })
            };
            return Ok(runs.iter().map(start).collect());
        }
        let mut openings = openings_of(connection, snapshot.state.ledger_state(), runs, day).await?;
        let start = |&run: &Run| {
            let opening = openings.remove(&run.index()).transpose().map_err(|damage| damage.to_string())?;
            let by_job = run.reached.filter(|reached| reached.next_day == day).map_or(0, |reached| reached.outputs);
            Ok(Self { run, day, state: StartState::Opening(opening), published: by_job + published_since(&run) })
        };
        Ok(runs.iter().map(start).collect())
    }

    /// Calculates the day to its end if it is over, and otherwise up to its last tick.
    pub fn calculate(
        self,
        snapshot: &Snapshot,
        ticks: &TicksByInstrument,
        updates: &Updates,
    ) -> std::result::Result<Calculated, Fault> {
        let Self { run, day, state, published } = self;
        let facts = &snapshot.state.ledger_state().facts;
        let inputs = facts.latest().inputs_of(run.index());
        let ticks = ticks.of(&inputs);
        let (mut runner, mut newest_terms) = match state {
            StartState::Opening(opening) => (run.compact_runner(facts, day, opening)?, NewestTerms::default()),
            StartState::Saved(saved) => (run.restore(facts, saved.runner)?, saved.newest_terms),
        };
        updates.give(facts.latest(), run.index(), &mut runner);
        if !is_over(day, snapshot.head.recorded_at) {
            runner.updates_complete_through(snapshot.head.recorded_at);
            let mut outputs = Vec::new();
            run.feed(&mut runner, facts, &ticks, &mut outputs);
            let steps = ticks.in_order_of_time().count() + outputs.len() * inputs.len();
            let mut running = Running::new(run, runner, newest_terms, snapshot.position, outputs, published, facts);
            running.unsaved_steps = steps;
            return Ok(Calculated::DayInProgress(Box::new(running)));
        }
        let mut outputs = run.finish_day(runner, facts, &ticks, snapshot.head.stamp());
        let goes_on = closing_state(&outputs).is_some_and(|state| state.life == Life::Running);
        outputs
            .drain(..published.min(outputs.len()))
            .for_each(|output| newest_terms.note(facts.latest(), run.index(), &output));
        outputs.shrink_to_fit();
        let depth = snapshot.state.graph().depth(run.index());
        let next = goes_on.then(|| (ResumePoint::start_of(day + Days::new(1), depth), inputs));
        Ok(Calculated::PastDay(Box::new(UnpublishedDay { run, day, newest_terms, outputs, next })))
    }
}

/// Counts the outputs of a day that each run has published live since `point`.
async fn published_live(
    connection: &mut Connection,
    runs: &[Run],
    point: ResumePoint,
) -> Result<BTreeMap<IndexId, u64>> {
    let ResumePoint { day, saved_through, .. } = point;
    let by_stream = BTreeMap::from_iter(runs.iter().map(|run| (Stream::daily(Topic::Levels, run.index(), day), run)));
    let mut counts = BTreeMap::new();
    let mut partly_counted = Vec::new();
    for end in read::families(connection, &by_stream.keys().copied().collect()).await? {
        let Some(run) = by_stream.get(&end.stream) else { continue };
        // If the run came into force during the day, an earlier run may have published the first events of this stream.
        let replaced_at = Some(run.published.position).filter(|_| run.published.recorded_at >= midnight(day));
        match saved_through.or(replaced_at) {
            Some(after) => partly_counted.push((end, after)),
            None => _ = counts.insert(run.index(), end.length),
        }
    }
    let own = read::counts_after(connection, &partly_counted).await?;
    counts.extend(partly_counted.iter().zip(own).filter_map(|((end, _), count)| Some((end.stream.subject?, count))));
    Ok(counts)
}
