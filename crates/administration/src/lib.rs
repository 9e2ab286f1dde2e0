//! Index administration on top of the log. Every change takes one path: lock, catch up, decide, append, project, commit.

mod access;
mod alerts;
mod clock;
mod decisions;
mod determine;
mod error;
mod export;
mod intake;
mod projections;
pub mod queries;
mod registers;
mod secret;
mod service;
mod signing;
mod state;
mod verify;
mod write;

use std::{path::PathBuf, sync::Arc};

use catalogue::Catalogue;
use engine::{Position, Time};
use record::{Provenance, SYSTEM, Stated};
use sqlx::{PgPool, Postgres, pool::PoolConnection};
use tokio::sync::{Mutex, watch};

pub use self::{
    access::{Access, Grant, NewToken, Principal, Token, USUAL_TOKEN_DAYS},
    alerts::{Alert, Alerts},
    clock::Clock,
    decisions::Preview,
    determine::{Backfilled, LevelChange},
    error::{Error, Result, check_period},
    export::Export,
    intake::{Imported, Submission},
    registers::{Entry, NewEntry, Registers},
    secret::write_secret,
    service::Service,
    state::{Snapshot, State},
    verify::verify,
};

/// Told how much of a long job is done, and of how much if that is known.
pub type Progress<'a> = &'a (dyn Fn(u64, Option<u64>) + Sync);

#[derive(Clone)]
pub struct Config {
    pub database_url: String,
    /// A streaming replica for reads and exports.
    pub replica_url: Option<String>,
    /// The file that holds the signing key. It is created when first needed.
    pub signing_key: PathBuf,
    pub clock: Clock,
}

/// A handle on one ledger. Any number of processes can hold one at the same time.
#[derive(Clone)]
pub struct Administration(Arc<Shared>);

struct Shared {
    config: Config,
    primary: PgPool,
    for_writes: PgPool,
    replica: Option<PgPool>,
    snapshot: watch::Sender<Snapshot>,
    /// Writers of this process queue here, rather than each holding a connection while it waits for the head lock.
    writer: Mutex<ledger::Memory>,
}

impl Administration {
    /// Connects, migrates, and gives a new ledger the built-in catalogue.
    pub async fn open(config: Config) -> Result<Self> {
        let primary = ledger::connect(&config.database_url).await?;
        let for_writes = ledger::pool_for_writes(&primary);
        ledger::migrate(&primary).await?;
        let replica = match &config.replica_url {
            Some(url) => Some(ledger::connect(url).await?),
            None => None,
        };
        let (snapshot, writer) = (watch::Sender::default(), Mutex::default());
        let administration = Self(Arc::new(Shared { config, primary, for_writes, replica, snapshot, writer }));
        if administration.refresh().await?.position == 0 {
            administration.seed().await?;
        }
        Ok(administration)
    }

    pub fn now(&self) -> Time {
        self.0.config.clock.now()
    }

    /// What this process knows, without asking the database.
    pub fn snapshot(&self) -> Snapshot {
        self.0.snapshot.borrow().clone()
    }

    /// The end of the log, as far as this process knows.
    pub fn position(&self) -> Position {
        self.0.snapshot.borrow().position
    }

    pub fn subscribe(&self) -> watch::Receiver<Snapshot> {
        self.0.snapshot.subscribe()
    }

    /// Catches up with what other processes have recorded.
    pub async fn refresh(&self) -> Result<Snapshot> {
        let mut connection = self.0.primary.acquire().await?;
        let head = ledger::read::head(&mut connection).await?;
        self.publish(self.snapshot().caught_up(&mut connection, head.position).await?);
        Ok(self.snapshot())
    }

    /// Gives an existing database role what the service needs, and nothing by which it could alter the log.
    pub async fn grant_service_rights(&self, role: &str) -> Result<()> {
        Ok(ledger::grant_service_rights(&mut *self.0.primary.acquire().await?, role).await?)
    }

    fn publish(&self, newer: Snapshot) {
        self.0.snapshot.send_if_modified(|current| {
            let is_newer = newer.position > current.position;
            if is_newer {
                *current = newer;
            }
            is_newer
        });
    }

    /// A connection that has everything up to `position`: to the replica if that has caught up, and else to the primary.
    async fn reader(&self, position: Position) -> Result<PoolConnection<Postgres>> {
        if let Some(replica) = &self.0.replica {
            let attempt = tokio::time::timeout(std::time::Duration::from_millis(250), async {
                let mut connection = replica.acquire().await.ok()?;
                (ledger::read::head(&mut connection).await.ok()?.position >= position).then_some(connection)
            });
            if let Ok(Some(connection)) = attempt.await {
                metrics::counter!("indexledger_replica_reads_total").increment(1);
                return Ok(connection);
            }
        }
        Ok(self.0.primary.acquire().await?)
    }

    async fn seed(&self) -> Result<()> {
        let mut write = self.write().await?;
        if write.position() == 0 {
            let provenance = Provenance {
                source: Some(format!("built-in catalogue {}", env!("CARGO_PKG_VERSION"))),
                ..Provenance::default()
            };
            write.append(SYSTEM, catalogue_events(Catalogue::built_in(), &provenance)).await?;
        }
        write.commit().await.map(drop)
    }
}

fn stated<T>(value: T, provenance: &Provenance) -> record::Event
where
    Stated<T>: Into<record::Event>,
{
    Stated { value, provenance: provenance.clone() }.into()
}

fn catalogue_events(
    Catalogue { instruments, calendars, indices }: Catalogue,
    provenance: &Provenance,
) -> Vec<record::Event> {
    let instruments = instruments.into_iter().map(|instrument| stated(instrument, provenance));
    let calendars = calendars.into_iter().map(|calendar| stated(calendar, provenance));
    instruments.chain(calendars).chain(indices.into_iter().map(|index| stated(index, provenance))).collect()
}
