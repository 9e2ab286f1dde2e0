//! Reading the log. Events come back in order of position.

use std::{
    collections::{BTreeSet, HashMap},
    ops::{Range, RangeInclusive},
};

use chrono::NaiveDate;
use engine::{Name, Position, Time};
use record::{Disagreement, Envelope, Event, Hash, Stream, Topic};
use sqlx::{Row, postgres::PgRow};

use crate::{Connection, Head, Result, StreamEnd, signed};

/// How many events a caller that walks the log should ask for at a time.
pub const PAGE: u64 = 10_000;
/// Up to this many events are read, or looked through, in one query.
pub const RECENT: u64 = 10 * PAGE;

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

fn hash(row: &PgRow) -> Result<Hash> {
    Ok(Hash(row.try_get::<Vec<u8>, _>("hash")?.try_into().unwrap_or_default()))
}

pub(crate) fn head_of(row: &PgRow) -> Result<Head> {
    Ok(Head {
        position: row.try_get::<i64, _>("position")? as u64,
        hash: hash(row)?,
        recorded_at: row.try_get("recorded_at")?,
        streams: row.try_get("streams")?,
    })
}

pub async fn head(connection: &mut Connection) -> Result<Head> {
    head_of(&sqlx::query("SELECT position, hash, recorded_at, streams FROM head").fetch_one(connection).await?)
}

/// Whether this log, which ends at `head`, passes through `earlier`. One that was promoted without its last commits
/// reuses their positions, so positions alone do not say.
pub async fn continues(connection: &mut Connection, head: Head, earlier: Head) -> Result<bool> {
    if earlier.position == 0 || head.position <= earlier.position {
        return Ok(earlier.position == 0 || head.hash == earlier.hash);
    }
    let query = sqlx::query("SELECT hash FROM events WHERE position <= $1 ORDER BY position DESC LIMIT 1");
    let row = query.bind(signed(earlier.position)).fetch_optional(connection).await?;
    Ok(row.as_ref().map(hash).transpose()? == Some(earlier.hash))
}

fn stream_ends(rows: Vec<PgRow>) -> Result<Vec<StreamEnd>> {
    let end = |row: &PgRow| {
        Ok(StreamEnd {
            stream: row.try_get::<&str, _>(0)?.parse().map_err(Disagreement::new)?,
            id: row.try_get(1)?,
            length: row.try_get::<i32, _>(2)? as u64,
            hash: hash(row)?,
            last_position: row.try_get::<i64, _>(4)? as u64,
            latest: row.try_get(5)?,
        })
    };
    rows.iter().map(end).collect()
}

/// Some direct streams and the jobs' streams beside them, as far as they exist.
pub async fn families(connection: &mut Connection, streams: &BTreeSet<Stream>) -> Result<Vec<StreamEnd>> {
    let names = Vec::from_iter(streams.iter().map(Stream::to_string));
    let mut found = named_between(connection, names.clone(), names).await?;
    found.retain(|end| streams.contains(&end.stream.direct()));
    Ok(found)
}

/// From each first name through each last, and the jobs' streams beside that.
async fn named_between(connection: &mut Connection, first: Vec<String>, last: Vec<String>) -> Result<Vec<StreamEnd>> {
    let query = "SELECT found.* FROM unnest($1::text[], $2::text[]) AS wanted (first, last), LATERAL (
                     SELECT name, id, length, hash, last_position, latest FROM streams WHERE name >= first AND name < last || 'A' OFFSET 0
                 ) found ORDER BY name";
    stream_ends(sqlx::query(query).bind(first).bind(last).fetch_all(connection).await?)
}

/// The streams that have grown since `position`. `head` only chooses how they are found.
pub async fn streams_grown_since(
    connection: &mut Connection,
    position: Position,
    head: Position,
) -> Result<Vec<StreamEnd>> {
    let query = if position > 0 && head.saturating_sub(position) <= RECENT {
        select_streams!(
            "WHERE id = ANY(ARRAY(SELECT DISTINCT stream + 0 FROM events WHERE position > $1)) ORDER BY name || ''"
        )
    } else {
        select_streams!("WHERE last_position > $1 ORDER BY name")
    };
    stream_ends(sqlx::query(query).bind(signed(position)).fetch_all(connection).await?)
}

/// The standing streams that have grown since `position`.
pub async fn standing_streams(connection: &mut Connection, position: Position) -> Result<Vec<StreamEnd>> {
    let query = select_streams!("WHERE is_standing AND last_position > $1");
    stream_ends(sqlx::query(query).bind(signed(position)).fetch_all(connection).await?)
}

/// The streams of one topic for some subjects and days, those of jobs included.
pub async fn daily_streams(
    connection: &mut Connection,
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
    named_between(connection, first, last).await
}

/// Turns rows into events. `known` saves looking up streams that the caller has at hand.
async fn events(connection: &mut Connection, rows: Vec<PgRow>, known: &[StreamEnd]) -> Result<Vec<(Envelope, Hash)>> {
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
        Ok((envelope, Hash(row.try_get::<&[u8], _>(9)?.try_into().unwrap_or_default())))
    };
    rows.into_iter().map(event).collect()
}

async fn envelopes(connection: &mut Connection, rows: Vec<PgRow>, known: &[StreamEnd]) -> Result<Vec<Envelope>> {
    let mut envelopes: Vec<Envelope> =
        events(connection, rows, known).await?.into_iter().map(|(envelope, _)| envelope).collect();
    envelopes.sort_by_key(|envelope| envelope.position);
    Ok(envelopes)
}

/// The next page of events after `position`, each with its stored link of the chain.
pub async fn page_after(connection: &mut Connection, position: Position) -> Result<Vec<(Envelope, Hash)>> {
    let query = select_events!("WHERE position > $1 ORDER BY position LIMIT $2");
    let rows = sqlx::query(query).bind(signed(position)).bind(signed(PAGE)).fetch_all(&mut *connection).await?;
    events(connection, rows, &[]).await
}

/// The events whose leaves lie in some ranges, in order of position.
pub(crate) async fn of_leaves(connection: &mut Connection, leaves: &[Range<u64>]) -> Result<Vec<Envelope>> {
    if leaves.is_empty() {
        return Ok(Vec::new());
    }
    let query = concat!(
        "SELECT found.* FROM unnest($1::bigint[], $2::bigint[]) AS wanted (first, beyond), LATERAL (",
        select_events!("WHERE position > first AND position <= beyond OFFSET 0) found")
    );
    let query = sqlx::query(query)
        .bind(Vec::from_iter(leaves.iter().map(|range| signed(range.start))))
        .bind(Vec::from_iter(leaves.iter().map(|range| signed(range.end))));
    let rows = query.fetch_all(&mut *connection).await?;
    envelopes(connection, rows, &[]).await
}

/// The first events but ticks, after one position and through another.
pub async fn without_ticks(
    connection: &mut Connection,
    after: Position,
    through: Position,
    most: u32,
) -> Result<Vec<Envelope>> {
    let query = select_events!("WHERE position > $1 AND position <= $2 AND kind <> $3 ORDER BY position LIMIT $4");
    let query = sqlx::query(query).bind(signed(after)).bind(signed(through)).bind(record::TICK).bind(i64::from(most));
    let rows = query.fetch_all(&mut *connection).await?;
    envelopes(connection, rows, &[]).await
}

pub async fn at(connection: &mut Connection, positions: impl IntoIterator<Item = Position>) -> Result<Vec<Envelope>> {
    let positions: Vec<i64> = positions.into_iter().map(signed).collect();
    if positions.is_empty() {
        return Ok(Vec::new());
    }
    let rows =
        sqlx::query(select_events!("WHERE position = ANY($1)")).bind(positions).fetch_all(&mut *connection).await?;
    envelopes(connection, rows, &[]).await
}

/// The events of some streams, after one position and through another.
pub async fn of_streams(
    connection: &mut Connection,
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

/// A position that parts the events recorded before `time` from the others, the first of which is at it or after it.
pub async fn first_recorded_from(connection: &mut Connection, time: Time, head: Position) -> Result<Position> {
    let query = "SELECT recorded_at FROM events WHERE position >= $1 ORDER BY position LIMIT 1";
    let (mut low, mut high) = (1, head + 1);
    while low < high {
        let middle = low.midpoint(high);
        let found: Option<Time> =
            sqlx::query_scalar(query).bind(signed(middle)).fetch_optional(&mut *connection).await?;
        match found {
            Some(recorded_at) if recorded_at < time => low = middle + 1,
            _ => high = middle,
        }
    }
    Ok(low)
}

/// How many events a stream has after `position`.
pub async fn count_after(connection: &mut Connection, stream: Option<StreamEnd>, position: Position) -> Result<u64> {
    let Some(stream) = stream.filter(|stream| stream.last_position > position) else { return Ok(0) };
    let query = sqlx::query_scalar::<_, i64>("SELECT count(*) FROM events WHERE stream = $1 AND position + 0 > $2");
    Ok(query.bind(stream.id).bind(signed(position)).fetch_one(connection).await? as u64)
}

/// The events of some streams that are of some kinds.
pub async fn of_kinds(connection: &mut Connection, streams: &[StreamEnd], kinds: &[&str]) -> Result<Vec<Envelope>> {
    let ids = Vec::from_iter(streams.iter().map(|end| end.id));
    let query = sqlx::query(select_events!("WHERE stream = ANY($1) AND kind = ANY($2)")).bind(ids).bind(kinds);
    let rows = query.fetch_all(&mut *connection).await?;
    envelopes(connection, rows, streams).await
}

/// The events of each stream that apply within its span of time.
pub async fn applying(
    connection: &mut Connection,
    spans: &[(StreamEnd, RangeInclusive<Time>)],
) -> Result<Vec<Envelope>> {
    if spans.is_empty() {
        return Ok(Vec::new());
    }
    let query = concat!(
        "SELECT found.* FROM unnest($1::integer[], $2::timestamptz[], $3::timestamptz[]) AS wanted (id, first, last), LATERAL (",
        select_events!("WHERE stream = id AND applies_at BETWEEN first AND last OFFSET 0) found")
    );
    let streams = Vec::from_iter(spans.iter().map(|(end, _)| *end));
    let query = sqlx::query(query)
        .bind(Vec::from_iter(streams.iter().map(|end| end.id)))
        .bind(Vec::from_iter(spans.iter().map(|(_, times)| times.start())))
        .bind(Vec::from_iter(spans.iter().map(|(_, times)| times.end())));
    let rows = query.fetch_all(&mut *connection).await?;
    envelopes(connection, rows, &streams).await
}

/// Whether a stream has an event that applies at one of these times.
pub async fn has_event_at(connection: &mut Connection, stream: Stream, times: &[Time]) -> Result<bool> {
    let query = "SELECT EXISTS (SELECT FROM events WHERE stream = (SELECT id FROM streams WHERE name = $1) AND applies_at = ANY($2))";
    Ok(sqlx::query_scalar(query).bind(stream.to_string()).bind(times).fetch_one(connection).await?)
}

/// Hands out the events of some streams, after one position and through another, in no order and in bounded memory.
pub async fn each_of_streams(
    connection: &mut Connection,
    streams: &[StreamEnd],
    after: Position,
    through: Position,
    mut take: impl FnMut(&Envelope) -> Result<()>,
) -> Result<()> {
    if through.saturating_sub(after).min(streams.iter().map(|end| end.length).sum()) <= RECENT {
        return of_streams(connection, streams, after, through).await?.iter().try_for_each(take);
    }
    for mut reader in streams.iter().copied().map(StreamReader::new) {
        while !reader.is_done() {
            let page = reader.next_page(connection).await?;
            page.iter().filter(|event| after < event.position && event.position <= through).try_for_each(&mut take)?;
        }
    }
    Ok(())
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

    pub async fn next_page(&mut self, connection: &mut Connection) -> Result<Vec<Envelope>> {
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
