//! Reading the log. Events come back in order of position.

use std::{collections::HashMap, ops::RangeInclusive};

use chrono::NaiveDate;
use engine::{Name, Position, RecordedTick, Time};
use record::{Disagreement, Envelope, Event, Hash, Stream, Topic};
use sqlx::{PgConnection, Row, postgres::PgRow};

use crate::{Head, Result, StreamEnd, signed};

/// How many events a caller that walks the log should ask for at a time.
pub const PAGE: u64 = 10_000;

macro_rules! select_events {
    ($rest:literal) => {
        concat!("SELECT position, stream, sequence, kind, version, applies_at, recorded_at, actor, payload, hash FROM events ", $rest)
    };
}

macro_rules! select_streams {
    ($rest:literal) => {
        concat!("SELECT name, id, length, hash, last_position, latest FROM streams ", $rest)
    };
}

fn hash(row: &PgRow, column: usize) -> Result<Hash> {
    Ok(Hash(row.try_get::<&[u8], _>(column)?.try_into().unwrap_or_default()))
}

async fn fetch_head(connection: &mut PgConnection, query: &'static str) -> Result<Head> {
    let row = sqlx::query(query).fetch_one(connection).await?;
    Ok(Head {
        position: row.try_get::<i64, _>(0)? as u64,
        hash: hash(&row, 1)?,
        recorded_at: row.try_get(2)?,
        streams: row.try_get(3)?,
    })
}

pub async fn head(connection: &mut PgConnection) -> Result<Head> {
    fetch_head(connection, "SELECT position, hash, recorded_at, streams FROM head").await
}

pub(crate) async fn locked_head(connection: &mut PgConnection) -> Result<Head> {
    fetch_head(connection, "SELECT position, hash, recorded_at, streams FROM head FOR UPDATE").await
}

fn stream_ends(rows: Vec<PgRow>) -> Result<Vec<StreamEnd>> {
    let end = |row: &PgRow| {
        Ok(StreamEnd {
            stream: row.try_get::<&str, _>(0)?.parse().map_err(Disagreement::new)?,
            id: row.try_get(1)?,
            length: row.try_get::<i32, _>(2)? as u64,
            hash: hash(row, 3)?,
            last_position: row.try_get::<i64, _>(4)? as u64,
            latest: row.try_get(5)?,
        })
    };
    rows.iter().map(end).collect()
}

/// Those of the streams that exist.
pub async fn named_streams(connection: &mut PgConnection, streams: &[Stream]) -> Result<Vec<StreamEnd>> {
    let names: Vec<String> = streams.iter().map(Stream::to_string).collect();
    stream_ends(sqlx::query(select_streams!("WHERE name = ANY($1)")).bind(names).fetch_all(connection).await?)
}

/// The streams that have grown since `position`.
pub async fn streams_grown_since(connection: &mut PgConnection, position: Position) -> Result<Vec<StreamEnd>> {
    let query = select_streams!("WHERE last_position > $1 ORDER BY name");
    stream_ends(sqlx::query(query).bind(signed(position)).fetch_all(connection).await?)
}

/// The standing streams that have grown since `position`.
pub async fn standing_streams(connection: &mut PgConnection, position: Position) -> Result<Vec<StreamEnd>> {
    let query = select_streams!("WHERE is_standing AND last_position > $1");
    stream_ends(sqlx::query(query).bind(signed(position)).fetch_all(connection).await?)
}

/// The streams of one topic for some subjects and days.
pub async fn daily_streams(
    connection: &mut PgConnection,
    topic: Topic,
    subjects: impl IntoIterator<Item = Name>,
    days: RangeInclusive<NaiveDate>,
) -> Result<Vec<StreamEnd>> {
    // Names sort by day only while years have four digits.
    let clamp = |day: NaiveDate| {
        day.clamp(
            NaiveDate::from_ymd_opt(1000, 1, 1).unwrap_or(day),
            NaiveDate::from_ymd_opt(9999, 1, 1).unwrap_or(day),
        )
    };
    let name = |subject, day| Stream::daily(topic, subject, clamp(day)).to_string();
    let (first, last): (Vec<String>, Vec<String>) =
        subjects.into_iter().map(|s| (name(s, *days.start()), name(s, *days.end()))).unzip();
    let query = "SELECT found.* FROM unnest($1::text[], $2::text[]) AS wanted (first, last), LATERAL (
                     SELECT name, id, length, hash, last_position, latest FROM streams WHERE name BETWEEN first AND last OFFSET 0
                 ) found ORDER BY name";
    stream_ends(sqlx::query(query).bind(first).bind(last).fetch_all(connection).await?)
}

/// Turns rows into events. `known` saves looking up streams that the caller has at hand.
async fn events(connection: &mut PgConnection, rows: Vec<PgRow>, known: &[StreamEnd]) -> Result<Vec<(Envelope, Hash)>> {
    let mut names: HashMap<i32, Stream> = known.iter().map(|end| (end.id, end.stream)).collect();
    let mut unknown: Vec<i32> = rows.iter().filter_map(|row| row.try_get(1).ok()).collect();
    unknown.dedup();
    unknown.retain(|id| !names.contains_key(id));
    if !unknown.is_empty() {
        let found =
            stream_ends(sqlx::query(select_streams!("WHERE id = ANY($1)")).bind(unknown).fetch_all(connection).await?)?;
        names.extend(found.into_iter().map(|end| (end.id, end.stream)));
    }
    let event = |row: PgRow| {
        let position = row.try_get::<i64, _>(0)? as u64;
        let kind: &str = row.try_get(3)?;
        let envelope = Envelope {
            position,
            stream: *names
                .get(&row.try_get(1)?)
                .ok_or_else(|| Disagreement::at(position, "the event's stream does not exist"))?,
            sequence: row.try_get::<i32, _>(2)? as u64,
            kind: Event::KINDS
                .iter()
                .find(|known| **known == kind)
                .map_or_else(|| kind.to_owned().into(), |&known| known.into()),
            version: row.try_get::<i16, _>(4)? as u16,
            applies_at: row.try_get(5)?,
            recorded_at: row.try_get(6)?,
            actor: row.try_get(7)?,
            payload: row.try_get(8)?,
        };
        Ok((envelope, hash(&row, 9)?))
    };
    rows.into_iter().map(event).collect()
}

async fn envelopes(connection: &mut PgConnection, rows: Vec<PgRow>, known: &[StreamEnd]) -> Result<Vec<Envelope>> {
    let mut envelopes: Vec<Envelope> =
        events(connection, rows, known).await?.into_iter().map(|(envelope, _)| envelope).collect();
    envelopes.sort_by_key(|envelope| envelope.position);
    Ok(envelopes)
}

/// The next page of events after `position`, each with its stored link of the chain.
pub async fn page_after(connection: &mut PgConnection, position: Position) -> Result<Vec<(Envelope, Hash)>> {
    let query = select_events!("WHERE position > $1 ORDER BY position LIMIT $2");
    let rows = sqlx::query(query).bind(signed(position)).bind(signed(PAGE)).fetch_all(&mut *connection).await?;
    events(connection, rows, &[]).await
}

/// Every event but ticks, after one position and through another.
pub async fn without_ticks(connection: &mut PgConnection, after: Position, through: Position) -> Result<Vec<Envelope>> {
    let query = select_events!("WHERE position > $1 AND position <= $2 AND kind <> $3");
    let rows = sqlx::query(query)
        .bind(signed(after))
        .bind(signed(through))
        .bind(record::TICK)
        .fetch_all(&mut *connection)
        .await?;
    envelopes(connection, rows, &[]).await
}

pub async fn at(connection: &mut PgConnection, positions: impl IntoIterator<Item = Position>) -> Result<Vec<Envelope>> {
    let positions: Vec<i64> = positions.into_iter().map(signed).collect();
    if positions.is_empty() {
        return Ok(Vec::new());
    }
    let rows =
        sqlx::query(select_events!("WHERE position = ANY($1)")).bind(positions).fetch_all(&mut *connection).await?;
    envelopes(connection, rows, &[]).await
}

/// The events of the standing streams, after one position and through another.
pub async fn standing(connection: &mut PgConnection, after: Position, through: Position) -> Result<Vec<Envelope>> {
    let grown = standing_streams(connection, after).await?;
    of_streams(connection, &grown, after, through).await
}

/// The events of some streams, after one position and through another.
pub async fn of_streams(
    connection: &mut PgConnection,
    streams: &[StreamEnd],
    after: Position,
    through: Position,
) -> Result<Vec<Envelope>> {
    if streams.is_empty() {
        return Ok(Vec::new());
    }
    // The plan is chosen here, since statistics know nothing of a log that has just grown. `+ 0` rules an index out.
    let query = if through.saturating_sub(after) < streams.iter().map(|end| end.length).sum() {
        select_events!("WHERE stream + 0 = ANY($1) AND position > $2 AND position <= $3")
    } else {
        select_events!("WHERE stream = ANY($1) AND position + 0 > $2 AND position + 0 <= $3")
    };
    let ids: Vec<i32> = streams.iter().map(|end| end.id).collect();
    let rows =
        sqlx::query(query).bind(ids).bind(signed(after)).bind(signed(through)).fetch_all(&mut *connection).await?;
    envelopes(connection, rows, streams).await
}

/// How many events a stream has after `position`.
pub async fn count_after(connection: &mut PgConnection, stream: Option<StreamEnd>, position: Position) -> Result<u64> {
    let Some(stream) = stream.filter(|stream| stream.last_position > position) else { return Ok(0) };
    let query = sqlx::query_scalar::<_, i64>("SELECT count(*) FROM events WHERE stream = $1 AND position + 0 > $2");
    Ok(query.bind(stream.id).bind(signed(position)).fetch_one(connection).await? as u64)
}

/// The events of one stream that are of some kinds.
pub async fn of_kinds(connection: &mut PgConnection, stream: StreamEnd, kinds: &[&str]) -> Result<Vec<Envelope>> {
    let rows = sqlx::query(select_events!("WHERE stream = $1 AND kind = ANY($2)"))
        .bind(stream.id)
        .bind(kinds)
        .fetch_all(&mut *connection)
        .await?;
    envelopes(connection, rows, &[stream]).await
}

/// The events of one stream that apply within a span of time.
pub async fn applying(
    connection: &mut PgConnection,
    stream: StreamEnd,
    times: RangeInclusive<Time>,
) -> Result<Vec<Envelope>> {
    let query = select_events!("WHERE stream = $1 AND applies_at BETWEEN $2 AND $3");
    let rows =
        sqlx::query(query).bind(stream.id).bind(times.start()).bind(times.end()).fetch_all(&mut *connection).await?;
    envelopes(connection, rows, &[stream]).await
}

/// The ticks of some streams, after one position and through another.
pub async fn ticks(
    connection: &mut PgConnection,
    streams: &[StreamEnd],
    after: Position,
    through: Position,
) -> Result<Vec<RecordedTick>> {
    let mut ticks = Vec::new();
    let mut take = |envelopes: Vec<Envelope>| {
        envelopes.iter().try_for_each(|envelope| record::recorded_tick(envelope).map(|tick| ticks.push(tick)))
    };
    if through.saturating_sub(after).min(streams.iter().map(|end| end.length).sum()) <= 10 * PAGE {
        take(of_streams(connection, streams, after, through).await?)?;
    } else {
        for mut reader in streams.iter().copied().map(StreamReader::new) {
            while !reader.is_done() {
                take(reader.next_page(connection).await?)?;
            }
        }
    }
    ticks.retain(|tick| after < tick.stamp.position && tick.stamp.position <= through);
    ticks.sort_by_key(|tick| tick.stamp.position);
    Ok(ticks)
}

/// Walks one stream in pages, as it stood when its end was taken.
pub struct StreamReader {
    stream: StreamEnd,
    /// The positions still to read, once they have been looked up.
    positions: Option<std::vec::IntoIter<i64>>,
}

impl StreamReader {
    pub fn new(stream: StreamEnd) -> Self {
        Self { stream, positions: None }
    }

    pub fn is_done(&self) -> bool {
        self.positions.as_ref().is_some_and(|positions| positions.len() == 0)
    }

    pub async fn next_page(&mut self, connection: &mut PgConnection) -> Result<Vec<Envelope>> {
        let StreamEnd { id, length, last_position, .. } = self.stream;
        if length <= PAGE {
            self.positions = Some(Vec::new().into_iter());
            return of_streams(connection, &[self.stream], 0, last_position).await;
        }
        if self.positions.is_none() {
            let query = "SELECT coalesce(array_agg(position ORDER BY position), '{}') FROM events WHERE stream = $1 AND position + 0 <= $2";
            let positions: Vec<i64> =
                sqlx::query_scalar(query).bind(id).bind(signed(last_position)).fetch_one(&mut *connection).await?;
            self.positions = Some(positions.into_iter());
        }
        let positions: Vec<i64> = self.positions.iter_mut().flatten().take(PAGE as usize).collect();
        let rows =
            sqlx::query(select_events!("WHERE position = ANY($1)")).bind(positions).fetch_all(&mut *connection).await?;
        envelopes(connection, rows, &[self.stream]).await
    }
}
