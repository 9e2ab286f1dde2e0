//! Rows of the `events` table in Postgres's binary COPY format.

use engine::Time;
use record::{Envelope, Hash};
use sqlx::PgConnection;

use crate::{Result, signed};

const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: &[u8] = b"\xff\xff";
const COLUMNS: i16 = 10;
/// Postgres counts microseconds from the year 2000.
const EPOCH_MICROSECONDS: i64 = 946_684_800_000_000;

#[derive(Default)]
pub(crate) struct Rows(Vec<u8>);

impl Rows {
    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    pub fn push(&mut self, envelope: &Envelope, stream_id: i32, hash: Hash) {
        let time = |time: Time| (time.timestamp_micros() - EPOCH_MICROSECONDS).to_be_bytes();
        if self.0.is_empty() {
            self.0.extend(HEADER);
        }
        self.0.extend(COLUMNS.to_be_bytes());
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
            self.0.extend((field.len() as i32).to_be_bytes());
            self.0.extend_from_slice(field);
        }
    }

    pub async fn write(mut self, connection: &mut PgConnection) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        self.0.extend(TRAILER);
        let statement =
            "COPY events (position, applies_at, recorded_at, actor, stream, sequence, version, kind, payload, hash)
                         FROM STDIN (FORMAT binary)";
        let mut copy = connection.copy_in_raw(statement).await?;
        copy.send(self.0).await?;
        copy.finish().await?;
        Ok(())
    }
}
