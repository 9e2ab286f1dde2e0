//! The launched indices, running. Nothing here is saved: after a restart, the day so far is replayed from the log.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use chrono::{NaiveDate, TimeDelta};
use engine::{IndexId, InstrumentId, Life, Outcome, Output, Position, RecordedTick, Runner, Time};
use foldhash::HashMap;
use ledger::read;
use record::{Run, Stream, Ticks, Topic};

use super::monitor::Monitor;
use crate::{
    Result, State,
    alerts::Concerns,
    determine::{frontiers, opening_of},
    intake::Late,
    state::Dependants,
    write::Write,
};

/// The monitor looks for silent feeds at least this often.
const MOST_IDLE: TimeDelta = TimeDelta::seconds(30);

#[derive(Default)]
pub(super) struct Live {
    /// Everything up to here has been taken into account.
    pub position: Position,
    pub next_due: Time,
    indices: Vec<Running>,
    /// The run that each launched index was last found in, whether or not it has ended.
    runs: BTreeMap<IndexId, Position>,
    /// For each instrument, the places in `indices` of those that follow it.
    routes: HashMap<InstrumentId, Vec<usize>>,
    /// What `routes` was made from.
    routed: Option<Arc<Dependants>>,
    monitor: Monitor,
    /// Late ticks that other processes recorded.
    late: Late,
}

struct Running {
    run: Run,
    runner: Runner,
    outputs: Vec<Output>,
    /// How many of the next outputs are in the log already.
    published: usize,
}

impl Running {
    fn index(&self) -> IndexId {
        self.run.started.plan.index
    }
}

impl Live {
    /// Takes in what other writers have recorded.
    pub async fn catch_up(&mut self, write: &mut Write<'_>) -> Result<()> {
        let (head, state) = (write.position(), write.state.clone());
        if head == self.position {
            return Ok(());
        }
        let connection = write.log.connection().await?;
        let days =
            self.indices.iter().map(|running| running.runner.day()).min().unwrap_or(NaiveDate::MAX)..=NaiveDate::MAX;
        // An index starts over from the log if it has a new run, or if another process has published for it.
        for end in read::daily_streams(
            connection,
            Topic::Levels,
            Vec::from_iter(self.indices.iter().map(Running::index)),
            days.clone(),
        )
        .await?
        {
            if let Some(index) = end.stream.subject.filter(|_| end.last_position > self.position) {
                self.runs.remove(&index);
            }
        }
        let launched = state
            .book
            .runs
            .values()
            .filter_map(|runs| runs.last())
            .filter(|run| run.started.plan.launched_at.is_some());
        let new_runs = Vec::from_iter(
            launched.filter(|run| self.runs.get(&run.started.plan.index) != Some(&run.stamp.position)).copied(),
        );
        if !new_runs.is_empty() {
            self.indices.retain(|running| new_runs.iter().all(|run| run.started.plan.index != running.index()));
            self.routed = None;
        }
        self.route(&state);
        let mut grown =
            read::daily_streams(connection, Topic::Ticks, Vec::from_iter(self.routes.keys().copied()), days).await?;
        grown.retain(|end| end.last_position > self.position);
        let mut late = std::mem::take(&mut self.late);
        self.receive(&state, &read::ticks(connection, &grown, self.position, head).await?, &mut late);
        self.late = late;
        self.resume(connection, &state, &new_runs, head).await
    }

    async fn resume(
        &mut self,
        connection: &mut sqlx::PgConnection,
        state: &State,
        runs: &[Run],
        head: Position,
    ) -> Result<()> {
        if runs.is_empty() {
            return Ok(());
        }
        let (frontiers, facts) = (frontiers(connection).await?, &state.book.facts);
        // Indices with the same inputs and day share one reading of the ticks.
        let mut groups: BTreeMap<(BTreeSet<InstrumentId>, NaiveDate), Vec<Run>> = BTreeMap::new();
        for run in runs {
            let index = run.started.plan.index;
            self.runs.insert(index, run.stamp.position);
            if let Some(frontier) = frontiers.get(&index).filter(|frontier| frontier.life == Life::Running) {
                groups.entry((state.view().inputs_of(index), frontier.next_day)).or_default().push(*run);
            }
        }
        for ((inputs, day), runs) in groups {
            let streams = read::daily_streams(connection, Topic::Ticks, inputs, day..=NaiveDate::MAX).await?;
            let ticks = Ticks::new(read::ticks(connection, &streams, 0, head).await?);
            self.monitor.recall(&ticks);
            for run in runs {
                let today =
                    read::named_streams(connection, &[Stream::daily(Topic::Levels, run.started.plan.index, day)])
                        .await?
                        .pop();
                let published = read::count_after(connection, today, run.stamp.position).await? as usize;
                let (opening, mut outputs) = (opening_of(connection, &run, day, head).await?, Vec::new());
                match run.resume(facts, day, opening, &ticks, &mut outputs) {
                    Ok(runner) => self.indices.push(Running { run, runner, outputs, published }),
                    Err(fault) => tracing::error!(index = %run.started.plan.index, %fault, "cannot resume"),
                }
            }
        }
        self.routed = None;
        Ok(())
    }

    fn route(&mut self, state: &State) {
        let dependants = state.dependants();
        if self.routed.as_ref().is_some_and(|routed| Arc::ptr_eq(routed, dependants)) {
            return;
        }
        let places = BTreeMap::from_iter(self.indices.iter().map(Running::index).zip(0..));
        let routes = dependants.iter().map(|(&instrument, indices)| {
            (instrument, Vec::from_iter(indices.iter().filter_map(|index| places.get(index).copied())))
        });
        self.routes = routes.filter(|(_, places)| !places.is_empty()).collect();
        self.routed = Some(Arc::clone(dependants));
    }

    /// Takes ticks that have just been recorded, in order of position.
    pub fn receive(&mut self, state: &State, ticks: &[RecordedTick], late: &mut Late) {
        self.route(state);
        for recorded in ticks {
            let Some(places) = self.routes.get(&recorded.tick.instrument) else { continue };
            self.monitor.observe(state, &recorded.tick);
            for &place in places {
                let running = &mut self.indices[place];
                if running.runner.receive(&state.book.facts, *recorded, &mut running.outputs) {
                    late.note(
                        recorded.tick.instrument,
                        recorded.tick.time.date_naive(),
                        recorded.stamp.position,
                        running.index(),
                    );
                }
            }
        }
    }

    /// Lets time pass up to `now`, and appends all that has been determined.
    pub async fn determine(&mut self, write: &mut Write<'_>, now: Time) -> Result<()> {
        write.log.set_time(now);
        let (stamp, state, mut determined) = (write.log.head().stamp(), write.state.clone(), Vec::new());
        for running in &mut self.indices {
            running.runner.pass_time(&state.book.facts, stamp, &mut running.outputs);
            running.published -= running.outputs.drain(..running.published.min(running.outputs.len())).count();
            if !running.outputs.is_empty() {
                determined.push((running.run, std::mem::take(&mut running.outputs)));
            }
        }
        let levels = determined
            .iter()
            .flat_map(|(_, outputs)| outputs)
            .filter(|output| matches!(output.outcome, Outcome::Level(_)));
        if let Some(oldest) = levels.clone().map(|output| output.time).min() {
            metrics::counter!("indexledger_levels_published_total").increment(levels.count() as u64);
            metrics::gauge!("indexledger_publication_lag_seconds").set((stamp.recorded_at - oldest).as_seconds_f64());
        }
        let mut concerns = Concerns::default();
        write.publish(determined, &mut concerns).await?;
        std::mem::take(&mut self.late).record(write).await?;
        let mut alerts = concerns.alerts(&write.state);
        alerts.extend(self.monitor.alerts(
            &state,
            self.indices.iter().map(|running| (running.index(), running.runner.calculation())),
            stamp.recorded_at,
        ));
        write.raise(alerts).await?;
        if self.indices.extract_if(.., |running| running.runner.is_finished()).count() > 0 {
            self.routed = None;
        }
        self.position = write.position();
        let due = self.indices.iter().map(|running| running.runner.next_due(&state.book.facts)).min();
        self.next_due = due.map_or(Time::MAX_UTC, |due| due.min(stamp.recorded_at + MOST_IDLE));
        Ok(())
    }
}
