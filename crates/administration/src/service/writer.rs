//! The live writer of a server. Requests that wait together, and the levels that they cause, go into one commit.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use engine::Time;
use record::Receipt;
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc, oneshot, watch},
    task::JoinSet,
};

use super::{
    health::{Failure, Health},
    live::{CatchUp, Live},
};
use crate::{
    Error, Result,
    determine::Handover,
    intake::{Group, Parsed},
    progress::on_worker_thread,
    store::{Arrival, ClockMove, Snapshot, Store, Write},
};

const MAX_REQUESTS_PER_COMMIT: usize = 256;
/// No further request is added to a commit once it has this many rows.
const MAX_ROWS_PER_COMMIT: usize = 20_000;

/// After waiting this long for the head lock, the writer reports the delay and goes on waiting.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_WAIT_FOR_ELECTION: Duration = Duration::from_millis(500);
const PROBE_DEADLINE: Duration = Duration::from_secs(2);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);
/// The pause between steps while a waiting input elsewhere holds the log's time back.
const PAUSE_FOR_CLOCK: Duration = Duration::from_millis(20);
/// How often an idle writer wakes, so that it notices when another task has failed and can show that writes work.
const IDLE_WAKE_INTERVAL: Duration = Duration::from_secs(1);
/// How long market data stays queued while writes fail.
const MAX_WAIT_WHILE_FAILING: Duration = Duration::from_secs(10);
/// How long market data stays queued while another session holds the head lock.
const MAX_WAIT_WHILE_LOCKED: Duration = Duration::from_secs(120);

pub(super) struct Request {
    /// The market data to record. Without any, the request only waits until everything due has been determined.
    pub data: Option<Data>,
    pub reply: oneshot::Sender<Result<Receipt>>,
}

pub(super) struct Data {
    pub parsed: Parsed,
    pub arrival: Arrival,
    pub _permit: OwnedSemaphorePermit,
}

/// Whether a commit has determined everything that is due, which is what a request without data waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum DueWork {
    Done,
    Remaining,
}

pub(super) struct Writer {
    store: Store,
    health: Arc<Health>,
    handover: Arc<Handover>,
    is_leader: watch::Receiver<bool>,
    /// The live indices. They are absent on a follower and after a failure, and are then rebuilt from the log.
    live: Option<Live>,
    /// The requests that have been dequeued and not answered. They keep their arrival times if a commit fails.
    pending: VecDeque<Request>,
    /// The number of requests still to be tried one at a time, to find the one that the database rejects.
    suspects: usize,
    /// The task that is saving the states of the live indices, if one is.
    saving: JoinSet<()>,
}

impl Failure {
    /// Returns whether the failure has lasted so long that market data is refused rather than kept waiting.
    pub(super) fn is_lasting(&self) -> bool {
        self.since.elapsed() > if self.is_locked_out { MAX_WAIT_WHILE_LOCKED } else { MAX_WAIT_WHILE_FAILING }
    }
}

pub(super) fn cannot_write() -> Error {
    Error::Unavailable("the log could not be written; sending the same data again is safe".to_owned())
}

impl Writer {
    pub fn new(store: Store, health: Arc<Health>, handover: Arc<Handover>, is_leader: watch::Receiver<bool>) -> Self {
        Self {
            store,
            health,
            handover,
            is_leader,
            live: None,
            pending: VecDeque::new(),
            suspects: 0,
            saving: JoinSet::new(),
        }
    }

    pub async fn run(mut self, queue: &mut mpsc::Receiver<Request>) {
        // Only the leader can tell a feed that its ticks were late or withheld, so the first ones wait for the election.
        if !*self.is_leader.borrow() {
            _ = tokio::time::timeout(MAX_WAIT_FOR_ELECTION, self.is_leader.changed()).await;
        }
        loop {
            self.wait_for_work(queue).await;
            self.health.begin_step();
            match self.step().await {
                Ok(()) => self.health.end_step(),
                Err(error) => self.recover(error, queue).await,
            }
        }
    }

    async fn wait_for_work(&mut self, queue: &mut mpsc::Receiver<Request>) {
        let leads = *self.is_leader.borrow_and_update();
        let mut arrived = Vec::new();
        if self.pending.is_empty() && self.health.failure().is_none() {
            let (due, seen) = self.live.as_ref().map_or((Time::MIN_UTC, (0, 0)), |live| (live.next_due, live.seen()));
            let mut snapshots = self.store.subscribe();
            let has_moved = async { drop(snapshots.wait_for(|log| (log.generation, log.position) > seen).await) };
            tokio::select! {
                biased;
                _ = queue.recv_many(&mut arrived, MAX_REQUESTS_PER_COMMIT) => {}
                _ = self.is_leader.changed() => {}
                () = self.store.config().clock.sleep_until(due), if leads => {}
                () = has_moved, if leads => {}
                () = tokio::time::sleep(IDLE_WAKE_INTERVAL) => {}
            }
        }
        self.pending.extend(arrived);
        let capacity = MAX_REQUESTS_PER_COMMIT.saturating_sub(self.pending.len());
        self.pending.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(capacity));
    }

    async fn step(&mut self) -> Result<()> {
        let failure = self.health.failure();
        if failure.as_ref().is_some_and(|failure| !failure.is_locked_out) {
            self.probe().await?;
        }
        self.store.check_clock().await?;
        let leads = *self.is_leader.borrow();
        let mut live = match self.live.take() {
            kept if leads => Some(kept.unwrap_or_default().follow(&self.store, &self.handover).await?),
            _ => None,
        };
        let asked_at = self.store.now();
        let is_due = live.as_ref().is_some_and(|live| live.next_due <= asked_at);
        if self.pending.is_empty() && !is_due && failure.is_none() {
            self.live = live;
            return Ok(());
        }

        let group = self.group();
        let numbers = Vec::from_iter(self.data(group).map(|data| data.arrival.number));
        let store = self.store.clone();
        let mut write = match store.lock(LOCK_TIMEOUT, |number| numbers.contains(&number)).await {
            Ok(write) => write,
            Err(error) => {
                self.live = live;
                return Err(error);
            }
        };
        if let Some(following) = &mut live
            && following.follow_briefly(&mut write, &self.handover).await? == CatchUp::TooFarBehind
        {
            self.live = live;
            return Ok(write.log.roll_back().await?);
        }
        let answers = self.record(&mut write, group, live.as_mut()).await?;
        let is_held_back = answers.len() >= group && write.move_clock(asked_at) == ClockMove::HeldBack;
        if let Some(live) = &mut live {
            live.determine(&mut write, &self.health).await?;
        }
        let committed = write.commit().await?;

        let is_behind = live.as_ref().is_some_and(|live| live.is_behind);
        self.answer(answers, if is_held_back || is_behind { DueWork::Remaining } else { DueWork::Done });
        self.live = live;
        self.save_states(committed);
        if is_held_back && numbers.is_empty() {
            tokio::time::sleep(PAUSE_FOR_CLOCK).await;
        }
        Ok(())
    }

    /// Saves the states of the live indices in the background, if that is due and the last ones have been saved.
    fn save_states(&mut self, committed: Snapshot) {
        while self.saving.try_join_next().is_some() {}
        let Some(live) = self.live.as_mut().filter(|_| self.saving.is_empty()) else { return };
        let states = live.take_states(&committed.state, committed.head.recorded_at);
        if states.is_empty() {
            return;
        }
        let store = self.store.clone();
        self.saving.spawn(async move {
            if let Err(error) = on_worker_thread(async move { store.save_states(&committed, states).await }).await {
                tracing::warn!(%error, "the states of the live indices could not be saved, so a restart takes longer");
            }
        });
    }

    /// Returns how many of the pending requests go into the next commit.
    fn group(&self) -> usize {
        let mut rows = 0;
        let fitting = self.pending.iter().take_while(|request| {
            let fits = rows < MAX_ROWS_PER_COMMIT;
            rows += request.data.as_ref().map_or(0, |data| data.parsed.rows.len());
            fits
        });
        fitting.take(if self.suspects > 0 { 1 } else { MAX_REQUESTS_PER_COMMIT }).count()
    }

    fn data(&self, group: usize) -> impl Iterator<Item = &Data> {
        self.pending.iter().take(group).filter_map(|request| request.data.as_ref())
    }

    /// Records the first `group` requests, and returns an answer for each. Records nothing and returns no answers if
    /// overdue levels must be published first.
    async fn record(
        &self,
        write: &mut Write<'_>,
        group: usize,
        mut live: Option<&mut Live>,
    ) -> Result<Vec<Result<Receipt>>> {
        if let Some((live, first)) = live.as_mut().zip(self.data(group).next())
            && live.is_far_behind(first.arrival.at)
        {
            write.move_clock(first.arrival.at);
            if live.pass_time(write) == CatchUp::TooFarBehind {
                return Ok(Vec::new());
            }
        }
        let mut submissions = Group::load(write, &Vec::from_iter(self.data(group).map(|data| &data.parsed))).await?;
        let mut answers = Vec::new();
        for request in self.pending.iter().take(group) {
            let Some(Data { parsed, arrival, .. }) = &request.data else {
                answers.push(Ok(Receipt::default()));
                continue;
            };
            // Time spent waiting does not count against a feed.
            write.move_clock(arrival.at);
            let answer = submissions.record(write, parsed, |state, ticks, late| {
                live.as_mut().map_or(0, |live| live.receive(state, ticks, late))
            });
            answers.push(answer.await?);
        }
        Ok(answers)
    }

    fn answer(&mut self, answers: Vec<Result<Receipt>>, due_work: DueWork) {
        self.suspects = self.suspects.saturating_sub(answers.len());
        let recorded = answers.iter().flatten().map(|receipt| receipt.recorded).sum();
        metrics::counter!("indexledger_inputs_recorded_total").increment(recorded);

        let requests = Vec::from_iter(self.pending.drain(..answers.len()));
        for (request, answer) in requests.into_iter().zip(answers) {
            match request.data {
                None if due_work == DueWork::Remaining => self.pending.push_back(request),
                _ => drop(request.reply.send(answer)),
            }
        }
    }

    /// Checks that an empty transaction commits. A server whose commits hang must not take the head lock and block
    /// others.
    async fn probe(&self) -> Result<()> {
        let probe = async {
            let mut connection = self.store.reserved_connection().await?;
            connection.begin("BEGIN").await?;
            Ok(connection.commit().await?)
        };
        tokio::time::timeout(PROBE_DEADLINE, probe).await.map_err(std::io::Error::from)?
    }

    async fn recover(&mut self, error: Error, queue: &mut mpsc::Receiver<Request>) {
        if matches!(error, Error::Invalid(_)) && !self.pending.is_empty() {
            match self.group() {
                1 => self.answer(vec![Err(error)], DueWork::Done),
                group => self.suspects = group,
            }
            return self.health.end_step();
        }
        let is_new_cause = self.health.failure().is_none_or(|earlier| earlier.cause != error.to_string());
        if is_new_cause {
            tracing::error!(%error, "the log cannot be written");
        }
        if self.health.fail(&error).is_lasting() {
            let waiting = self.pending.drain(..).chain(std::iter::from_fn(|| queue.try_recv().ok()));
            waiting.for_each(|request| drop(request.reply.send(Err(cannot_write()))));
        }
        tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
    }
}
