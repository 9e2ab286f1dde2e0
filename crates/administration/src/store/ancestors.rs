//! Replays one UTC day of the ancestors of some indices, to get the updates that those indices need.
//!
//! A parent's level at each tick is not recorded. It is calculated again, under the parent's own run and from the
//! parent's own recorded state, so it is the level that the parent had when it published.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use engine::{IndexId, Life, Position, Runner, Stamp, Time};
use ledger::Connection;
use record::{Disagreement, LedgerState, Run, Updates, is_over};

use super::{
    inputs::{TicksByInstrument, Window, ticks_of_days},
    published::{frontiers, openings_of},
    saved_states::{self, Wanted},
};
use crate::Result;

/// Which part of the ancestors' history to replay.
#[derive(Clone, Copy)]
pub(crate) struct Replay {
    pub day: NaiveDate,
    /// The ancestors' runs are those that were in force just before this time.
    pub runs_before: Time,
    /// The position at which the children's states were saved, if they go on from saved states.
    pub saved_through: Option<Position>,
    /// The replay takes every step of the day that is due by this position and time.
    pub through: Stamp,
}

/// The ancestors at the end of a replay.
#[derive(Default)]
pub(crate) struct Ancestors {
    pub updates: Updates,
    /// The runners, parents first. They can go on if the day is still in progress.
    pub runners: Vec<(IndexId, Runner)>,
}

impl Replay {
    /// Returns the replay of a whole day, under the runs that are in force now.
    pub fn of_day(day: NaiveDate, through: Stamp) -> Self {
        Self { day, runs_before: Time::MAX_UTC, saved_through: None, through }
    }

    /// Replays `ancestors`, which must be listed parents first. An ancestor that has no history on the day, or has
    /// ended before it, is left out.
    pub async fn run(
        self,
        connection: &mut Connection,
        ledger_state: &LedgerState,
        ancestors: &[IndexId],
    ) -> Result<Ancestors> {
        let Self { day, through, .. } = self;
        let mut replayed = Ancestors::default();
        if ancestors.is_empty() {
            return Ok(replayed);
        }
        let facts = &ledger_state.facts;
        let runs = self.runs(connection, ledger_state, ancestors).await?;
        let (mut runners, after) = match self.restored(connection, ledger_state, &runs).await? {
            Some(restored) => restored,
            None => (self.opened(connection, ledger_state, &runs).await?, 0),
        };
        let inputs = BTreeSet::from_iter(runs.iter().flat_map(|run| facts.latest().inputs_of(run.index())));
        let is_past = is_over(day, through.recorded_at);
        let days = day..=if is_past { day } else { NaiveDate::MAX };
        let window = Window { after, through: through.position };
        let ticks = TicksByInstrument::new(ticks_of_days(connection, ledger_state, inputs, days, window).await?);
        for run in runs {
            tokio::task::coop::consume_budget().await;
            let index = run.index();
            let Some(mut runner) = runners.remove(&index) else { continue };
            runner.collect_updates(true);
            if is_past {
                runner.stop_at_end_of_day();
            }
            replayed.updates.give(facts.latest(), index, &mut runner);
            run.feed(&mut runner, facts, &ticks.of(&facts.latest().inputs_of(index)), &mut Vec::new());
            runner.pass_time(facts, through, &mut Vec::new());
            replayed.updates.collect(index, &mut runner);
            replayed.runners.push((index, runner));
        }
        Ok(replayed)
    }

    async fn runs(
        self,
        connection: &mut Connection,
        ledger_state: &LedgerState,
        ancestors: &[IndexId],
    ) -> Result<Vec<Run>> {
        let frontiers = frontiers(connection, ledger_state, ancestors.iter().copied()).await?;
        let has_ended =
            |index| frontiers.get(&index).is_some_and(|own| own.life != Life::Running && own.next_day <= self.day);
        let runs = ancestors.iter().filter_map(|&index| ledger_state.run_on(index, self.day, self.runs_before));
        Ok(runs
            .filter(|run| ledger_state.replaced_at(run) < Time::MAX_UTC || !has_ended(run.index()))
            .copied()
            .collect())
    }

    /// Returns the runners as they were saved together with the children's, and the position at which that was. Returns
    /// `None` unless all of them were.
    async fn restored(
        self,
        connection: &mut Connection,
        ledger_state: &LedgerState,
        runs: &[Run],
    ) -> Result<Option<(BTreeMap<IndexId, Runner>, Position)>> {
        let Some(through) = self.saved_through else { return Ok(None) };
        let wanted = Vec::from_iter(runs.iter().map(|&run| Wanted::newest(run, self.day)));
        let mut saved = saved_states::load(connection, &wanted, self.through.position).await?;
        let runners = runs.iter().map(|run| {
            let saved = saved.remove(&run.index()).filter(|saved| saved.through == through)?;
            Some((run.index(), run.restore(&ledger_state.facts, saved.runner).ok()?))
        });
        Ok(Option::from_iter(runners).map(|runners| (runners, through)))
    }

    /// Returns the runners at the start of the day.
    async fn opened(
        self,
        connection: &mut Connection,
        ledger_state: &LedgerState,
        runs: &[Run],
    ) -> Result<BTreeMap<IndexId, Runner>> {
        let mut openings = openings_of(connection, ledger_state, runs, self.day).await?;
        let mut runners = BTreeMap::new();
        for run in runs {
            let opening = match openings.remove(&run.index()).transpose() {
                Ok(opening) => opening,
                // The frontier says nothing about a run that has been replaced, which may have ended before this day.
                Err(_) if ledger_state.replaced_at(run) < Time::MAX_UTC => continue,
                Err(damage) => return Err(damage.into()),
            };
            let runner = run.compact_runner(&ledger_state.facts, self.day, opening);
            runners.insert(run.index(), runner.map_err(|fault| Disagreement::at(run.position(), fault))?);
        }
        Ok(runners)
    }
}
