//! Reading: published levels, what can be derived from them, explanations and the audit trail.

mod derived;
mod disclosures;
mod explain;
mod feeds;
mod levels;
mod standing;
mod trail;

use engine::Position;
use sqlx::{Postgres, pool::PoolConnection};

pub use self::{derived::*, disclosures::*, explain::Which, feeds::*, levels::*, standing::Standing, trail::*};
use crate::{Administration, Result, Snapshot, State};

/// Queries on one state. With a replica, they see at least every decision in that state, and a position asked for.
#[derive(Clone)]
pub struct Reader {
    administration: Administration,
    pub state: State,
    /// The end of the log, as far as this process knows.
    pub head: Position,
    /// See [`Snapshot::news`].
    pub news: Position,
    at_least: Position,
}

impl Administration {
    pub fn read(&self, Snapshot { position: head, news, state }: Snapshot, at_least: Position) -> Reader {
        Reader { administration: self.clone(), head, news, at_least, state }
    }
}

impl Reader {
    async fn connection(&self) -> Result<PoolConnection<Postgres>> {
        let last_run = self.state.book.runs.values().filter_map(|runs| runs.last()).map(|run| run.stamp.position).max();
        self.administration.reader(self.at_least.max(last_run.unwrap_or_default())).await
    }
}
