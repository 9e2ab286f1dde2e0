//! The one write path.

use engine::{Position, Stamp, Time};
use ledger::{Appender, Draft, Memory};
use record::Event;
use sqlx::PgConnection;
use tokio::sync::MutexGuard;
use uuid::Uuid;

use crate::{Administration, Error, Result, Snapshot, State, projections::Projections};

/// Holds the head lock, so `state` is the whole truth until the commit. Dropped without one, it records nothing.
pub(crate) struct Write<'a> {
    administration: &'a Administration,
    pub log: Appender,
    pub state: State,
    news: Position,
    projections: Projections,
    memory: MutexGuard<'a, Memory>,
}

impl Administration {
    pub(crate) async fn write(&self) -> Result<Write<'_>> {
        let mut write = self.lock().await?;
        write.log.set_time(self.now());
        Ok(write)
    }

    /// Like [`Self::write`], but leaves the time of recording for the caller to set.
    pub(crate) async fn lock(&self) -> Result<Write<'_>> {
        let mut memory = self.0.writer.lock().await;
        let mut log = Appender::begin(&self.0.for_writes, std::mem::take(&mut *memory)).await?;
        let (head, known) = (log.head().position, self.snapshot());
        if head < known.position {
            let cause = format!(
                "the log ends at position {head}, but this process has seen {}: after a restore, restart it",
                known.position
            );
            return Err(Error::Unavailable(cause));
        }
        let Snapshot { state, news, .. } = known.caught_up(log.connection().await?, head).await?;
        Ok(Write { administration: self, log, state, news, projections: Projections::default(), memory })
    }

    /// Records the event that `decide` makes of the current state.
    pub(crate) async fn record(&self, actor: Uuid, decide: impl FnOnce(&State) -> Result<Event>) -> Result<Snapshot> {
        let mut write = self.write().await?;
        let event = decide(&write.state)?;
        write.append(actor, vec![event]).await?;
        write.commit().await
    }
}

impl Write<'_> {
    pub fn now(&self) -> Time {
        self.log.head().recorded_at
    }

    /// Of the last event so far.
    pub fn position(&self) -> Position {
        self.log.head().position
    }

    /// Returns the position of the first event.
    pub async fn append(&mut self, actor: Uuid, events: Vec<Event>) -> Result<Position> {
        let (recorded_at, mut drafts) = (self.now(), Vec::with_capacity(events.len()));
        for (position, event) in (self.position() + 1..).zip(&events) {
            let (stamp, applies_at) = (Stamp { position, recorded_at }, event.applies_at(recorded_at));
            let stream = event.stream(applies_at);
            if !matches!(event, Event::Tick(..)) {
                self.state.apply(stream.topic, stamp, actor, event)?;
                if self.projections.add(&self.state.book, stamp, actor, event) {
                    self.projections.flush(self.log.connection().await?).await?;
                }
            }
            if !matches!(event, Event::Tick(..) | Event::DataSubmitted(_)) {
                self.news = position;
            }
            drafts.push(Draft { stream, kind: event.kind(), applies_at, actor, payload: event.payload() });
        }
        Ok(self.log.append(drafts).await?)
    }

    /// The transaction, with all that has been appended visible in it.
    pub async fn connection(&mut self) -> Result<&mut PgConnection> {
        self.log.flush().await?;
        self.projections.flush(self.log.connection().await?).await?;
        Ok(self.log.connection().await?)
    }

    pub async fn commit(mut self) -> Result<Snapshot> {
        self.projections.flush(self.log.connection().await?).await?;
        let snapshot = Snapshot { position: self.position(), news: self.news, state: self.state };
        *self.memory = self.log.commit().await?;
        self.administration.publish(snapshot.clone());
        Ok(snapshot)
    }
}
