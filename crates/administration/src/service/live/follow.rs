//! Applies to the live indices what other writers have recorded: their ticks, their new runs and their levels.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use chrono::TimeDelta;
use engine::{IndexId, Position, Time};
use ledger::{Connection, StreamEnd};
use record::{JobKind, Run, Topic};

use super::{CatchUp, Live, MAX_OUTPUTS_PER_COMMIT, running::Running};
use crate::{
    Result,
    determine::{Handover, ReadyRunner},
    progress::on_worker_thread,
    store::{Snapshot, Store, Write, inputs::Window},
};

/// No further run is resumed from the log while this many outputs wait to be published.
const MAX_PENDING_OUTPUTS: usize = 4 * MAX_OUTPUTS_PER_COMMIT;
/// A runner that is this far behind is replayed through the backlog. Otherwise its next tick would make it determine
/// all of its overdue outputs at once.
const FAR_BEHIND: TimeDelta = TimeDelta::minutes(5);
/// The most positions that the writer catches up with while it holds the head lock, if they include ticks.
const MAX_POSITIONS_UNDER_LOCK: Position = 50_000;

/// The changes by other writers that affect live indices.
#[derive(Default)]
struct Changes {
    ticks: Vec<StreamEnd>,
    /// New runs whose jobs have left a runner ready.
    handed_over: Vec<Run>,
    /// Runs to replay from the log: the other new runs, those that another process has published for, and those far
    /// behind.
    to_replay: Vec<Run>,
}

impl Changes {
    fn is_brief(&self) -> bool {
        self.to_replay.is_empty() && self.ticks.iter().all(|end| end.stream.job.is_none())
    }
}

impl Live {
    /// Without holding the head lock: applies what other writers have recorded, resumes waiting runs, and does the work
    /// that the last commit deferred.
    pub async fn follow(mut self, store: &Store, handover: &Arc<Handover>) -> Result<Self> {
        let snapshot = store.snapshot();
        if (snapshot.generation, snapshot.position) > self.seen() {
            self = self.follow_others(store, snapshot.clone(), Arc::clone(handover)).await?;
        }
        if self.backlog.has_waiting() {
            let mut connection = store.reserved_connection().await?;
            let snapshot = snapshot.clone();
            self =
                on_worker_thread(async move { self.resume_waiting(&mut connection, &snapshot).await.map(|()| self) })
                    .await?;
        }
        if !self.has_deferred_work {
            return Ok(self);
        }
        on_worker_thread(async move {
            self.do_due_work(&snapshot.state, snapshot.head.stamp());
            Ok(self)
        })
        .await
    }

    async fn follow_others(mut self, store: &Store, snapshot: Snapshot, handover: Arc<Handover>) -> Result<Self> {
        if snapshot.generation != self.generation {
            self = Self { generation: snapshot.generation, ..Self::default() };
        }
        let mut connection = store.reserved_connection().await?;
        let changes = self.read_changes(&mut connection, &snapshot, &handover).await?;
        let is_brief = changes.is_brief();
        let applying =
            async move { self.apply_changes(&mut connection, &snapshot, changes, &handover).await.map(|()| self) };
        if is_brief { applying.await } else { on_worker_thread(applying).await }
    }

    async fn resume_waiting(&mut self, connection: &mut Connection, snapshot: &Snapshot) -> Result<()> {
        let capacity = MAX_PENDING_OUTPUTS.saturating_sub(self.backlog.outputs() + self.runners.count_outputs());
        for running in self.backlog.resume_waiting(connection, snapshot, &mut self.monitor, capacity).await? {
            self.add(running, snapshot);
        }
        self.next_due = Time::MIN_UTC;
        Ok(())
    }

    /// Applies the events committed while the writer waited for the head lock, unless that would hold the lock too
    /// long.
    pub async fn follow_briefly(&mut self, write: &mut Write<'_>, handover: &Handover) -> Result<CatchUp> {
        let snapshot = write.before().clone();
        if (snapshot.generation, snapshot.position) == self.seen() {
            return Ok(CatchUp::CaughtUp);
        }
        if snapshot.generation != self.generation {
            return Ok(CatchUp::TooFarBehind);
        }
        let connection = write.log.read_connection().await?;
        let changes = self.read_changes(connection, &snapshot, handover).await?;
        if !changes.is_brief()
            || (!changes.ticks.is_empty() && snapshot.position - self.position > MAX_POSITIONS_UNDER_LOCK)
        {
            return Ok(CatchUp::TooFarBehind);
        }
        self.apply_changes(connection, &snapshot, changes, handover).await.map(|()| CatchUp::CaughtUp)
    }

    async fn read_changes(
        &self,
        connection: &mut Connection,
        snapshot: &Snapshot,
        handover: &Handover,
    ) -> Result<Changes> {
        let state = &snapshot.state;
        let ledger_state = state.ledger_state();
        let is_launched = |run: &&Run| run.started.plan.launched_at.is_some();
        if self.position == 0 {
            let current = ledger_state.runs.values().filter_map(|runs| runs.last());
            return Ok(Changes { to_replay: current.filter(is_launched).copied().collect(), ..Changes::default() });
        }
        let window = Window { after: self.position, through: snapshot.position };
        let mut streams = window.streams(connection, ledger_state, |job| job.kind == JobKind::Import).await?;
        let of_topic = |topic| {
            streams
                .iter()
                .filter(move |end| end.stream.topic == topic)
                .filter_map(|end| Some((end.stream.subject?, end)))
        };
        let mut published_elsewhere = BTreeMap::<IndexId, Position>::new();
        for (index, end) in of_topic(Topic::Levels) {
            let last = published_elsewhere.entry(index).or_default();
            *last = end.last_position.max(*last);
        }
        let ticking =
            BTreeSet::from_iter(of_topic(Topic::Ticks).flat_map(|(instrument, _)| state.dependants_of(instrument)));
        let long_ago = snapshot.head.recorded_at - FAR_BEHIND;
        let (overtaken, staying): (Vec<&Running>, Vec<&Running>) =
            (ticking.into_iter().filter_map(|&index| self.runners.get(index)))
                .partition(|running| running.runner.next_due(&ledger_state.facts) < long_ago);
        let overtaken = BTreeSet::from_iter(overtaken.iter().map(|running| running.run.index()));

        let mut changes = Changes::default();
        let with_new_runs = of_topic(Topic::Runs).map(|(index, _)| index);
        let candidates =
            BTreeSet::from_iter(with_new_runs.chain(published_elsewhere.keys().chain(&overtaken).copied()));
        for run in candidates.into_iter().filter_map(|index| ledger_state.current_run(index)).filter(is_launched) {
            let is_new = self.runs.get(&run.index()) != Some(&run.position());
            let is_touched = published_elsewhere.get(&run.index()).is_some_and(|last| *last > run.published.position);
            if is_new && !is_touched && handover.has(run) {
                changes.handed_over.push(*run);
            } else if is_new || is_touched || overtaken.contains(&run.index()) {
                changes.to_replay.push(*run);
            }
        }
        self.replay_connected(snapshot, &mut changes);
        let first_day = staying.iter().map(|running| running.runner.day());
        let first_day = first_day.chain(changes.handed_over.iter().filter_map(|run| Some(run.reached?.next_day))).min();
        let is_followed =
            |instrument| state.dependants_of(instrument).iter().any(|&index| ledger_state.launched_at(index).is_some());
        streams.retain(|end| end.stream.topic == Topic::Ticks && first_day.is_some() && end.stream.day >= first_day);
        streams.retain(|end| end.stream.subject.is_some_and(is_followed));
        Ok(Changes { ticks: streams, ..changes })
    }

    /// A child can run only while its parents do, so indices that depend on each other are replayed together.
    fn replay_connected(&self, snapshot: &Snapshot, changes: &mut Changes) {
        let (graph, ledger_state) = (snapshot.state.graph(), snapshot.state.ledger_state());
        if changes.to_replay.is_empty() && changes.handed_over.is_empty() {
            return;
        }
        let handed_over = graph.with_connected(changes.handed_over.iter().map(Run::index).collect());
        let waiting = self.backlog.indices().filter(|index| handed_over.contains(index));
        let is_connected = |index: &IndexId| !graph.parents(*index).is_empty() || !graph.children(*index).is_empty();
        let replayed = changes.to_replay.iter().map(Run::index).chain(waiting.filter(is_connected));
        let connected = graph.with_connected(replayed.collect());
        changes.handed_over.retain(|run| !connected.contains(&run.index()));
        let runs = connected.into_iter().filter_map(|index| ledger_state.current_run(index));
        changes.to_replay = runs.filter(|run| run.started.plan.launched_at.is_some()).copied().collect();
    }

    async fn apply_changes(
        &mut self,
        connection: &mut Connection,
        snapshot: &Snapshot,
        mut changes: Changes,
        handover: &Handover,
    ) -> Result<()> {
        let state = &snapshot.state;
        let mut ready =
            BTreeMap::from_iter(changes.handed_over.iter().filter_map(|run| Some((run.index(), handover.take(run)?))));
        if ready.len() < changes.handed_over.len() {
            changes.to_replay.extend(changes.handed_over.extract_if(.., |run| !ready.contains_key(&run.index())));
            self.replay_connected(snapshot, &mut changes);
        }
        let Changes { ticks, handed_over, to_replay } = changes;
        let replaced = BTreeSet::from_iter(handed_over.iter().chain(&to_replay).map(Run::index));
        if !replaced.is_empty() {
            replaced.iter().for_each(|&index| self.runners.remove(index));
            self.backlog.forget(&replaced);
        }
        for run in handed_over {
            let Some(ReadyRunner { runner, newest_terms, position, .. }) = ready.remove(&run.index()) else { continue };
            let mut running =
                Running::new(run, runner, newest_terms, position, Vec::new(), 0, &state.ledger_state().facts);
            running.unsaved_steps = run.reached.map_or(0, |reached| reached.outputs) * running.weight();
            self.add(running, snapshot);
        }
        let window = Window { after: self.position, through: snapshot.position };
        let ticks = window.ticks(connection, state.ledger_state(), &ticks).await?;
        let mut late = std::mem::take(&mut self.late);
        self.receive(state, &ticks, &mut late);
        self.late = late;
        self.runs.extend(to_replay.iter().map(|run| (run.index(), run.position())));
        self.backlog.add(connection, snapshot, &to_replay).await?;
        // Any new fact may be the one that a close was waiting for.
        if !ticks.is_empty() || !replaced.is_empty() || snapshot.news > self.position {
            self.next_due = Time::MIN_UTC;
        }
        if self.position == 0 {
            self.woken_through = snapshot.position;
        }
        self.position = snapshot.position;
        Ok(())
    }

    fn add(&mut self, running: Running, snapshot: &Snapshot) {
        self.monitor.watch(&snapshot.state, running.run.index(), snapshot.head.recorded_at);
        self.runs.insert(running.run.index(), running.run.position());
        self.runners.add(running);
    }
}
