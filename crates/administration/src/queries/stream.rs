//! Reads the messages of the live stream (levels, notices and restatements) in order of position.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use engine::{IndexId, Position, Series};
use ledger::{Connection, signed};
use record::{LevelHistory, LevelStatement, Publication, Run};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    Level, Notice, Range, Reader,
    feeds::{NoticeRow, notices},
    histories::{LevelRow, LevelSpan, histories, histories_of_stated},
};
use crate::{Result, determine::MAX_LEVELS_PER_EVENT, store::inputs::Window};

#[derive(Clone, Copy)]
enum Wanted {
    EveryLevel,
    Closes,
}

/// One message of the stream. No two have the same position.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Message {
    Level(Level),
    Notice(Notice),
    Restatement(Restatement),
}

impl Message {
    pub fn position(&self) -> Position {
        match self {
            Self::Level(level) => level.position,
            Self::Notice(notice) => notice.position,
            Self::Restatement(restatement) => restatement.position,
        }
    }
}

/// A summary of everything that one decision has recalculated. The corrections feed lists the changed levels.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Restatement {
    pub position: Position,
    pub restated_at: DateTime<Utc>,
    pub decision: Option<Uuid>,
    pub indices: Vec<RestatedIndex>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct RestatedIndex {
    pub index: String,
    /// The first UTC day that was recalculated.
    pub from: NaiveDate,
    /// The index's newest level at the time when this message is sent.
    pub latest: Option<Level>,
}

/// A batch of messages that is complete up to the position `through`.
struct Batch {
    messages: Vec<Message>,
    through: Position,
}

impl Batch {
    /// Merges in another batch. The result is complete only as far as both were.
    fn add(&mut self, more: Self) {
        self.messages.extend(more.messages);
        self.through = self.through.min(more.through);
    }

    fn finish(mut self, after: Position) -> (Vec<Message>, Position) {
        self.messages.retain(|message| message.position() <= self.through);
        self.messages.sort_by_key(Message::position);
        (self.messages, self.through.max(after))
    }
}

impl Reader {
    /// Returns roughly up to `limit` messages after a position, and the position up to which the log was searched. The
    /// messages include every level that a job has determined or changed.
    pub async fn messages(&self, indices: &[IndexId], after: Position, limit: u32) -> Result<(Vec<Message>, Position)> {
        let mut connection = self.store.reader(self.head).await?;
        let with_levels = self.runs_reaching_past(indices, after).filter(|run| run.places > 0);
        let next_run = with_levels.min_by_key(|run| run.published.position);
        // A batch has the levels of one run at most, so whatever follows that run is left for a later batch.
        let through = next_run.map_or(self.head, |run| self.head.min(run.published.position + run.places));
        let window = Window { after, through };
        let mut batch =
            self.direct_levels(&mut connection, indices, Wanted::EveryLevel, window, limit, |_, _| true).await?;
        batch.add(self.notices_in(&mut connection, indices, window, limit).await?);
        if let Some(run) = next_run.filter(|run| run.published.position < batch.through) {
            batch.add(self.placed_levels(&mut connection, run, after, limit).await?);
        }
        drop(connection);
        self.finish(batch, after).await
    }

    /// Like [`Self::messages`], but returns only the levels that were published live and are still in force, and
    /// reports each restatement as one message.
    pub async fn current_messages(
        &self,
        indices: &[IndexId],
        after: Position,
        limit: u32,
    ) -> Result<(Vec<Message>, Position)> {
        let mut connection = self.store.reader(self.head).await?;
        let is_current = |history: &LevelHistory, publication: &Publication| {
            history.in_force().is_some_and(|current| current.first == publication.stamp)
        };
        let window = Window { after, through: self.head };
        let batch = self.direct_levels(&mut connection, indices, Wanted::EveryLevel, window, limit, is_current).await?;
        self.with_notices_and_restatements(connection, batch, indices, after, limit).await
    }

    /// Like [`Self::current_messages`], but the only levels are closes, including closes that have since been
    /// superseded.
    pub async fn closes_and_notices(
        &self,
        indices: &[IndexId],
        after: Position,
        limit: u32,
    ) -> Result<(Vec<Message>, Position)> {
        let mut connection = self.store.reader(self.head).await?;
        let window = Window { after, through: self.head };
        let batch = self.direct_levels(&mut connection, indices, Wanted::Closes, window, limit, |_, _| true).await?;
        self.with_notices_and_restatements(connection, batch, indices, after, limit).await
    }

    async fn with_notices_and_restatements(
        &self,
        mut connection: Connection,
        mut batch: Batch,
        indices: &[IndexId],
        after: Position,
        limit: u32,
    ) -> Result<(Vec<Message>, Position)> {
        batch.add(self.notices_in(&mut connection, indices, Window { after, through: self.head }, limit).await?);
        batch.messages.retain(|message| match message {
            Message::Notice(notice) => notice.kind != "restatement",
            Message::Level(level) => !level.backfilled && level.decision.is_none(),
            Message::Restatement(_) => true,
        });
        let window = Window { after, through: batch.through };
        batch.messages.extend(self.released_closes(&mut connection, indices, window).await?);
        drop(connection);
        batch.messages.extend(self.restatements(indices, window).await?);
        self.finish(batch, after).await
    }

    /// Sorts a batch and marks its withdrawn notices, so that a client which catches up late sees at once that they no
    /// longer apply.
    async fn finish(&self, batch: Batch, after: Position) -> Result<(Vec<Message>, Position)> {
        let (mut messages, searched) = batch.finish(after);
        let notices = messages.iter_mut().filter_map(|message| match message {
            Message::Notice(notice) => Some(notice),
            Message::Level(_) | Message::Restatement(_) => None,
        });
        self.mark_withdrawn(notices.collect()).await?;
        Ok((messages, searched))
    }

    /// Returns the runs whose publication, or one of whose levels, has a position after `after`.
    fn runs_reaching_past<'a>(&'a self, indices: &'a [IndexId], after: Position) -> impl Iterator<Item = &'a Run> {
        let newest_first = move |&index| self.state.ledger_state().runs_of(index).iter().rev();
        indices
            .iter()
            .map(newest_first)
            .flat_map(move |runs| runs.take_while(move |run| run.published.position + run.places > after))
    }

    /// Returns the live closes that a decision has published for the first time, such as those that were held. To a
    /// licensee they are closes like any other.
    async fn released_closes(
        &self,
        connection: &mut Connection,
        indices: &[IndexId],
        window: Window,
    ) -> Result<Vec<Message>> {
        let unpublished_closes = |run: &Run| {
            let definition = self.state.view().definition(run.index()).ok()?.value;
            let first = run.started.plan.published_through?.succ_opt()?;
            let times = Range::days(definition, Some(first), None).until(run.published.recorded_at).times();
            Some(LevelSpan { index: run.index(), series: Series::Close, times })
        };
        let runs = self.runs_reaching_past(indices, window.after).filter(|run| run.published.position < window.through);
        let spans = Vec::from_iter(runs.filter_map(unpublished_closes));
        let mut messages = Vec::new();
        for (index, history) in histories(connection, self.state.ledger_state(), &spans).await? {
            let Some(first) = history.publications.first().filter(|first| window.holds(first.stamp.position)) else {
                continue;
            };
            let close = self.level(index, &history, first)?;
            let is_first =
                self.state.ledger_state().run(index, first.run).is_some_and(|run| run.publishes_first(close.date));
            if is_first && close.decision.is_some() && !close.backfilled {
                messages.push(Message::Level(close));
            }
        }
        Ok(messages)
    }

    /// Returns one message for each decision that restated indices. Its position is that of the last run that the
    /// decision published.
    async fn restatements(&self, indices: &[IndexId], window: Window) -> Result<Vec<Message>> {
        let mut by_decision = BTreeMap::<Option<Uuid>, Vec<&Run>>::new();
        for run in self.runs_reaching_past(indices, window.after).filter(|run| run.corrects()) {
            by_decision.entry(run.started.decision).or_default().push(run);
        }
        let mut messages = Vec::new();
        for (decision, runs) in by_decision {
            let Some(last) = runs.iter().map(|run| run.published).max_by_key(|published| published.position) else {
                continue;
            };
            if last.position <= window.after || window.through < last.position {
                continue;
            }
            let mut latest = self.latest_of(&Vec::from_iter(runs.iter().map(|run| run.index()))).await?;
            let indices = runs.iter().map(|run| RestatedIndex {
                index: run.index().to_string(),
                from: run.started.plan.from,
                latest: latest.remove(&run.index()),
            });
            let restatement = Restatement {
                position: last.position,
                restated_at: last.recorded_at,
                decision,
                indices: indices.collect(),
            };
            messages.push(Message::Restatement(restatement));
        }
        Ok(messages)
    }

    async fn notices_in(
        &self,
        connection: &mut Connection,
        indices: &[IndexId],
        window: Window,
        limit: u32,
    ) -> Result<Batch> {
        let indices = Vec::from_iter(indices.iter().map(IndexId::as_str));
        let query = sqlx::query_as!(
            NoticeRow,
            "SELECT * FROM notices WHERE position > $1 AND position <= $2 AND indices && $3 ORDER BY position LIMIT $4",
            signed(window.after),
            signed(window.through),
            &indices as &[&str],
            i64::from(limit),
        );
        let messages =
            Vec::from_iter(notices(query.fetch_all(connection).await?, &indices).into_iter().map(Message::Notice));
        let through =
            messages.last().filter(|_| messages.len() == limit as usize).map_or(window.through, Message::position);
        Ok(Batch { messages, through })
    }

    /// Returns the levels that came into force as soon as they were recorded, not through a job. A level that is
    /// repeated unchanged is left out.
    async fn direct_levels(
        &self,
        connection: &mut Connection,
        indices: &[IndexId],
        wanted: Wanted,
        window: Window,
        limit: u32,
        is_wanted: impl Fn(&LevelHistory, &Publication) -> bool,
    ) -> Result<Batch> {
        let indices = Vec::from_iter(indices.iter().map(IndexId::as_str));
        let [from, to, most] = [window.after, window.through, limit.into()].map(signed);
        // `IS TRUE` makes Postgres scan by position and filter through a hash of the indices, rather than search index
        // by index.
        let rows =
            match wanted {
                Wanted::EveryLevel => {
                    let query = sqlx::query_as!(
                        LevelRow,
                        "SELECT * FROM levels WHERE position > $1 AND position <= $2 AND place = 0
                     AND (index_id IN (SELECT unnest($3::text[]))) IS TRUE ORDER BY position LIMIT $4",
                        from,
                        to,
                        &indices as &[&str],
                        most,
                    );
                    query.fetch_all(&mut *connection).await?
                }
                Wanted::Closes => {
                    let query =
                        sqlx::query_as!(
                    LevelRow,
                    "SELECT * FROM levels WHERE position > $1 AND position <= $2 AND place = 0 AND series = 'close'
                     AND (index_id IN (SELECT unnest($3::text[]))) IS TRUE ORDER BY position LIMIT $4",
                    from, to, &indices as &[&str], most,
                );
                    query.fetch_all(&mut *connection).await?
                }
            };
        let stated = rows.iter().map(LevelRow::statement).collect::<Result<Vec<_>>>()?;
        let through = stated
            .last()
            .filter(|_| stated.len() == limit as usize)
            .map_or(window.through, |(_, last)| last.event.position);
        let all = histories_of_stated(connection, self.state.ledger_state(), stated).await?;
        let is_direct =
            |history: &LevelHistory, one: &Publication| one.stamp.position == one.event && is_wanted(history, one);
        Ok(Batch { messages: self.new_revisions_in(&all, Window { through, ..window }, is_direct)?, through })
    }

    /// Returns the next levels that a job staged and `run` published. The batch ends with the run's next `day_revised`
    /// event at the latest.
    async fn placed_levels(
        &self,
        connection: &mut Connection,
        run: &Run,
        after: Position,
        limit: u32,
    ) -> Result<Batch> {
        let done = signed(after.saturating_sub(run.published.position));
        let query = sqlx::query_as!(
            LevelRow,
            "SELECT * FROM levels WHERE run = $1 AND place > 0 AND place > $2::bigint ORDER BY place LIMIT $3",
            signed(run.position()),
            done,
            i64::from(limit)
        );
        let rows = query.fetch_all(&mut *connection).await?;
        let whole = rows.iter().map(|row| Ok(row.statement()?.1)).collect::<Result<Vec<LevelStatement>>>()?;
        let query = sqlx::query!(
            r#"SELECT place + places - 1 AS "last_place!", earliest AS "earliest!", latest AS "latest!" FROM editions
               WHERE run = $1 AND places > 0 AND place > $2::bigint - $3 AND place + places - 1 > $2 ORDER BY place LIMIT 1"#,
            signed(run.position()),
            done,
            MAX_LEVELS_PER_EVENT as i64,
        );
        let by_value = query.fetch_optional(&mut *connection).await?;

        let last_whole = whole.last().filter(|_| whole.len() == limit as usize).and_then(|last| last.place);
        let last = last_whole
            .into_iter()
            .chain(by_value.as_ref().map(|revised_day| revised_day.last_place as u64))
            .min()
            .unwrap_or(run.places);
        let wanted = whole.iter().filter(|statement| statement.place <= Some(last));
        let mut spans = Vec::from_iter(wanted.map(|statement| LevelSpan::at(run.index(), statement)));
        spans.dedup();
        if let Some(revised_day) = by_value.filter(|revised_day| revised_day.last_place as u64 == last) {
            spans.push(LevelSpan {
                index: run.index(),
                series: Series::Intraday,
                times: revised_day.earliest..=revised_day.latest,
            });
        }
        let all = histories(connection, self.state.ledger_state(), &spans).await?;
        let window = Window { after: after.max(run.published.position), through: run.published.position + last };
        Ok(Batch { messages: self.new_revisions_in(&all, window, |_, _| true)?, through: window.through })
    }

    /// Returns a message for each revision that was first published within `window`.
    fn new_revisions_in(
        &self,
        histories: &[(IndexId, LevelHistory)],
        window: Window,
        is_wanted: impl Fn(&LevelHistory, &Publication) -> bool,
    ) -> Result<Vec<Message>> {
        let mut messages = Vec::new();
        for (index, history) in histories {
            let is_new = |one: &&Publication| {
                one.first == one.stamp && window.holds(one.stamp.position) && is_wanted(history, one)
            };
            for publication in history.publications.iter().filter(is_new) {
                messages.push(Message::Level(self.level(*index, history, publication)?));
            }
        }
        Ok(messages)
    }
}
