//! Calculates new runs day by day. All runs advance together, so that each day's ticks are read once, and
//! each parent's updates are calculated once for all its children.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use chrono::{Days, NaiveDate};
use engine::{Facts, GRACE, IndexEvent, IndexId, InstrumentId, Life, Outcome, Output, Position, Runner, Stamp, State};
use ledger::{Connection, StreamEnd, read};
use record::{LedgerState, PublishedDay, Run, Ticks, Topic, Updates, closing_state};

use crate::{
    Error, Result,
    store::{
        ancestors::{Ancestors, Replay},
        inputs::Window,
        published::{frontiers, opening_of},
    },
};

/// One recalculated day of a run, with what is currently published for that day.
pub(crate) struct RecalculatedDay {
    pub run: Run,
    pub day: NaiveDate,
    pub outputs: Vec<Output>,
    pub published: PublishedDay,
    /// The runner to continue with, if this is the day in progress of a launched index.
    pub runner: Option<Runner>,
}

/// The progress of one run.
struct Cursor {
    run: Run,
    /// The state in which the next day begins, or `None` on the index's first day.
    opening: Option<State>,
    has_ended: bool,
}

pub(crate) struct Recalculator {
    ledger_state: Arc<LedgerState>,
    facts: Arc<Facts>,
    through: Position,
    cursors: Vec<Cursor>,
    tick_streams: BTreeMap<NaiveDate, Vec<StreamEnd>>,
    level_streams: BTreeMap<(NaiveDate, IndexId), Vec<StreamEnd>>,
    day: NaiveDate,
    next_cursor: usize,
    /// The ticks of `day`, which are read when a run first needs them.
    ticks: Option<Ticks>,
    /// The indices that have a child among the runs, or a later descendant.
    parents: BTreeSet<IndexId>,
    /// The parents' updates on `day`. The ancestors that no run recalculates are replayed when a run first needs them.
    updates: Option<Updates>,
    /// The runners of those ancestors, parents first, as of the last day that needed any.
    replayed: Vec<(IndexId, Runner)>,
}

/// Returns the last day of a backfill, or the day that was in progress when a launched run began.
fn last_day(run: &Run) -> NaiveDate {
    let plan = run.started.plan;
    plan.until.map_or(plan.from.max((run.stamp.recorded_at - GRACE).date_naive()), |until| until - Days::new(1))
}

impl RecalculatedDay {
    /// Returns an error if the day's outputs include a failed calculation.
    pub fn refuse_failure(&self) -> Result<()> {
        self.outputs.iter().try_for_each(|output| match &output.outcome {
            Outcome::Event(IndexEvent::Failed { cause }) => {
                Err(Error::Invalid(format!("cannot calculate {}: {cause}", self.run.index())))
            }
            _ => Ok(()),
        })
    }
}

/// Fails unless every parent has a history on all the days that its children are to be calculated for.
async fn check_ancestors_have_caught_up(
    connection: &mut Connection,
    ledger_state: &LedgerState,
    facts: &Facts,
    runs: &[Run],
) -> Result<()> {
    let view = facts.latest();
    let by_index = BTreeMap::from_iter(runs.iter().map(|run| (run.index(), run)));
    let frontiers = frontiers(connection, ledger_state, view.ancestors_of(by_index.keys().copied())).await?;
    for (&child, run) in &by_index {
        let needed = last_day(run);
        for parent in view.parents_named_in(view.definition(child)?.value) {
            let frontier = frontiers.get(&parent);
            let is_launched = ledger_state.launched_at(parent).is_some();
            let reaches = match (by_index.get(&parent), frontier) {
                (Some(own), _) => last_day(own) >= needed,
                // A child that is to begin on a parent only after that has stopped would never hear of it.
                (None, Some(frontier)) if frontier.life != Life::Running => {
                    let is_new = ledger_state.facts.latest().parents_of(child).iter().all(|own| *own != parent);
                    if is_new && frontier.next_day <= run.started.plan.from {
                        return Err(Error::Conflict(format!("{parent} has stopped, so {child} cannot be built on it")));
                    }
                    true
                }
                (None, Some(frontier)) if is_launched && frontier.next_day < needed => {
                    let cause =
                        format!("{child} needs {parent}, which a running server has yet to publish up to {needed}");
                    return Err(Error::Unavailable(cause));
                }
                (None, Some(frontier)) => is_launched || frontier.next_day > needed,
                (None, None) => false,
            };
            // A parent that takes the place of an underlying only later is not needed yet.
            if !reaches && view.parents_on(child, needed).contains(&parent) {
                return Err(Error::Conflict(format!(
                    "{child} needs the history of {parent} up to {needed}: backfill that first"
                )));
            }
        }
    }
    Ok(())
}

impl Recalculator {
    /// Prepares to calculate `runs`. `ledger_state` is the state at `through`, and `facts` are its facts plus those of
    /// the runs' decision.
    pub async fn begin(
        connection: &mut Connection,
        ledger_state: Arc<LedgerState>,
        facts: Arc<Facts>,
        runs: &[Run],
        through: Position,
    ) -> Result<Self> {
        let first = runs.iter().map(|run| run.started.plan.from).min().unwrap_or(NaiveDate::MAX);
        let parents = BTreeSet::from_iter(facts.latest().ancestors_of(runs.iter().map(Run::index)));
        check_ancestors_have_caught_up(connection, &ledger_state, &facts, runs).await?;
        let by_index = BTreeMap::from_iter(runs.iter().map(|run| (run.index(), run)));
        let parents_first = facts.latest().with_ancestors(runs.iter().map(Run::index));
        let mut cursors = Vec::new();
        for &run in parents_first.iter().filter_map(|index| by_index.get(index)) {
            let opening = opening_of(connection, &ledger_state, run, run.started.plan.from).await?;
            cursors.push(Cursor { run: *run, opening, has_ended: false });
        }
        let inputs: BTreeSet<InstrumentId> =
            runs.iter().flat_map(|run| facts.latest().inputs_of(run.index())).collect();
        let mut tick_streams = BTreeMap::<_, Vec<_>>::new();
        for end in read::daily_streams(connection, Topic::Ticks, inputs, first..=NaiveDate::MAX).await? {
            tick_streams.entry(end.stream.day.unwrap_or(first)).or_default().push(end);
        }
        let indices = Vec::from_iter(runs.iter().map(Run::index));
        let mut level_streams = BTreeMap::<_, Vec<_>>::new();
        for end in read::daily_streams(connection, Topic::Levels, indices, first..=NaiveDate::MAX).await? {
            if let Some(key) = end.stream.day.zip(end.stream.subject).filter(|_| ledger_state.is_in_force(end.stream)) {
                level_streams.entry(key).or_default().push(end);
            }
        }
        Ok(Self {
            ledger_state,
            facts,
            through,
            cursors,
            tick_streams,
            level_streams,
            day: first,
            next_cursor: 0,
            ticks: None,
            parents,
            updates: None,
            replayed: Vec::new(),
        })
    }

    /// Returns the runners of the ancestors that no run recalculates, parents first. They have reached the present if
    /// any run is launched.
    pub fn into_ancestors(self) -> Vec<(IndexId, Runner)> {
        self.replayed
    }

    /// Returns the total number of days that [`Self::next`] yields.
    pub fn days(&self) -> u64 {
        let days = |run: &Run| (last_day(run) - run.started.plan.from).num_days() + 1;
        self.cursors.iter().map(|cursor| days(&cursor.run).max(0) as u64).sum()
    }

    /// Returns the next recalculated day, ordered by day and then with parents first. A day after an index has ended
    /// has no outputs.
    pub async fn next(&mut self, connection: &mut Connection) -> Result<Option<RecalculatedDay>> {
        loop {
            let Some(&Cursor { run, .. }) = self.cursors.get(self.next_cursor) else {
                if self.cursors.iter().all(|cursor| last_day(&cursor.run) <= self.day) {
                    return Ok(None);
                }
                self.day = self.day + Days::new(1);
                self.next_cursor = 0;
                self.ticks = None;
                self.updates = None;
                continue;
            };
            self.next_cursor += 1;
            if (run.started.plan.from..=last_day(&run)).contains(&self.day) {
                return self.recalculate_day(connection, run, self.next_cursor - 1).await.map(Some);
            }
        }
    }

    async fn recalculate_day(
        &mut self,
        connection: &mut Connection,
        run: Run,
        cursor: usize,
    ) -> Result<RecalculatedDay> {
        tokio::task::coop::consume_budget().await;
        let day = self.day;
        let streams = self.level_streams.remove(&(day, run.index())).unwrap_or_default();
        let recorded = read::of_streams(connection, &streams, 0, self.through).await?;
        let published = PublishedDay::of(self.ledger_state.runs_of(run.index()), day, &recorded)?;
        let mut recalculated = RecalculatedDay { run, day, outputs: Vec::new(), published, runner: None };
        if self.cursors[cursor].has_ended {
            return Ok(recalculated);
        }
        let opening = self.cursors[cursor].opening.take();
        let is_in_progress = run.started.plan.until.is_none() && day == last_day(&run);
        let ticks = match self.ticks.take() {
            Some(ticks) => ticks,
            None => self.read_ticks(connection).await?,
        };
        let mut runner = run.compact_runner(&self.facts, day, opening)?;
        let mut updates = match self.updates.take() {
            Some(updates) => updates,
            None => self.replay_ancestors(connection, run.stamp).await?,
        };
        updates.give(self.facts.latest(), run.index(), &mut runner);
        runner.collect_updates(self.parents.contains(&run.index()));
        if is_in_progress {
            run.feed(&mut runner, &self.facts, &ticks, &mut recalculated.outputs);
            runner.pass_time(&self.facts, run.stamp, &mut recalculated.outputs);
            updates.collect(run.index(), &mut runner);
            recalculated.runner = Some(runner);
        } else {
            recalculated.outputs = run.run_day(&mut runner, &self.facts, &ticks, run.stamp);
            updates.collect(run.index(), &mut runner);
            let state = closing_state(&recalculated.outputs).filter(|state| state.life == Life::Running);
            self.cursors[cursor] = Cursor { run, opening: state.cloned(), has_ended: state.is_none() };
        }
        self.ticks = Some(ticks);
        self.updates = Some(updates);
        Ok(recalculated)
    }

    /// Replays the current day of the ancestors that no run recalculates on it, up to the time when the runs began.
    async fn replay_ancestors(&mut self, connection: &mut Connection, began: Stamp) -> Result<Updates> {
        if self.parents.is_empty() {
            return Ok(Updates::default());
        }
        let runs = self.cursors.iter().map(|cursor| &cursor.run);
        let active = runs.filter(|run| (run.started.plan.from..=last_day(run)).contains(&self.day));
        let active = BTreeSet::from_iter(active.map(Run::index));
        let mut ancestors = self.facts.latest().ancestors_of(active.iter().copied());
        ancestors.retain(|index| !active.contains(index));
        let replay = Replay::of_day(self.day, Stamp { position: self.through, ..began });
        let Ancestors { updates, runners } = replay.run(connection, &self.ledger_state, &ancestors).await?;
        self.replayed = runners;
        Ok(updates)
    }

    /// Reads the current day's ticks. A runner that continues live also gets later days' ticks, which wait for their
    /// time.
    async fn read_ticks(&self, connection: &mut Connection) -> Result<Ticks> {
        let carries_on = |Cursor { run, .. }: &Cursor| run.started.plan.until.is_none() && last_day(run) == self.day;
        let last = if self.cursors.iter().any(carries_on) { NaiveDate::MAX } else { self.day };
        let streams =
            Vec::from_iter(self.tick_streams.range(self.day..=last).flat_map(|(_, streams)| streams).copied());
        Ok(Ticks::new(Window::through(self.through).ticks(connection, &self.ledger_state, &streams).await?))
    }
}
