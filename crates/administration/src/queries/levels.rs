//! Published levels and index events, now or as they were known at any moment.

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use engine::{Definition, IndexId, Outcome, Position, Series, Time};
use ledger::{read, signed};
use record::Determined;
use rust_decimal::Decimal;
use serde::Serialize;
use sqlx::{Row, postgres::PgRow};
use utoipa::ToSchema;
use uuid::Uuid;

use super::Reader;
use crate::Result;

/// A level that is first published more than this after its time, and after any wait for a fixing, counts as late.
const PUNCTUAL: TimeDelta = TimeDelta::seconds(30);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Level {
    pub index: String,
    /// `close`, `intraday`, `restrike` or `strategy`.
    pub series: String,
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    pub level: Decimal,
    /// Intraday: `live`, `indicative` or `held`. A close: `official`, `fallback` or `overridden`.
    pub status: String,
    pub revision: u32,
    /// When this revision was first published.
    pub published_at: DateTime<Utc>,
    /// It was calculated afterwards, for a time before the index was launched.
    pub backfilled: bool,
    /// It was determined behind time, after an outage for instance.
    pub late: bool,
    /// The decision by which this revision came about, if any.
    pub decision: Option<Uuid>,
    /// Of its event in the log.
    pub position: Position,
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

/// A stretch of history. Both ends are included.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub as_known_at: Option<Time>,
    /// The time and position of the last item of the page before.
    pub after: Option<(Time, Position)>,
    pub limit: u32,
}

impl Range {
    pub const ALL: Self = Self { from: None, to: None, as_known_at: None, after: None, limit: u32::MAX };

    /// The calculation days `from` to `to` of an index.
    pub fn days(definition: &Definition, from: Option<NaiveDate>, to: Option<NaiveDate>) -> Self {
        let (zone, runs_to_midnight) = (definition.time_zone, definition.closes == engine::TimeOfDay::END);
        // A day that closes at 24:00 owns that instant, and the next day does not.
        let shift = TimeDelta::microseconds((runs_to_midnight && definition.basket.is_some()).into());
        let from = from.map(|from| engine::TimeOfDay::START.on(from, zone) + shift);
        Self {
            from,
            to: to.map(|to| engine::TimeOfDay::END.on(to, zone) + shift - TimeDelta::microseconds(1)),
            ..Self::ALL
        }
    }

    fn bind<'q>(
        self,
        query: sqlx::query::Query<'q, sqlx::Postgres, sqlx::postgres::PgArguments>,
    ) -> sqlx::query::Query<'q, sqlx::Postgres, sqlx::postgres::PgArguments> {
        let [earliest, latest] =
            [1000, 9999].map(|year| engine::midnight(NaiveDate::from_ymd_opt(year, 1, 1).unwrap_or_default()));
        let (after_time, after_position) = self.after.unwrap_or((earliest, 0));
        let [from, to, known, after_time] = [
            self.from.unwrap_or(earliest).max(after_time),
            self.to.unwrap_or(latest),
            self.as_known_at.unwrap_or(latest),
            after_time,
        ]
        .map(|time| time.clamp(earliest, latest));
        query.bind(from).bind(to).bind(known).bind(after_time).bind(signed(after_position)).bind(i64::from(self.limit))
    }
}

/// Selects by the six values that [`Range::bind`] gives.
macro_rules! in_range {
    () => {
        " time BETWEEN $1 AND $2 AND recorded_at <= $3 AND coalesce(superseded_at > $3, true)
          AND (time > $4 OR position > $5) ORDER BY time, position + 0 LIMIT $6"
    };
}

impl Reader {
    pub(super) fn level(&self, row: &PgRow) -> Result<Level> {
        let (index, series, time): (String, String, Time) =
            (row.try_get("index_id")?, row.try_get("series")?, row.try_get("time")?);
        let (published_at, published_by): (Time, i64) = (row.try_get("published_at")?, row.try_get("published_by")?);
        let (id, date) = (index.parse::<IndexId>().map_err(record::Disagreement::new)?, row.try_get("date")?);
        let first_run = self
            .state
            .book
            .runs
            .get(&id)
            .and_then(|runs| runs.iter().rfind(|run| signed(run.stamp.position) < published_by));
        let by_decision = first_run
            .filter(|run| run.started.cause == record::RunCause::Restatement && run.stamp.recorded_at == published_at);
        let backfilled = self.state.book.launched_at(id).is_none_or(|launched_at| time < launched_at);
        let wait =
            if series == "intraday" { 0 } else { self.state.view().definition_on(id, date)?.value.fixing_wait_minutes };
        Ok(Level {
            level: row.try_get::<&str, _>("value")?.parse().map_err(record::Disagreement::new)?,
            status: row.try_get("status")?,
            revision: row.try_get::<i32, _>("revision")? as u32,
            late: !backfilled
                && by_decision.is_none()
                && published_at - time > PUNCTUAL + TimeDelta::minutes(wait.into()),
            decision: by_decision.and_then(|run| run.started.decision),
            position: row.try_get::<i64, _>("position")? as u64,
            run: row.try_get::<i64, _>("run")? as u64,
            superseded_at: row.try_get("superseded_at")?,
            index,
            series,
            date,
            time,
            published_at,
            backfilled,
        })
    }

    async fn fetch_levels(
        &self,
        query: &'static str,
        index: IndexId,
        series: &[Series],
        range: Range,
    ) -> Result<Vec<Level>> {
        let query =
            range.bind(sqlx::query(query)).bind(index.as_str()).bind(Vec::from_iter(series.iter().map(<&str>::from)));
        query.fetch_all(&mut *self.connection().await?).await?.iter().map(|row| self.level(row)).collect()
    }

    /// In order of time.
    pub async fn levels(&self, index: IndexId, series: &[Series], range: Range) -> Result<Vec<Level>> {
        let query = concat!(
            "SELECT found.* FROM unnest($8::text[]) wanted, LATERAL (SELECT * FROM levels WHERE index_id = $7 AND series = wanted AND",
            in_range!(),
            ") found ORDER BY time, position LIMIT $6"
        );
        self.fetch_levels(query, index, series, range).await
    }

    /// Every publication of the levels in a range, oldest first, including repeats by later runs.
    pub(super) async fn publications(&self, index: IndexId, series: &[Series], range: Range) -> Result<Vec<Level>> {
        let query = "SELECT * FROM levels WHERE index_id = $7 AND series = ANY($8) AND time BETWEEN $1 AND $2 AND recorded_at <= $3
                     AND (time > $4 OR position > $5) ORDER BY position + 0 LIMIT $6";
        self.fetch_levels(query, index, series, range).await
    }

    /// The revisions of one level, oldest first. The last one's `superseded_at` is set if the level has been withdrawn.
    pub async fn revisions(&self, definition: &Definition, which: super::Which) -> Result<Vec<Level>> {
        let (series, range) = which.selector(definition);
        let mut revisions: Vec<Level> = Vec::new();
        for level in self.publications(definition.id, series, range).await? {
            match revisions.last_mut() {
                Some(last) if (last.revision, &last.series) == (level.revision, &level.series) => {
                    last.superseded_at = level.superseded_at
                }
                _ => revisions.push(level),
            }
        }
        Ok(revisions)
    }

    /// The latest close on or before `date`.
    pub async fn close_by(&self, definition: &Definition, date: NaiveDate) -> Result<Option<Level>> {
        let query = "SELECT * FROM levels WHERE index_id = $1 AND series = 'close' AND time <= $2
                     AND superseded_by IS NULL ORDER BY time DESC LIMIT 1";
        let query = sqlx::query(query).bind(definition.id.as_str()).bind(Range::days(definition, None, Some(date)).to);
        query.fetch_optional(&mut *self.connection().await?).await?.map(|row| self.level(&row)).transpose()
    }

    /// The newest level of an index, closing or intraday.
    pub async fn latest(&self, index: IndexId) -> Result<Option<Level>> {
        Ok(self.latest_of(&[index]).await?.pop())
    }

    pub(super) async fn latest_of(&self, indices: &[IndexId]) -> Result<Vec<Level>> {
        let query = "SELECT DISTINCT ON (index_id) found.* FROM unnest($1::text[]) wanted, unnest(ARRAY['close', 'intraday', 'restrike']) kind,
                     LATERAL (SELECT * FROM levels WHERE index_id = wanted AND series = kind AND superseded_by IS NULL ORDER BY time DESC, position + 0 DESC LIMIT 1) found
                     ORDER BY index_id, time DESC, position DESC";
        // A replica that lags would make the latest level go back in time.
        let mut connection = self.administration.reader(self.news).await?;
        let rows = sqlx::query(query)
            .bind(Vec::from_iter(indices.iter().map(IndexId::as_str)))
            .fetch_all(&mut *connection)
            .await?;
        rows.iter().map(|row| self.level(row)).collect()
    }

    pub async fn events(&self, index: IndexId, range: Range) -> Result<Vec<IndexEvent>> {
        let mut connection = self.connection().await?;
        let query = sqlx::query(concat!("SELECT position FROM index_events WHERE index_id = $7 AND", in_range!()));
        let rows = range.bind(query).bind(index.as_str()).fetch_all(&mut *connection).await?;
        let positions = rows.iter().map(|row| Ok(row.try_get::<i64, _>(0)? as u64)).collect::<Result<Vec<_>>>()?;
        let mut events = Vec::new();
        for envelope in read::at(&mut connection, positions).await? {
            if let Determined { date, time, outcome: Outcome::Event(details), .. } = Determined::decode(&envelope)? {
                let (event, summary) = (details.name(), details.to_string());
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
