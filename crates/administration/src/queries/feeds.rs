//! What licensees' systems follow by position: notices, the stream, and corrections.

use chrono::{DateTime, NaiveDate, Utc};
use engine::{IndexId, Position, Series, midnight};
use ledger::signed;
use record::{Run, RunCause};
use serde::Serialize;
use sqlx::{Row, postgres::PgRow};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Level, Reader};
use crate::{LevelChange, Result};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Notice {
    pub position: Position,
    pub issued_at: DateTime<Utc>,
    /// An index event such as `restrike` or `split_scheduled`, a kind of decision, or `restatement`.
    pub kind: String,
    /// Those of the indices concerned that the reader may see.
    pub indices: Vec<String>,
    pub effective: Option<NaiveDate>,
    pub message: String,
}

/// One message of the stream. No two have the same position.
#[derive(Clone, Debug)]
pub enum Message {
    Level(Level),
    Notice(Notice),
}

impl Message {
    pub fn position(&self) -> Position {
        match self {
            Self::Level(level) => level.position,
            Self::Notice(notice) => notice.position,
        }
    }
}

/// One index's restatement.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Correction {
    pub position: Position,
    pub index: String,
    pub restated_at: DateTime<Utc>,
    pub decision: Option<Uuid>,
    pub changes: Vec<LevelChange>,
}

fn notice(row: &PgRow, visible: &[&str]) -> Result<Notice> {
    let mut indices: Vec<String> = row.try_get("indices")?;
    indices.retain(|index| visible.contains(&index.as_str()));
    Ok(Notice {
        position: row.try_get::<i64, _>("position")? as u64,
        issued_at: row.try_get("issued_at")?,
        kind: row.try_get("kind")?,
        indices,
        effective: row.try_get("effective")?,
        message: row.try_get("message")?,
    })
}

impl Reader {
    /// Newest first.
    pub async fn notices(&self, indices: &[IndexId], before: Option<Position>, limit: u32) -> Result<Vec<Notice>> {
        let indices = Vec::from_iter(indices.iter().map(IndexId::as_str));
        let query =
            sqlx::query("SELECT * FROM notices WHERE indices && $1 AND position < $2 ORDER BY position DESC LIMIT $3");
        let query = query.bind(&indices).bind(signed(before.unwrap_or(Position::MAX))).bind(i64::from(limit));
        query.fetch_all(&mut *self.connection().await?).await?.iter().map(|row| notice(row, &indices)).collect()
    }

    /// The next messages after a position, and the position up to which the log has now been searched.
    pub async fn messages(&self, indices: &[IndexId], after: Position, limit: u32) -> Result<(Vec<Message>, Position)> {
        let (indices, mut connection) =
            (Vec::from_iter(indices.iter().map(IndexId::as_str)), self.administration.reader(self.head).await?);
        let fetch = |query| {
            sqlx::query(query).bind(signed(after)).bind(signed(self.head)).bind(&indices).bind(i64::from(limit))
        };
        // A level that a restatement repeats unchanged is no news.
        let levels = "SELECT * FROM levels WHERE position > $1 AND position <= $2 AND index_id || '' = ANY($3) AND published_by = position ORDER BY position LIMIT $4";
        let notices =
            "SELECT * FROM notices WHERE position > $1 AND position <= $2 AND indices && $3 ORDER BY position LIMIT $4";
        let mut messages = fetch(levels)
            .fetch_all(&mut *connection)
            .await?
            .iter()
            .map(|row| self.level(row).map(Message::Level))
            .collect::<Result<Vec<_>>>()?;
        for row in fetch(notices).fetch_all(&mut *connection).await? {
            messages.push(Message::Notice(notice(&row, &indices)?));
        }
        messages.sort_by_key(Message::position);
        messages.truncate(limit as usize);
        let searched = messages
            .last()
            .filter(|_| messages.len() == limit as usize)
            .map_or(self.head.max(after), Message::position);
        Ok((messages, searched))
    }

    /// The restatements after a position, oldest first, each with the levels of some series that it changed.
    pub async fn corrections(
        &self,
        indices: &[IndexId],
        series: &[Series],
        after: Position,
        limit: u32,
    ) -> Result<Vec<Correction>> {
        let runs = indices.iter().filter_map(|index| self.state.book.runs.get(index)).flatten();
        let mut runs: Vec<&Run> =
            runs.filter(|run| run.started.cause == RunCause::Restatement && run.stamp.position > after).collect();
        runs.sort_by_key(|run| run.stamp.position);
        let query = "WITH affected AS (SELECT * FROM levels WHERE index_id = $1 AND series = ANY($2) AND time >= $3 AND time <= $5)
                     SELECT series, date, time, old.value, new.value
                     FROM (SELECT * FROM affected WHERE superseded_by = $4) old
                     FULL JOIN (SELECT * FROM affected WHERE run = $4 AND recorded_at = $5) new USING (series, date, time)
                     WHERE (old.value, old.status) IS DISTINCT FROM (new.value, new.status) ORDER BY time";
        let (series, mut connection, mut corrections) =
            (Vec::from_iter(series.iter().map(|&series| <&str>::from(series))), self.connection().await?, Vec::new());
        for Run { stamp, started } in runs.into_iter().take(limit as usize) {
            let index = started.plan.index.to_string();
            let query = sqlx::query_as(query)
                .bind(&index)
                .bind(&series)
                .bind(midnight(started.plan.from))
                .bind(signed(stamp.position))
                .bind(stamp.recorded_at);
            let rows: Vec<(_, _, _, Option<String>, Option<String>)> = query.fetch_all(&mut *connection).await?;
            let changes = rows
                .into_iter()
                .map(|(series, date, time, old, new)| {
                    LevelChange::new(index.clone(), series, date, time, old.as_deref(), new.as_deref())
                })
                .collect();
            corrections.push(Correction {
                position: stamp.position,
                index,
                restated_at: stamp.recorded_at,
                decision: started.decision,
                changes,
            });
        }
        Ok(corrections)
    }
}
