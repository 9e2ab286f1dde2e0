//! A binary `COPY` that is under way, with a deadline for each step.

use std::time::Duration;

use sqlx::{PgConnection, postgres::PgCopyIn};
use tokio::time::timeout;

use crate::session::{Session, silence};

const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: &[u8] = b"\xff\xff";

/// Unless it is finished, its connection is closed rather than used again.
pub(crate) struct CopyIn<'a> {
    raw: PgCopyIn<&'a mut PgConnection>,
    is_unsettled: &'a mut bool,
    /// The longest that a step has had. Postgres may be working on any of them until the end.
    deadline: Duration,
}

async fn within<T>(deadline: Duration, step: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    timeout(deadline, step).await.unwrap_or_else(|_| Err(silence(deadline)))
}

impl<'a> CopyIn<'a> {
    pub async fn begin(session: &'a mut Session, statement: &'static str, deadline: Duration) -> sqlx::Result<Self> {
        let Session { raw, is_unsettled, .. } = session;
        *is_unsettled = true;
        let raw = within(deadline, raw.copy_in_raw(statement)).await?;
        let mut copy = Self { raw, is_unsettled, deadline };
        copy.send(HEADER, deadline).await?;
        Ok(copy)
    }

    /// Returns once the socket has taken the bytes. What Postgres thinks of them shows at the end.
    pub async fn send(&mut self, bytes: &[u8], deadline: Duration) -> sqlx::Result<()> {
        self.deadline = self.deadline.max(deadline);
        within(self.deadline, self.raw.send(bytes)).await.map(drop)
    }

    pub async fn finish(mut self) -> sqlx::Result<()> {
        self.send(TRAILER, self.deadline).await?;
        within(self.deadline, self.raw.finish()).await?;
        *self.is_unsettled = false;
        Ok(())
    }
}
