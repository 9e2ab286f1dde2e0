//! Rows of the `events` table on their way to Postgres.

use std::time::Duration;

use engine::Time;
use record::{Envelope, Hash};
use sqlx::{Postgres, postgres::PgArguments, query::Query};

use crate::{Connection, Result, WRITE_DEADLINE, signed};

const COPY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const COPY_TRAILER: &[u8] = b"\xff\xff";
const COLUMNS: i16 = 10;
/// Postgres counts microseconds from the year 2000.
const EPOCH_MICROSECONDS: i64 = 946_684_800_000_000;
/// What a row takes besides its payload.
const ROW_BYTES: usize = 130;
/// A statement gets a second more for each so many bytes.
const BYTES_A_SECOND: usize = 4 << 20;

/// Inserts the rows that [`Rows::bind`] gives as its first ten parameters.
macro_rules! insert_events {
    () => {
        "INSERT INTO events (position, applies_at, recorded_at, actor, stream, sequence, version, kind, payload, hash)
         SELECT unnest($1::bigint[]), unnest($2::timestamptz[]), unnest($3::timestamptz[]), unnest($4::uuid[]), unnest($5::integer[]),
                unnest($6::integer[]), unnest($7::smallint[]), unnest($8::text[]), unnest($9::text[]), unnest($10::bytea[])"
    };
}
pub(crate) use insert_events;

struct Row {
    envelope: Envelope,
    stream_id: i32,
    hash: Hash,
}

#[derive(Default)]
pub(crate) struct Rows {
    rows: Vec<Row>,
    bytes: usize,
}

impl Rows {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    fn deadline(&self) -> Duration {
        WRITE_DEADLINE + Duration::from_secs((self.bytes / BYTES_A_SECOND) as u64)
    }

    pub fn push(&mut self, envelope: Envelope, stream_id: i32, hash: Hash) {
        self.bytes += ROW_BYTES + envelope.payload.len();
        self.rows.push(Row { envelope, stream_id, hash });
    }

    /// `COPY` is the faster, but only ending its session frees the log of a client that freezes in the middle of one.
    /// So it is used only by a role whose sessions any other process can have ended.
    pub fn encode(self, may_copy: bool) -> Encoded {
        let statement = match may_copy {
            true => Statement::Copy(self.for_copy()),
            false => Statement::Insert(self.bind(sqlx::query(insert_events!()))),
        };
        Encoded { statement, deadline: self.deadline() }
    }

    pub fn bind<'q>(&self, query: Query<'q, Postgres, PgArguments>) -> Query<'q, Postgres, PgArguments> {
        query
            .bind(self.column(|row| signed(row.envelope.position)))
            .bind(self.column(|row| row.envelope.applies_at))
            .bind(self.column(|row| row.envelope.recorded_at))
            .bind(self.column(|row| row.envelope.actor))
            .bind(self.column(|row| row.stream_id))
            .bind(self.column(|row| row.envelope.sequence as i32))
            .bind(self.column(|row| row.envelope.version as i16))
            .bind(self.column(|row| &*row.envelope.kind))
            .bind(self.column(|row| row.envelope.payload.as_str()))
            .bind(self.column(|row| &row.hash.0[..]))
    }

    fn column<'a, T>(&'a self, field: impl Fn(&'a Row) -> T) -> Vec<T> {
        self.rows.iter().map(field).collect()
    }

    fn for_copy(&self) -> Vec<u8> {
        let time = |time: Time| (time.timestamp_micros() - EPOCH_MICROSECONDS).to_be_bytes();
        let mut bytes = Vec::with_capacity(self.bytes + COPY_HEADER.len());
        bytes.extend(COPY_HEADER);
        for Row { envelope, stream_id, hash } in &self.rows {
            bytes.extend(COLUMNS.to_be_bytes());
            for field in [
                &signed(envelope.position).to_be_bytes()[..],
                &time(envelope.applies_at),
                &time(envelope.recorded_at),
                envelope.actor.as_bytes(),
                &stream_id.to_be_bytes(),
                &(envelope.sequence as i32).to_be_bytes(),
                &envelope.version.to_be_bytes(),
                envelope.kind.as_bytes(),
                envelope.payload.as_bytes(),
                &hash.0,
            ] {
                bytes.extend((field.len() as i32).to_be_bytes());
                bytes.extend_from_slice(field);
            }
        }
        bytes.extend(COPY_TRAILER);
        bytes
    }
}

/// Rows that are ready to be sent, so that Postgres need not wait for their encoding.
pub(crate) struct Encoded {
    statement: Statement,
    deadline: Duration,
}

enum Statement {
    Copy(Vec<u8>),
    Insert(Query<'static, Postgres, PgArguments>),
}

impl Encoded {
    pub async fn write(self, connection: &mut Connection) -> Result<()> {
        let copy =
            "COPY events (position, applies_at, recorded_at, actor, stream, sequence, version, kind, payload, hash)
                    FROM STDIN (FORMAT binary)";
        connection.set_deadline(self.deadline);
        match self.statement {
            Statement::Copy(bytes) => connection.copy_in(copy, bytes).await?,
            Statement::Insert(query) => _ = query.execute(connection).await?,
        }
        Ok(())
    }
}

/// Whether the schema's owner, and so anyone who waits for the log, can end this session.
pub(crate) async fn may_copy(connection: &mut Connection) -> Result<bool> {
    let query = sqlx::query_scalar!(
        r#"SELECT pg_has_role(owner.oid, own.oid, 'USAGE') AND (owner.rolsuper OR NOT own.rolsuper) AS "may!"
           FROM pg_proc JOIN pg_roles owner ON owner.oid = proowner, pg_roles own
           WHERE pg_proc.oid = 'end_stalled_writer_as_owner'::regproc AND own.rolname = session_user"#
    );
    Ok(query.fetch_one(connection).await?)
}
