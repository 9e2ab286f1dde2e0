//! What runs for as long as a server does: taking market data, determining levels, and keeping up with other processes.

mod follow;
mod housekeeping;
mod live;
mod monitor;
mod pump;

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use market_data::ReadError;
use record::Receipt;
use tokio::{
    sync::{Semaphore, mpsc, oneshot, watch},
    task::JoinSet,
};

use self::pump::{Job, Pump};
use crate::{Administration, Error, Imported, Result, Submission, intake::Parsed};

const MOST_QUEUED_REQUESTS: usize = 1024;
/// The rows that may wait for the log. Beyond that, feeds are told to come back later.
const MOST_QUEUED_ROWS: usize = 1_000_000;
/// Larger bodies are parsed off the threads that serve requests.
const MOST_INLINE_BYTES: u64 = 128 << 10;
/// Revocations must not go unnoticed, so a server that has lost its database for this long stops answering.
const MOST_STALENESS: Duration = Duration::from_secs(5);

type ParseOutcome = std::result::Result<Parsed, ReadError>;

#[derive(Clone)]
pub struct Service {
    administration: Administration,
    jobs: mpsc::Sender<Job>,
    room: Arc<Semaphore>,
    is_leader: watch::Receiver<bool>,
    last_contact: Arc<Mutex<Instant>>,
    tasks: Arc<tokio::sync::Mutex<JoinSet<()>>>,
}

impl Service {
    /// Any number of services can share a database. One of them leads, and determines the levels.
    pub fn start(administration: Administration) -> Self {
        let ((jobs, queue), (leadership, is_leader)) = (mpsc::channel(MOST_QUEUED_REQUESTS), watch::channel(false));
        let (last_contact, mut tasks) = (Arc::new(Mutex::new(Instant::now())), JoinSet::new());
        tasks.spawn(follow::follow(administration.clone(), Arc::clone(&last_contact)));
        tasks.spawn(follow::contend(administration.clone(), leadership));
        tasks.spawn(follow::watch_for_stalls(administration.clone()));
        tasks.spawn(housekeeping::keep_house(administration.clone(), is_leader.clone()));
        tasks.spawn(Pump::new(administration.clone(), is_leader.clone()).run(queue));
        Self {
            administration,
            jobs,
            room: Arc::new(Semaphore::new(MOST_QUEUED_ROWS)),
            is_leader,
            last_contact,
            tasks: Arc::new(tasks.into()),
        }
    }

    pub fn administration(&self) -> &Administration {
        &self.administration
    }

    pub fn is_leader(&self) -> bool {
        *self.is_leader.borrow()
    }

    /// Whether what this process holds in memory has been checked against the database lately.
    pub fn is_current(&self) -> bool {
        self.last_contact.lock().is_ok_and(|last| last.elapsed() < MOST_STALENESS)
    }

    /// Records market data, and answers once it is durable.
    pub async fn submit(&self, submission: Submission) -> Result<Receipt> {
        let submission = Arc::new(submission);
        let parsed = match self.parse(&submission).await? {
            Ok(parsed) => parsed,
            Err(refusal) => {
                return Err(self.administration.refuse(submission.actor, Some(&submission.source), refusal).await);
            }
        };
        let busy = || Error::Unavailable("more market data is waiting than the log can take just now".to_owned());
        let room = Arc::clone(&self.room).try_acquire_many_owned(parsed.rows.len() as u32).map_err(|_| busy())?;
        let (reply, answer) = oneshot::channel();
        self.jobs.try_send(Job { data: Some((parsed, room)), reply }).map_err(|_| busy())?;
        answer.await.map_err(|_| stopped())?
    }

    /// Says how a submission would be read and what would be recorded, and records nothing.
    pub async fn dry_run(&self, submission: Submission) -> Result<Imported> {
        // A request has limits that an import does not, and a bad one should not hold the log.
        let submission = Arc::new(submission);
        self.parse(&submission).await??;
        let file = [(submission.source.clone(), submission.options.clone())];
        Ok(self.administration.import(submission.actor, &file, true, &|_, _| {}).await?.remove(0))
    }

    /// Waits until this service leads, and has determined all that is due by its clock.
    pub async fn settle(&self) -> Result<()> {
        self.is_leader.clone().wait_for(|leads| *leads).await.map_err(|_| stopped())?;
        let (reply, answer) = oneshot::channel();
        self.jobs.send(Job { data: None, reply }).await.map_err(|_| stopped())?;
        answer.await.map_err(|_| stopped())?.map(drop)
    }

    /// Stops the background work. What has been acknowledged is in the log, so there is nothing to save.
    pub async fn stop(&self) {
        self.tasks.lock().await.shutdown().await;
    }

    async fn parse(&self, submission: &Arc<Submission>) -> Result<ParseOutcome> {
        let parsed = self.parse_as_known(submission).await?;
        if parsed.is_ok() {
            return Ok(parsed);
        }
        // Another process may have just registered the instrument.
        self.administration.refresh().await?;
        self.parse_as_known(submission).await
    }

    async fn parse_as_known(&self, submission: &Arc<Submission>) -> Result<ParseOutcome> {
        let (state, now) = (self.administration.snapshot().state, self.administration.now());
        if submission.source.len() <= MOST_INLINE_BYTES {
            return Ok(submission.parse(&state, now));
        }
        let submission = Arc::clone(submission);
        Ok(tokio::task::spawn_blocking(move || submission.parse(&state, now)).await?)
    }
}

fn stopped() -> Error {
    Error::Unavailable("the service is stopping".to_owned())
}
