//! Keeps up with other processes, and takes the lead when nobody has it.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use sqlx::postgres::PgListener;
use tokio::{sync::watch, time::timeout};

use crate::{Administration, Result};

/// Notifications can be lost, so the head is polled as well.
const POLL_EVERY: Duration = Duration::from_millis(250);
const PATIENCE: Duration = Duration::from_secs(5);
/// The advisory lock that the leader holds: "idxledgr" in ASCII.
const LEADER_LOCK: i64 = 0x6964_786c_6564_6772;

pub(super) async fn follow(administration: Administration, last_contact: Arc<Mutex<Instant>>) {
    loop {
        if let Err(error) = listen(&administration, &last_contact).await {
            tracing::warn!(%error, "lost touch with the database");
        }
        tokio::time::sleep(POLL_EVERY).await;
    }
}

async fn listen(administration: &Administration, last_contact: &Mutex<Instant>) -> Result<()> {
    let mut listener = PgListener::connect_with(&administration.0.primary).await?;
    listener.listen(ledger::CHANNEL).await?;
    loop {
        administration.refresh().await?;
        if let Ok(mut last) = last_contact.lock() {
            *last = Instant::now();
        }
        let news = async {
            loop {
                let announced = listener.recv().await?.payload().parse().unwrap_or(u64::MAX);
                // A writer of this process publishes its own commit, and holds this lock until it has.
                if announced > administration.snapshot().position {
                    drop(timeout(Duration::from_millis(2), administration.0.writer.lock()).await);
                }
                if announced > administration.snapshot().position {
                    return Ok::<_, sqlx::Error>(());
                }
            }
        };
        timeout(POLL_EVERY, news).await.unwrap_or(Ok(()))?;
    }
}

pub(super) async fn watch_for_stalls(administration: Administration) {
    loop {
        tokio::time::sleep(PATIENCE).await;
        // Losing the database is reported by `follow`.
        if let Ok(1..) = ledger::end_stalled_writers(&administration.0.primary, ledger::WRITER_PATIENCE).await {
            tracing::warn!("ended the transaction of a writer that had stalled");
        }
    }
}

/// Leading only saves work. Levels are determined under the head lock, so even two leaders would publish nothing twice.
pub(super) async fn contend(administration: Administration, leadership: watch::Sender<bool>) {
    loop {
        let lost = hold_lead(&administration, &leadership).await;
        if leadership.send_replace(false) {
            tracing::warn!(error = ?lost.err(), "no longer determining levels");
        }
        tokio::time::sleep(POLL_EVERY).await;
    }
}

async fn hold_lead(administration: &Administration, leadership: &watch::Sender<bool>) -> Result<()> {
    let mut connection = administration.0.primary.acquire().await?.detach();
    // If this process freezes or its host vanishes, Postgres ends the session and so frees the lock.
    sqlx::query("SET idle_session_timeout = '5s'").execute(&mut connection).await?;
    loop {
        let leads = *leadership.borrow();
        let attempt = sqlx::query_scalar("SELECT CASE WHEN $2 THEN true ELSE pg_try_advisory_lock($1) END")
            .bind(LEADER_LOCK)
            .bind(leads);
        let holds: bool =
            timeout(PATIENCE, attempt.fetch_one(&mut connection)).await.map_err(std::io::Error::from)??;
        if holds && !leads {
            tracing::info!("determining levels");
            leadership.send_replace(true);
        }
        tokio::time::sleep(POLL_EVERY).await;
    }
}
