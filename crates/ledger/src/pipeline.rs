//! A transaction whose rows Postgres takes in while the next ones are being prepared.

use std::time::{Duration, Instant};

use tokio::{
    sync::{mpsc, oneshot},
    task::JoinHandle,
};

use crate::{Connection, Result, rows::Rows};

/// Setting a `COPY` up costs as much as some hundred rows, so one takes all that come within this time. A session that
/// has been in one statement for much longer counts as stalled.
const LONGEST_COPY: Duration = Duration::from_secs(1);

/// The transaction is either here or with the task that is writing. After a failed write it is gone, and rolled back.
pub(crate) struct Pipeline {
    idle: Option<Connection>,
    writing: Option<JoinHandle<Result<Connection>>>,
    /// While that task takes further rows.
    opening: Option<Opening>,
    /// Whether Postgres has to be done with one piece before it gets the next.
    pub is_in_step: bool,
}

struct Opening {
    since: Instant,
    pieces: mpsc::UnboundedSender<Piece>,
}

struct Piece {
    rows: Rows,
    on_its_way: oneshot::Sender<()>,
}

impl Pipeline {
    pub fn new(transaction: Connection) -> Self {
        Self { idle: Some(transaction), writing: None, opening: None, is_in_step: false }
    }

    pub fn is_open(&self) -> bool {
        self.opening.is_some()
    }

    /// Returns once the rows are on their way. Were the caller to carry on sooner, they could wait for its thread, and
    /// Postgres with them.
    pub async fn write_behind(&mut self, rows: Rows, may_copy: bool) -> Result<()> {
        let opening = match self.opening.take().filter(|opening| opening.since.elapsed() < LONGEST_COPY) {
            Some(opening) => opening,
            None => self.open(may_copy).await?,
        };
        let (on_its_way, is_on_its_way) = oneshot::channel();
        drop(opening.pieces.send(Piece { rows, on_its_way }));
        self.opening = Some(opening).filter(|_| !self.is_in_step);
        let task = self.writing.as_mut().ok_or(sqlx::Error::WorkerCrashed)?;
        let ended = tokio::select! {
            Ok(()) = is_on_its_way => return Ok(()),
            ended = task => ended,
        };
        self.writing = None;
        self.opening = None;
        // It ends well only once it has written all that it was given.
        self.idle = Some(ended.map_err(|_| sqlx::Error::WorkerCrashed)??);
        Ok(())
    }

    /// Waits until all rows are written.
    pub async fn connection(&mut self) -> Result<&mut Connection> {
        let transaction = self.take().await?;
        Ok(self.idle.insert(transaction))
    }

    /// `COPY` is the faster, but only ending its session frees the log of a client that freezes in the middle of one.
    /// So it is used only by a role whose sessions any other process can have ended.
    async fn open(&mut self, may_copy: bool) -> Result<Opening> {
        let transaction = self.take().await?;
        let (pieces, coming) = mpsc::unbounded_channel();
        self.writing = Some(match may_copy {
            true => tokio::spawn(copy(transaction, coming)),
            false => tokio::spawn(insert(transaction, coming)),
        });
        Ok(Opening { since: Instant::now(), pieces })
    }

    async fn take(&mut self) -> Result<Connection> {
        self.opening = None;
        match self.writing.take() {
            Some(task) => task.await.map_err(|_| sqlx::Error::WorkerCrashed)?,
            None => Ok(self.idle.take().ok_or(sqlx::Error::WorkerCrashed)?),
        }
    }
}

async fn copy(mut transaction: Connection, mut coming: mpsc::UnboundedReceiver<Piece>) -> Result<Connection> {
    let mut copy = transaction.copy_in(Rows::COPY).await?;
    while let Some(Piece { rows, on_its_way }) = coming.recv().await {
        copy.send(&rows.for_copy(), rows.deadline()).await?;
        _ = on_its_way.send(());
    }
    copy.finish().await?;
    Ok(transaction)
}

async fn insert(mut transaction: Connection, mut coming: mpsc::UnboundedReceiver<Piece>) -> Result<Connection> {
    while let Some(Piece { rows, on_its_way }) = coming.recv().await {
        // An insert has no moment between sending and waiting at which to say so.
        _ = on_its_way.send(());
        rows.insert(&mut transaction).await?;
    }
    Ok(transaction)
}
