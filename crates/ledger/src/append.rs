//! The one way in: lock the head, append, move the head, commit.

use std::{collections::BTreeSet, mem};

use foldhash::HashMap;

use chrono::{SubsecRound, TimeDelta};
use engine::{Position, Time};
use record::{Encoder, Envelope, Hash, PAYLOAD_VERSION, Stream};
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use crate::{CHANNEL, Head, Result, StreamEnd, copy::Rows, pipeline::Pipeline, read, signed};

/// Rows are held back until there are this many bytes of them, and then written while the caller works on.
const WRITE_AFTER_BYTES: usize = 64 << 10;
/// A process that runs for years does not keep the end of every day's streams.
const MOST_REMEMBERED_STREAMS: usize = 4096;

/// An event that has no place in the log yet.
pub struct Draft {
    pub stream: Stream,
    pub kind: &'static str,
    pub applies_at: Time,
    pub actor: Uuid,
    pub payload: String,
}

/// The stream ends that a writer left behind. They hold for as long as nobody else has appended.
#[derive(Default)]
pub struct Memory {
    head: Hash,
    streams: HashMap<Stream, StreamEnd>,
}

/// A transaction that holds the head lock. Dropped without a commit, it records nothing.
pub struct Appender {
    transaction: Pipeline,
    pool: PgPool,
    chain: Chain,
    /// What the database has been told so far.
    written: Head,
    rows: Rows,
}

struct Chain {
    head: Head,
    streams: HashMap<Stream, StreamEnd>,
    encoder: Encoder,
}

impl Chain {
    fn extend(&mut self, drafts: Vec<Draft>, rows: &mut Rows) {
        let Self { head, streams, encoder } = self;
        let mut drafts = drafts.into_iter().peekable();
        while let Some(stream) = drafts.peek().map(|draft| draft.stream) {
            let end = streams.entry(stream).or_insert_with(|| empty(stream));
            if end.length == 0 {
                head.streams += 1;
                end.id = head.streams;
            }
            while let Some(Draft { kind, applies_at, actor, payload, .. }) =
                drafts.next_if(|draft| draft.stream == stream)
            {
                (head.position, end.length) = (head.position + 1, end.length + 1);
                let envelope = Envelope {
                    position: head.position,
                    stream,
                    sequence: end.length,
                    kind: kind.into(),
                    version: PAYLOAD_VERSION,
                    applies_at,
                    recorded_at: head.recorded_at,
                    actor,
                    payload,
                };
                let digest = encoder.digest(&envelope);
                (head.hash, end.hash) = (head.hash.link(digest), end.hash.link(digest));
                (end.last_position, end.latest) = (head.position, end.latest.max(applies_at));
                rows.push(&envelope, end.id, head.hash);
            }
        }
    }
}

fn empty(stream: Stream) -> StreamEnd {
    StreamEnd { stream, id: 0, length: 0, hash: Hash::default(), last_position: 0, latest: Time::MIN_UTC }
}

impl Appender {
    /// Waits for the head lock. The pool is one from [`crate::pool_for_writes`]. Call [`Self::set_time`] before appending.
    pub async fn begin(pool: &PgPool, memory: Memory) -> Result<Self> {
        let mut transaction = pool.begin().await?;
        let head = read::locked_head(&mut transaction).await?;
        let is_current = memory.head == head.hash && memory.streams.len() <= MOST_REMEMBERED_STREAMS;
        let streams = if is_current { memory.streams } else { HashMap::default() };
        Ok(Self {
            transaction: Pipeline::new(transaction),
            pool: pool.clone(),
            chain: Chain { head, streams, encoder: Encoder::default() },
            written: head,
            rows: Rows::default(),
        })
    }

    pub fn head(&self) -> Head {
        self.chain.head
    }

    /// What is appended from here on is recorded at `time`, or just after the last time set if that is later.
    pub fn set_time(&mut self, time: Time) {
        let recorded_at = &mut self.chain.head.recorded_at;
        *recorded_at = time.trunc_subsecs(6).max(*recorded_at + TimeDelta::microseconds(1));
    }

    /// The ends of these streams, empty ones included.
    pub async fn ends(&mut self, streams: &BTreeSet<Stream>) -> Result<Vec<StreamEnd>> {
        let unknown: Vec<Stream> =
            streams.iter().copied().filter(|stream| !self.chain.streams.contains_key(stream)).collect();
        if !unknown.is_empty() {
            // This transaction has not touched them and no other can, so any connection sees them as they are.
            let found = if self.transaction.is_writing() {
                read::named_streams(&mut *self.pool.acquire().await?, &unknown).await?
            } else {
                read::named_streams(self.transaction.connection().await?, &unknown).await?
            };
            self.chain.streams.extend(unknown.into_iter().map(empty).chain(found).map(|end| (end.stream, end)));
        }
        Ok(streams.iter().map(|stream| self.chain.streams[stream]).collect())
    }

    /// Returns the position of the first. The others follow without a gap.
    pub async fn append(&mut self, drafts: Vec<Draft>) -> Result<Position> {
        let first = self.chain.head.position + 1;
        let unknown = drafts.chunk_by(|a, b| a.stream == b.stream).map(|run| run[0].stream);
        self.ends(&unknown.filter(|stream| !self.chain.streams.contains_key(stream)).collect()).await?;
        self.chain.extend(drafts, &mut self.rows);
        if self.rows.bytes() >= WRITE_AFTER_BYTES {
            self.transaction.write_behind(mem::take(&mut self.rows)).await?;
        }
        Ok(first)
    }

    /// The transaction, for queries that need not see what it has appended.
    pub async fn connection(&mut self) -> Result<&mut PgConnection> {
        self.transaction.connection().await
    }

    /// Writes all that has been appended, so that queries in this transaction see it.
    pub async fn flush(&mut self) -> Result<()> {
        let head = self.chain.head;
        if head == self.written {
            return Ok(());
        }
        mem::take(&mut self.rows).write(self.transaction.connection().await?).await?;
        let grown: Vec<&StreamEnd> =
            self.chain.streams.values().filter(|end| end.last_position > self.written.position).collect();
        fn column<'a, T>(ends: &[&'a StreamEnd], field: impl Fn(&'a StreamEnd) -> T) -> Vec<T> {
            ends.iter().map(|end| field(end)).collect()
        }
        sqlx::query(
            "WITH grown AS (
                 INSERT INTO streams (id, name, is_standing, length, hash, last_position, latest)
                 SELECT * FROM unnest($1::integer[], $2::text[], $3::boolean[], $4::integer[], $5::bytea[], $6::bigint[], $7::timestamptz[])
                 ON CONFLICT (id) DO UPDATE
                 SET length = excluded.length, hash = excluded.hash, last_position = excluded.last_position, latest = excluded.latest
             )
             UPDATE head SET position = $8, hash = $9, recorded_at = $10, streams = $11 RETURNING pg_notify($12, position::text)",
        )
        .bind(column(&grown, |end| end.id))
        .bind(column(&grown, |end| end.stream.to_string()))
        .bind(column(&grown, |end| end.stream.day.is_none()))
        .bind(column(&grown, |end| end.length as i32))
        .bind(column(&grown, |end| &end.hash.0[..]))
        .bind(column(&grown, |end| signed(end.last_position)))
        .bind(column(&grown, |end| end.latest))
        .bind(signed(head.position))
        .bind(&head.hash.0[..])
        .bind(head.recorded_at)
        .bind(head.streams)
        .bind(CHANNEL)
        .execute(self.transaction.connection().await?)
        .await?;
        self.written = head;
        Ok(())
    }

    pub async fn commit(mut self) -> Result<Memory> {
        self.flush().await?;
        self.transaction.commit().await?;
        Ok(Memory { head: self.chain.head.hash, streams: self.chain.streams })
    }
}
