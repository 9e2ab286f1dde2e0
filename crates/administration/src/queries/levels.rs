//! Queries for published levels and index events, as known now or at any earlier moment.

use std::{collections::BTreeMap, ops::RangeInclusive};

use chrono::{DateTime, Days, NaiveDate, TimeDelta, Utc};
use engine::{Definition, INSTANT, IndexId, Outcome, Position, Series, Time};
use ledger::{Connection, read, signed};
use record::{Determined, LevelHistory, Publication, RunCause};
use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    Reader,
    histories::{LevelRow, LevelSpan, histories, histories_of_stated},
};
use crate::{
    Result,
    store::published::{Placed, RunsInForce, query_in_force},
};

/// The minimum and maximum number of rows of a series in one batch.
const ROWS_PER_BATCH: RangeInclusive<usize> = 100..=10_000;
/// The approximate number of `day_revised` events in one batch.
const EVENTS_PER_BATCH: i64 = 64;
/// A level counts as late if it is first published more than this long after its time, plus any wait for a fixing.
const LATE_AFTER: TimeDelta = TimeDelta::seconds(30);
/// The series that hold the index's own levels, as opposed to those of its strategy.
pub(super) const EVERY_LEVEL: &[Series] = &[Series::Close, Series::Intraday, Series::Restrike];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Level {
    pub index: String,
    /// `close`, `intraday`, `restrike` or `strategy`.
    pub series: String,
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    pub level: Decimal,
    /// For an intraday level: `live`, `indicative` or `held`. For a close: `official`, `fallback` or `overridden`. The
    /// latest level of an index is `wiped_out` from a wipe-out until the next level is published.
    pub status: String,
    pub revision: u32,
    /// When this revision was first published.
    pub published_at: DateTime<Utc>,
    /// Whether the level is for a time before the index was launched, and was calculated afterwards.
    pub backfilled: bool,
    /// Whether the level was determined late, for example after an outage.
    pub late: bool,
    /// The decision that led to this revision, if any.
    pub decision: Option<Uuid>,
    /// The level's position in the log. A level that a job determined has one of the positions reserved after its run's
    /// publication.
    pub position: Position,
    /// The position at which this revision was first published. Levels are ordered by time, and then by this position.
    #[serde(skip)]
    pub published_by: Position,
    /// The position of the event that contains the level.
    #[serde(skip)]
    pub event: Position,
    #[serde(skip)]
    pub run: Position,
    #[serde(skip)]
    pub superseded_at: Option<Time>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct IndexEvent {
    pub index: String,
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    /// `restrike`, `split`, `reverse_split`, `roll`, `rebalance`, `floored`, `terminated` and others.
    pub event: &'static str,
    pub summary: String,
    #[schema(value_type = Object)]
    pub details: engine::IndexEvent,
    pub position: Position,
}

/// A time range of an index's history, with paging options. Both ends are included.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub as_known_at: Option<Time>,
    /// The time and position of the last item of the previous page. For a level, the position is its `published_by`.
    pub after: Option<(Time, Position)>,
    pub limit: u32,
}

impl Range {
    pub const ALL: Self = Self { from: None, to: None, as_known_at: None, after: None, limit: u32::MAX };

    /// Returns the range of an index's calculation days `from` to `to`.
    pub fn days(definition: &Definition, from: Option<NaiveDate>, to: Option<NaiveDate>) -> Self {
        // If a day's close is struck at 24:00, that instant belongs to that day and not to the next.
        let begins = |date: NaiveDate| {
            let midnight = engine::TimeOfDay::START.on(date, definition.time_zone);
            let day_before = date - Days::new(1);
            let has_new_hours =
                definition.versions.iter().any(|version| version.closes.or(version.fixing_time).is_some());
            let fixed = if has_new_hours {
                definition.on(day_before).fixes_at(day_before)
            } else {
                definition.fixes_at(day_before)
            };
            midnight.max(fixed + INSTANT)
        };
        Self { from: from.map(begins), to: to.map(|to| begins(to + Days::new(1)) - INSTANT), ..Self::ALL }
    }

    pub fn utc_days(from: Option<NaiveDate>, to: Option<NaiveDate>) -> Self {
        let ends = |to: NaiveDate| engine::midnight(to + Days::new(1)) - INSTANT;
        Self { from: from.map(engine::midnight), to: to.map(ends), ..Self::ALL }
    }

    /// Shortens the range so that it ends at `time` at the latest.
    pub fn until(self, time: Time) -> Self {
        Self { to: Some(self.to.map_or(time, |to| to.min(time))), ..self }
    }

    /// Returns the times to query: from the `after` cursor on, and clamped to the years that the database handles.
    pub(super) fn times(self) -> RangeInclusive<Time> {
        let [earliest, latest] =
            [1000, 9999].map(|year| engine::midnight(NaiveDate::from_ymd_opt(year, 1, 1).unwrap_or_default()));
        let from = self.from.max(self.after.map(|(time, _)| time)).unwrap_or(earliest);
        from.clamp(earliest, latest)..=self.to.unwrap_or(latest).clamp(earliest, latest)
    }
}

pub(super) fn spans(index: IndexId, series: &[Series], times: &RangeInclusive<Time>) -> Vec<LevelSpan> {
    series.iter().map(|&series| LevelSpan { index, series, times: times.clone() }).collect()
}

/// Returns the time at which the next batch of about `rows` levels ends, or the end of `times` if there are fewer
/// levels.
async fn batch_end(
    connection: &mut Connection,
    index: IndexId,
    series: &[Series],
    times: &RangeInclusive<Time>,
    rows: usize,
) -> Result<Time> {
    let query = sqlx::query_scalar!(
        r#"SELECT least($4::timestamptz, (
               SELECT min(time) FROM unnest($2::text[]) wanted, LATERAL (
                   SELECT time FROM levels WHERE is_series(index_id, series, $1, wanted) AND time BETWEEN $3 AND $4
                   ORDER BY time OFFSET $5 LIMIT 1
               ) found
           ), (
               SELECT latest FROM editions WHERE 'intraday' = ANY($2) AND index_id = $1 AND latest >= $3
               AND day >= ($3 AT TIME ZONE 'UTC')::date AND day <= ($4 AT TIME ZONE 'UTC')::date
               ORDER BY day OFFSET $6 LIMIT 1
           )) AS "horizon!""#,
        index.as_str(),
        &Vec::from_iter(series.iter().map(<&str>::from)) as &[&str],
        times.start(),
        times.end(),
        rows.clamp(*ROWS_PER_BATCH.start(), *ROWS_PER_BATCH.end()) as i64,
        EVENTS_PER_BATCH
    );
    Ok(query.fetch_one(connection).await?)
}

impl Reader {
    /// Builds the `Level` that callers see from one publication in a level's history.
    pub(super) fn level(&self, index: IndexId, history: &LevelHistory, publication: &Publication) -> Result<Level> {
        let LevelHistory { series, time, .. } = *history;
        let Publication { mark, first, .. } = *publication;
        let first_run = self.state.ledger_state().run(index, publication.first_run);
        let by_decision = first_run
            .filter(|run| run.started.cause == RunCause::Restatement && run.published.recorded_at == first.recorded_at);
        let backfilled = self.state.ledger_state().launched_at(index).is_none_or(|launched_at| time < launched_at);
        let wait = match series {
            Series::Intraday => 0,
            _ => self.state.view().definition_on(index, mark.date)?.value.fixing_wait_minutes,
        };
        Ok(Level {
            index: index.to_string(),
            series: <&str>::from(series).to_owned(),
            date: mark.date,
            time,
            level: mark.value,
            status: <&str>::from(mark.status).to_owned(),
            revision: publication.revision,
            published_at: first.recorded_at,
            backfilled,
            late: !backfilled
                && by_decision.is_none()
                && first.recorded_at - time > LATE_AFTER + TimeDelta::minutes(wait.into()),
            decision: by_decision.and_then(|run| run.started.decision),
            position: publication.stamp.position,
            published_by: first.position,
            event: publication.event,
            run: publication.run,
            superseded_at: publication.superseded.map(|superseded| superseded.recorded_at),
        })
    }

    /// Returns an index's levels in a range, in order of time.
    pub async fn levels(&self, index: IndexId, series: &[Series], range: Range) -> Result<Vec<Level>> {
        let mut connection = self.connection().await?;
        let limit = range.limit as usize;
        let mut rest = range.times();
        let mut levels = Vec::new();
        while levels.len() < limit && !rest.is_empty() {
            let until = batch_end(&mut connection, index, series, &rest, limit - levels.len()).await?;
            for (_, history) in
                histories(&mut connection, self.state.ledger_state(), &spans(index, series, &(*rest.start()..=until)))
                    .await?
            {
                let current = history.as_known_at(range.as_known_at.unwrap_or(Time::MAX_UTC));
                if let Some(current) =
                    current.filter(|current| Some((history.time, current.first.position)) > range.after)
                {
                    levels.push(self.level(index, &history, current)?);
                }
            }
            rest = until + INSTANT..=*rest.end();
        }
        levels.sort_by_key(|level| (level.time, level.published_by));
        levels.truncate(limit);
        Ok(levels)
    }

    /// Returns the history of one close, or the histories of the intraday levels at one instant.
    pub(super) async fn histories_of(
        &self,
        definition: &Definition,
        which: super::LevelAt,
    ) -> Result<Vec<LevelHistory>> {
        let (series, range) = which.selector(definition);
        let spans = spans(definition.id, series, &range.times());
        let found = histories(&mut self.connection().await?, self.state.ledger_state(), &spans).await?;
        Ok(found.into_iter().map(|(_, history)| history).collect())
    }

    /// Returns the revisions of one level, oldest first. The last one has a `superseded_at` if the level has been
    /// withdrawn.
    pub async fn revisions(&self, definition: &Definition, which: super::LevelAt) -> Result<Vec<Level>> {
        let mut revisions = Vec::new();
        for history in self.histories_of(definition, which).await? {
            for repeats in history.publications.chunk_by(|a, b| a.revision == b.revision) {
                let superseded = repeats.last().and_then(|last| last.superseded);
                revisions.push(self.level(definition.id, &history, &Publication { superseded, ..repeats[0] })?);
            }
        }
        revisions.sort_by_key(|level| level.position);
        Ok(revisions)
    }

    /// Returns the latest close on or before `date`.
    pub async fn close_by(&self, definition: &Definition, date: NaiveDate) -> Result<Option<Level>> {
        let by = *Range::days(definition, None, Some(date)).times().end();
        let mut found = self.newest(&mut self.connection().await?, &[definition.id], &[Series::Close], by).await?;
        Ok(found.remove(&definition.id))
    }

    /// Reads the level in the event at a position, with its terms.
    pub(super) async fn recorded_level(&self, event: Position) -> Result<Option<engine::Level>> {
        let envelope = read::at(&mut self.connection().await?, [event]).await?.pop();
        Ok(match envelope.as_ref().map(Determined::decode).transpose()? {
            Some(Determined { outcome: Outcome::Level(level), .. }) => Some(level),
            _ => None,
        })
    }

    /// Returns the newest level of an index, whether it is a close or an intraday level.
    pub async fn latest(&self, index: IndexId) -> Result<Option<Level>> {
        Ok(self.latest_of(&[index]).await?.remove(&index))
    }

    pub(super) async fn latest_of(&self, indices: &[IndexId]) -> Result<BTreeMap<IndexId, Level>> {
        // A replica that lags would make the latest level go back in time.
        let mut connection = self.store.reader(self.news).await?;
        self.newest(&mut connection, indices, EVERY_LEVEL, *Range::ALL.times().end()).await
    }

    /// Returns each index's newest level at or before `by`, among the levels that are events of their own. That
    /// leaves out the cadence levels in `day_revised` events.
    pub(super) async fn newest(
        &self,
        connection: &mut Connection,
        indices: &[IndexId],
        series: &[Series],
        by: Time,
    ) -> Result<BTreeMap<IndexId, Level>> {
        let ledger_state = self.state.ledger_state();
        let runs = RunsInForce::of(ledger_state);
        let query = query_in_force!(
            LevelRow,
            runs,
            "SELECT DISTINCT ON (index_id) found.* FROM unnest($3::text[]) wanted, unnest($4::text[]) kind, LATERAL (
                 SELECT * FROM levels WHERE is_series(index_id, series, wanted, kind) AND time <= $5 AND "
                + in_force("levels")
                + " ORDER BY time DESC, position + 0 DESC LIMIT 1
             ) found ORDER BY index_id, time DESC, position DESC",
            &Vec::from_iter(indices.iter().map(IndexId::as_str)) as &[&str],
            &Vec::from_iter(series.iter().map(<&str>::from)) as &[&str],
            by,
        );
        let stated =
            query.fetch_all(&mut *connection).await?.iter().map(LevelRow::statement).collect::<Result<Vec<_>>>()?;
        let events = BTreeMap::from_iter(stated.iter().map(|(index, statement)| (*index, statement.event.position)));
        let mut newest = BTreeMap::new();
        for (index, history) in histories_of_stated(connection, ledger_state, stated).await? {
            if let Some(publication) =
                history.publications.iter().find(|publication| publication.event == events[&index])
            {
                newest.insert(index, self.level(index, &history, publication)?);
            }
        }
        Ok(newest)
    }

    pub async fn events(&self, index: IndexId, range: Range) -> Result<Vec<IndexEvent>> {
        self.events_on(&mut self.connection().await?, index, range).await
    }

    pub(super) async fn events_on(
        &self,
        connection: &mut Connection,
        index: IndexId,
        range: Range,
    ) -> Result<Vec<IndexEvent>> {
        let times = range.times();
        let known_at = range.as_known_at.unwrap_or(*Range::ALL.times().end());
        let after = range.after.filter(|(time, _)| time == times.start()).map_or(0, |(_, position)| position);
        let runs = RunsInForce::as_known_at(self.state.ledger_state(), index, known_at);
        let query = query_in_force!(
            Placed,
            runs,
            "SELECT position FROM index_events WHERE index_id = $3 AND time BETWEEN $4 AND $5 AND recorded_at <= $6
             AND (time > $4 OR position > $7) AND "
                + in_force("index_events")
                + " ORDER BY time, position + 0 LIMIT $8",
            index.as_str(),
            times.start(),
            times.end(),
            known_at,
            signed(after),
            i64::from(range.limit),
        );
        let found = query.fetch_all(&mut *connection).await?;
        let positions = Vec::from_iter(found.iter().map(|row| row.position as Position));
        let mut events = Vec::new();
        for envelope in read::at(connection, positions).await? {
            if let Determined { date, time, outcome: Outcome::Event(details), .. } = Determined::decode(&envelope)? {
                let event = details.name();
                let summary = details.to_string();
                events.push(IndexEvent {
                    index: index.to_string(),
                    date,
                    time,
                    event,
                    summary,
                    details,
                    position: envelope.position,
                });
            }
        }
        events.sort_by_key(|event| (event.time, event.position));
        Ok(events)
    }
}
