//! Resumes runs from the log, one UTC day and only a few runs at a time. Catching up therefore uses the same memory
//! however long the downtime was, and however many indices there are.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use chrono::NaiveDate;
use engine::{IndexId, InstrumentId, Life, Output, Time};
use ledger::Connection;
use rayon::prelude::*;
use record::{AlertKind, AlertRaised, Run, Updates, is_over};

use super::{
    running::Running,
    start::{Calculated, ResumePoint, Start, UnpublishedDay},
};
use crate::{
    Result,
    error::separate_damage,
    service::monitor::Monitor,
    store::{
        NewestTerms, Snapshot, alert,
        ancestors::Replay,
        inputs::{TicksByInstrument, Window, ticks_of_days},
        last_prices::last_prices,
        published::frontiers,
        saved_states::{self, Wanted},
    },
};

/// The number of runs whose states and output counts are read together, on the day in progress.
const RUNS_PER_BATCH: usize = 250;
/// Runs with different inputs share one read of the day's ticks so far, up to this many instruments.
const MAX_SHARED_INPUTS: usize = 200;

/// A resume point and a set of inputs. The runs in one group need the same ticks.
type Group = (ResumePoint, BTreeSet<InstrumentId>);

#[derive(Default)]
pub(super) struct Backlog {
    waiting: BTreeMap<Group, Vec<Run>>,
    unpublished: VecDeque<UnpublishedDay>,
    /// An alert for each run that could not be resumed. Such a run stays stopped until a restart or a restatement.
    pub failures: Vec<AlertRaised>,
    /// The indices of those runs. Their descendants cannot be resumed either.
    stopped: BTreeSet<IndexId>,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.unpublished.is_empty()
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn outputs(&self) -> usize {
        self.unpublished.iter().map(|unpublished| unpublished.outputs.len()).sum()
    }

    /// Returns the indices that are not running: those that are still to be resumed, and those that could not be.
    pub fn indices(&self) -> impl Iterator<Item = IndexId> {
        let runs = self.waiting.values().flatten().chain(self.unpublished.iter().map(|unpublished| &unpublished.run));
        runs.map(Run::index).chain(self.stopped.iter().copied())
    }

    pub fn forget(&mut self, indices: &BTreeSet<IndexId>) {
        self.stopped.retain(|index| !indices.contains(index));
        self.unpublished.retain(|unpublished| !indices.contains(&unpublished.run.index()));
        self.waiting.retain(|_, runs| {
            runs.retain(|run| !indices.contains(&run.index()));
            !runs.is_empty()
        });
    }

    /// Queues each run that has not ended at its first unfinished day.
    pub async fn add(&mut self, connection: &mut Connection, snapshot: &Snapshot, runs: &[Run]) -> Result<()> {
        let ledger_state = snapshot.state.ledger_state();
        for runs in runs.chunks(10 * RUNS_PER_BATCH) {
            let frontiers = frontiers(connection, ledger_state, Vec::from_iter(runs.iter().map(Run::index))).await?;
            let unfinished = runs.iter().filter_map(|&run| {
                let frontier = frontiers.get(&run.index()).filter(|frontier| frontier.life == Life::Running)?;
                Some(Wanted::newest(run, frontier.next_day))
            });
            let unfinished = Vec::from_iter(unfinished);
            let saved = saved_states::find(connection, &unfinished, snapshot.position).await?;
            for Wanted { run, day, .. } in unfinished {
                let depth = snapshot.state.graph().depth(run.index());
                let saved_through = saved.get(&run.index()).map(|found| found.through);
                self.queue(snapshot, ResumePoint { day, depth, saved_through }, run);
            }
        }
        Ok(())
    }

    fn queue(&mut self, snapshot: &Snapshot, point: ResumePoint, run: Run) {
        self.waiting.entry((point, snapshot.state.view().inputs_of(run.index()))).or_default().push(run);
    }

    /// Removes and returns the next runs that share one read of the ticks. Whole days are large, so for a past day these
    /// are only the runs with the same inputs.
    fn take_next(&mut self, now: Time) -> Option<(ResumePoint, Vec<Run>)> {
        // A child's day needs the state in which its parents ended the day before, and that has to be in the log.
        let (first, _) = self.waiting.keys().next()?;
        if first.depth > 0 && self.unpublished.iter().any(|unpublished| unpublished.day < first.day) {
            return None;
        }
        let ((point, inputs), mut runs) = self.waiting.pop_first()?;
        let mut input_count = inputs.len();
        while let Some(next) =
            self.waiting.first_entry().filter(|next| next.key().0 == point && !is_over(point.day, now))
        {
            input_count += next.key().1.len();
            if point.saved_through.is_none() && input_count > MAX_SHARED_INPUTS {
                break;
            }
            runs.extend(next.remove());
        }
        Some((point, runs))
    }

    /// Calculates waiting runs until they have about `capacity` outputs to publish. Returns the runs that have reached
    /// the day in progress.
    pub async fn resume_waiting(
        &mut self,
        connection: &mut Connection,
        snapshot: &Snapshot,
        monitor: &mut Monitor,
        mut capacity: usize,
    ) -> Result<Vec<Running>> {
        let mut resumed = Vec::new();
        connection.set_deadline(ledger::READ_DEADLINE);
        while capacity > 0
            && let Some((point, mut runs)) = self.take_next(snapshot.head.recorded_at)
        {
            self.stop_orphans(snapshot, point, &mut runs);
            let (ticks, updates) =
                match separate_damage(read_inputs(connection, snapshot, monitor, point, &runs).await)? {
                    Ok(inputs) => inputs,
                    Err(_) => {
                        self.report_damaged_ticks(connection, snapshot, monitor, point, runs).await?;
                        continue;
                    }
                };
            let is_past = is_over(point.day, snapshot.head.recorded_at);
            let batch_size = if is_past { rayon::current_num_threads() } else { RUNS_PER_BATCH };
            while capacity > 0 && !runs.is_empty() {
                let batch = runs.split_off(runs.len().saturating_sub(batch_size));
                let starts = Start::of_each(connection, snapshot, &batch, point).await?;
                let calculate = |start: std::result::Result<Start, String>| {
                    start?.calculate(snapshot, &ticks, &updates).map_err(|fault| fault.to_string())
                };
                for (run, calculated) in
                    batch.into_iter().zip(starts.into_par_iter().map(calculate).collect::<Vec<_>>())
                {
                    let outputs = match calculated {
                        Ok(Calculated::PastDay(day)) => self.unpublished.push_back_mut(*day).outputs.len(),
                        Ok(Calculated::DayInProgress(running)) => resumed.push_mut(*running).outputs.len(),
                        Err(cause) => {
                            self.give_up(snapshot, point, run, &cause);
                            0
                        }
                    };
                    capacity = capacity.saturating_sub(outputs);
                }
            }
            runs.into_iter().for_each(|run| self.queue(snapshot, point, run));
        }
        Ok(resumed)
    }

    /// Removes and stops the runs that have a parent which could not be resumed.
    fn stop_orphans(&mut self, snapshot: &Snapshot, point: ResumePoint, runs: &mut Vec<Run>) {
        runs.retain(|run| {
            let parents = snapshot.state.graph().parents(run.index());
            let stopped = parents.iter().find(|parent| self.stopped.contains(parent));
            stopped.inspect(|parent| self.stop(run, point.day, &format!("its parent {parent} has stopped"))).is_none()
        });
    }

    fn stop(&mut self, run: &Run, day: NaiveDate, cause: &dyn std::fmt::Display) {
        self.stopped.insert(run.index());
        self.failures.push(cannot_resume(run, day, cause));
    }

    /// Stops the runs that need a damaged tick, and queues the others again.
    async fn report_damaged_ticks(
        &mut self,
        connection: &mut Connection,
        snapshot: &Snapshot,
        monitor: &mut Monitor,
        point: ResumePoint,
        runs: Vec<Run>,
    ) -> Result<()> {
        for run in runs {
            match separate_damage(read_inputs(connection, snapshot, monitor, point, &[run]).await)? {
                Ok(_) => self.queue(snapshot, point, run),
                Err(damage) => self.give_up(snapshot, point, run, &damage),
            }
        }
        Ok(())
    }

    /// Replays a run's day if its saved state was of no use, and otherwise stops the run.
    fn give_up(&mut self, snapshot: &Snapshot, point: ResumePoint, run: Run, cause: &dyn std::fmt::Display) {
        match point.saved_through {
            Some(_) => self.queue(snapshot, ResumePoint::start_of(point.day, point.depth), run),
            None => self.stop(&run, point.day, cause),
        }
    }

    /// Passes up to `most` outputs to `take`. Those outputs must be in the log before any more runs are resumed.
    pub fn drain(&mut self, mut most: usize, mut take: impl FnMut(&Run, &mut NewestTerms, Output)) {
        while let Some(UnpublishedDay { run, newest_terms, outputs, next, .. }) = self.unpublished.front_mut() {
            let count = outputs.len().min(most);
            outputs.drain(..count).for_each(|output| take(run, newest_terms, output));
            most -= count;
            if !outputs.is_empty() {
                return;
            }
            if let Some(group) = next.take() {
                self.waiting.entry(group).or_default().push(*run);
            }
            self.unpublished.pop_front();
        }
    }
}

fn cannot_resume(run: &Run, day: NaiveDate, cause: &dyn std::fmt::Display) -> AlertRaised {
    let index = run.index();
    let message = format!(
        "{index} has stopped, because it cannot be resumed on {day}: {cause}. Run `indexledger verify`, restore the \
         events that it names from a backup, and restart the server"
    );
    alert(AlertKind::CannotResume, index, format!("run {} on {day}", run.position()), vec![index], message)
}

/// Reads the ticks that some runs need from `point` on, and shows them to the monitor. Returns them with the updates of
/// the runs' parents.
async fn read_inputs(
    connection: &mut Connection,
    snapshot: &Snapshot,
    monitor: &mut Monitor,
    point: ResumePoint,
    runs: &[Run],
) -> Result<(TicksByInstrument, Updates)> {
    let state = &snapshot.state;
    let inputs = BTreeSet::from_iter(runs.iter().flat_map(|run| state.view().inputs_of(run.index())));
    let is_past = is_over(point.day, snapshot.head.recorded_at);
    let days = point.day..=if is_past { point.day } else { NaiveDate::MAX };
    let window = Window { after: point.saved_through.unwrap_or(0), through: snapshot.position };
    let ticks = ticks_of_days(connection, state.ledger_state(), inputs.clone(), days, window).await?;
    let mut by_time = Vec::from_iter(ticks.iter().map(|recorded| &recorded.tick));
    by_time.sort_by_key(|tick| tick.time);
    monitor.restore(state, by_time.into_iter());
    if !is_past {
        let silent = Vec::from_iter(inputs.into_iter().filter(|&input| !monitor.has_feed(input)));
        let earlier = separate_damage(last_prices(connection, state, silent, snapshot.head.recorded_at).await)?;
        monitor.restore(state, earlier.unwrap_or_default().values().map(|(_, tick)| tick));
    }
    let replay = Replay { saved_through: point.saved_through, ..Replay::of_day(point.day, snapshot.head.stamp()) };
    let ancestors = state.view().ancestors_of(runs.iter().map(Run::index));
    let updates = replay.run(connection, state.ledger_state(), &ancestors).await?.updates;
    Ok((TicksByInstrument::new(ticks), updates))
}
