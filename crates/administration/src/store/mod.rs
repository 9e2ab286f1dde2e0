//! The lowest layer of this crate: database connections, the write path, the in-memory state, and the projections. This
//! module depends on none of the modules above it.

mod access;
mod alerts;
pub(crate) mod ancestors;
mod arrivals;
mod clock_check;
mod dependants;
mod fixings_snapshot;
pub mod inputs;
pub mod last_prices;
mod newest_terms;
pub mod projections;
pub mod published;
mod registers;
mod replica;
pub mod saved_states;
mod spool;
pub mod staging;
mod state;
pub mod ticks;
mod tree;
mod write;

use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use catalogue::Catalogue;
use engine::{Position, Time};
use ledger::{Connection, Head, Pool, read};
use record::{Envelope, Event, Provenance, SYSTEM, Stated};
use tokio::sync::{Semaphore, SemaphorePermit, watch};
use uuid::Uuid;

pub use self::{
    access::{Access, Entitled, Principal, Token},
    alerts::{Alert, Alerts},
    registers::{Entry, Registers},
    state::{Snapshot, State},
};
pub(crate) use self::{
    alerts::{NewDraft, alert},
    arrivals::{Arrival, Arrivals},
    newest_terms::NewestTerms,
    spool::{Spool, Spooled},
    tree::MerkleTree,
    write::{ClockMove, Write},
};
use self::{
    fixings_snapshot::{FixingsSnapshot, MAX_UNSAVED_VALUES},
    replica::Replica,
    tree::Tree,
};
use crate::{Clock, Result};

/// The most previews, dry runs, replays of a day and long files that one process works on at once. Others wait.
const MAX_COMPUTATIONS: usize = 3;
/// The most concurrent requests for the levels at each tick. These can take long, so they have their own queue.
const MAX_TICK_REPLAYS: usize = 2;

#[derive(Clone)]
pub struct Config {
    pub database_url: String,
    /// A streaming replica for reads and exports.
    pub replica_url: Option<String>,
    /// The file that holds the signing key. It is created when first needed.
    pub signing_key: PathBuf,
    pub clock: Clock,
}

#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    config: Config,
    /// The id that distinguishes this process from others on the same database.
    process: Uuid,
    primary: Pool,
    for_writes: Pool,
    replica: Option<Replica>,
    snapshot: watch::Sender<Snapshot>,
    /// The last head that this process knew and that the log has since lost, after a failover or a restore.
    lost: watch::Sender<Option<Head>>,
    /// The stream ends cached from this process's last write.
    stream_cache: Mutex<ledger::StreamCache>,
    /// Every writer but the live one queues on this lock, so the live writer waits for at most one of them.
    queue_lock: tokio::sync::Mutex<()>,
    arrivals: Arrivals,
    /// Whether this process's clock has been checked against the others, so that it may write.
    is_clock_checked: AtomicBool,
    /// When another clock last contradicted a step of the wall clock.
    step_rejected_at: Mutex<Option<std::time::Instant>>,
    computing: Semaphore,
    tick_replays: Semaphore,
    tree: Tree,
    /// The value of `Facts::loose_values` when this process last saved the fixings snapshot.
    loose_values_at_save: AtomicUsize,
    /// The URL of a time-stamping authority.
    stamp_authority: OnceLock<String>,
}

impl Store {
    /// Connects, migrates, and gives a new ledger the built-in catalogue.
    pub async fn open(config: Config) -> Result<Self> {
        let primary = ledger::connect(&config.database_url).await?;
        ledger::migrate(&primary).await?;
        let primary = primary.on_primary();
        let replica = config.replica_url.as_deref().map(|url| primary.for_replica(url)).transpose()?;
        let store = Self(Arc::new(Shared {
            config,
            process: Uuid::new_v4(),
            for_writes: primary.for_writes(),
            primary,
            replica: replica.map(Replica::new),
            snapshot: watch::Sender::default(),
            lost: watch::Sender::default(),
            stream_cache: Mutex::default(),
            queue_lock: tokio::sync::Mutex::default(),
            arrivals: Arrivals::default(),
            is_clock_checked: AtomicBool::default(),
            step_rejected_at: Mutex::default(),
            computing: Semaphore::new(MAX_COMPUTATIONS),
            tick_replays: Semaphore::new(MAX_TICK_REPLAYS),
            tree: Tree::default(),
            loose_values_at_save: AtomicUsize::default(),
            stamp_authority: OnceLock::new(),
        }));
        if store.refresh().await?.position == 0 {
            store.seed().await?;
        }
        store.save_fixings_snapshot().await;
        Ok(store)
    }

    pub fn config(&self) -> &Config {
        &self.0.config
    }

    pub fn stamp_authority(&self) -> Option<&str> {
        self.0.stamp_authority.get().map(String::as_str)
    }

    pub fn set_stamp_authority(&self, url: String) {
        _ = self.0.stamp_authority.set(url);
    }

    pub fn process(&self) -> Uuid {
        self.0.process
    }

    pub fn now(&self) -> Time {
        self.0.config.clock.now()
    }

    pub fn arrivals(&self) -> &Arrivals {
        &self.0.arrivals
    }

    pub fn snapshot(&self) -> Snapshot {
        self.0.snapshot.borrow().clone()
    }

    pub fn position(&self) -> Position {
        self.0.snapshot.borrow().position
    }

    pub fn subscribe(&self) -> watch::Receiver<Snapshot> {
        self.0.snapshot.subscribe()
    }

    pub fn losses(&self) -> watch::Receiver<Option<Head>> {
        self.0.lost.subscribe()
    }

    /// Waits for a permit to compute. The permits bound the memory, cores and connections that requests take from live
    /// work.
    pub async fn computation_permit(&self) -> Option<SemaphorePermit<'_>> {
        self.0.computing.acquire().await.ok()
    }

    /// Waits for a permit to derive the levels at each tick of a day.
    pub async fn tick_replay_permit(&self) -> Option<SemaphorePermit<'_>> {
        self.0.tick_replays.acquire().await.ok()
    }

    pub fn primary(&self) -> &Pool {
        &self.0.primary
    }

    pub async fn connection(&self) -> Result<Connection> {
        Ok(self.0.primary.acquire().await?)
    }

    /// Returns a connection from the write pool, which queries cannot exhaust. The live writer uses it between commits.
    pub async fn reserved_connection(&self) -> Result<Connection> {
        Ok(self.0.for_writes.acquire().await?)
    }

    /// Returns a connection that sees the log through `position`: to the replica if it has caught up, or else to the
    /// primary.
    pub async fn reader(&self, position: Position) -> Result<Connection> {
        if let Some(replica) = &self.0.replica
            && let Some(connection) = replica.connection(self, position).await
        {
            return Ok(connection);
        }
        self.connection().await
    }

    /// Catches up with what other processes have recorded.
    pub async fn refresh(&self) -> Result<Snapshot> {
        self.refresh_on(&mut self.connection().await?).await
    }

    pub async fn refresh_on(&self, connection: &mut Connection) -> Result<Snapshot> {
        // The snapshot is taken before the head is read, so that it is never ahead of that head.
        let known = self.snapshot();
        connection.set_deadline(ledger::WRITE_DEADLINE);
        let head = read::head(connection).await?;
        connection.set_deadline(ledger::READ_DEADLINE);
        self.catch_up(connection, known, head).await?;
        Ok(self.snapshot())
    }

    /// Saves the fixings snapshot, if enough values have been recorded since the last save. A failure is only logged.
    pub async fn save_fixings_snapshot(&self) {
        let taken = self.snapshot();
        let loose = taken.state.ledger_state().facts.loose_values();
        if loose.abs_diff(self.0.loose_values_at_save.load(Ordering::Relaxed)) < MAX_UNSAVED_VALUES {
            return;
        }
        let storing = async {
            let Snapshot { state, position, .. } = taken.clone();
            let packing = tokio::task::spawn_blocking(move || FixingsSnapshot::of(state.ledger_state(), position));
            packing.await?.save(self, &taken).await
        };
        match storing.await {
            Ok(()) => self.0.loose_values_at_save.store(loose, Ordering::Relaxed),
            Err(error) => {
                tracing::warn!(%error, "the snapshot of the fixings could not be saved, so the next start reads them from the log")
            }
        }
    }

    /// Returns the newest event in the audit trail with this kind and detail.
    pub async fn latest_in_trail(&self, kind: &str, detail: &str) -> Result<Option<(Envelope, Event)>> {
        published::latest_in_trail(&mut self.connection().await?, kind, detail).await
    }

    /// Brings `known` up to `head`. If the log no longer contains the head of `known`, the whole state is read again.
    async fn catch_up(&self, connection: &mut Connection, mut known: Snapshot, head: Head) -> Result<Snapshot> {
        if !read::continues(connection, head, known.head).await? {
            if self.0.lost.send_replace(Some(known.head)) != Some(known.head) {
                let position = known.position;
                tracing::error!(position, "the log lacks events that this process has seen: reading it again");
            }
            known = Snapshot { generation: known.generation + 1, ..Snapshot::default() };
        }
        let current = known.caught_up(connection, head).await?;
        self.publish(&current);
        Ok(current)
    }

    fn publish(&self, snapshot: &Snapshot) {
        self.0.snapshot.send_if_modified(|current| {
            let is_newer = snapshot.is_newer_than(current);
            if is_newer {
                current.clone_from(snapshot);
            }
            is_newer
        });
    }

    async fn seed(&self) -> Result<()> {
        let mut write = self.write().await?;
        if write.position() == 0 {
            let source = Some(format!("built-in catalogue {}", env!("CARGO_PKG_VERSION")));
            let provenance = Provenance { source, ..Provenance::default() };
            write.append(SYSTEM, catalogue_events(Catalogue::built_in(), &provenance)).await?;
            // From here on, the verifier refuses a run that claims an older engine.
            write.append(SYSTEM, vec![record::EngineUpgraded { engine: engine::VERSION }.into()]).await?;
        }
        write.commit().await.map(drop)
    }
}

pub(crate) fn stated<T>(value: T, provenance: &Provenance) -> Event
where
    Stated<T>: Into<Event>,
{
    Stated { value, provenance: provenance.clone() }.into()
}

pub(crate) fn catalogue_events(catalogue: Catalogue, provenance: &Provenance) -> Vec<Event> {
    let instruments = catalogue.instruments.into_iter().map(|instrument| stated(instrument, provenance));
    let calendars = catalogue.calendars.into_iter().map(|calendar| stated(calendar, provenance));
    instruments.chain(calendars).chain(catalogue.indices.into_iter().map(|index| stated(index, provenance))).collect()
}
