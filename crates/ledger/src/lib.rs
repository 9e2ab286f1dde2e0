//! The log in Postgres: gapless, hash-chained and append-only. It stores payloads without looking into them.

mod append;
mod chain;
mod copy;
mod pipeline;
pub mod read;

use std::time::Duration;

use engine::{Position, Stamp, Time};
use record::{Disagreement, Hash, Stream};
use sqlx::{
    ConnectOptions, PgConnection, PgPool,
    migrate::Migrator,
    postgres::{PgConnectOptions, PgPoolOptions},
};

pub use self::{
    append::{Appender, Draft, Memory},
    chain::{Recomputed, check_chain},
};

/// Carries the new head position after each commit. It is only a wake-up: it is lost across reconnects.
pub const CHANNEL: &str = "indexledger";
/// A writer that hangs or vanishes holds the head lock for this long.
pub const WRITER_PATIENCE: Duration = Duration::from_secs(120);
const CONNECTIONS: u32 = 16;
/// Writers take turns. Each has its transaction, and can look streams up beside it.
const WRITE_CONNECTIONS: u32 = 2;

static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("database: {0}")]
    Database(#[from] sqlx::Error),
    #[error("cannot bring the database up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error(transparent)]
    Disagreement(#[from] Disagreement),
}

pub type Result<T> = std::result::Result<T, Error>;

/// The end of the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub position: Position,
    pub hash: Hash,
    /// Nothing will be recorded at or before this time any more.
    pub recorded_at: Time,
    streams: i32,
}

impl Head {
    pub fn stamp(self) -> Stamp {
        Stamp { position: self.position, recorded_at: self.recorded_at }
    }
}

/// The end of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamEnd {
    pub stream: Stream,
    pub id: i32,
    pub length: u64,
    pub hash: Hash,
    pub last_position: Position,
    /// The latest time at which one of its events applies.
    pub latest: Time,
}

impl From<StreamEnd> for record::StreamHead {
    fn from(StreamEnd { stream, length, hash, .. }: StreamEnd) -> Self {
        Self { stream, length, hash }
    }
}

/// Connects, and fails at once with the cause if it cannot.
pub async fn connect(url: &str) -> Result<PgPool> {
    let patience = format!("{}s", WRITER_PATIENCE.as_secs());
    let settings = [
        ("idle_in_transaction_session_timeout", patience.as_str()),
        ("client_min_messages", "warning"),
        ("jit", "off"),
        // A plan that is cached while a table is small would go on scanning it after one transaction has made it large.
        ("enable_seqscan", "off"),
    ];
    let options =
        url.parse::<PgConnectOptions>()?.application_name("indexledger").options(settings).disable_statement_logging();
    sqlx::Connection::close(options.connect().await?).await?;
    let pool = PgPoolOptions::new().max_connections(CONNECTIONS).acquire_timeout(Duration::from_secs(5));
    // A ping before each use would double the round trips of small queries, so only idle connections get one.
    let pool = pool.test_before_acquire(false).before_acquire(|connection, about| {
        Box::pin(async move {
            if about.idle_for > Duration::from_millis(100) {
                sqlx::Connection::ping(connection).await?;
            }
            Ok(true)
        })
    });
    Ok(pool.connect_lazy_with(options))
}

/// A second pool to the same database, for [`Appender`], so that no number of slow queries can hold up a write.
pub fn pool_for_writes(pool: &PgPool) -> PgPool {
    pool.options().clone().max_connections(WRITE_CONNECTIONS).connect_lazy_with((*pool.connect_options()).clone())
}

/// Ends the sessions of writers that stalled in the middle of a `COPY`, where no timeout of Postgres reaches them.
///
/// A `COPY` of ours carries what is already in memory, so it never waits long for its sender.
pub async fn end_stalled_writers(pool: &PgPool, patience: Duration) -> Result<i64> {
    let query = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
                 WHERE datname = current_database() AND usename = session_user AND application_name = 'indexledger'
                 AND state = 'active' AND wait_event = 'ClientRead' AND query LIKE 'COPY events %'
                 AND query_start < now() - make_interval(secs => $1)";
    Ok(sqlx::query_scalar(query).bind(patience.as_secs_f64()).fetch_one(pool).await?)
}

/// Brings the schema up to date. If it is already, this needs no right to change it.
pub async fn migrate(pool: &PgPool) -> Result<()> {
    let applied: Option<i64> =
        sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations").fetch_one(pool).await.unwrap_or(None);
    if applied != MIGRATIONS.iter().map(|migration| migration.version).max() {
        MIGRATIONS.run(pool).await?;
    }
    Ok(())
}

/// Gives an existing role what the service needs, and nothing by which it could alter or remove an event.
pub async fn grant_service_rights(connection: &mut PgConnection, role: &str) -> Result<()> {
    let role: String = sqlx::query_scalar("SELECT quote_ident($1)").bind(role).fetch_one(&mut *connection).await?;
    let grants = format!(
        "GRANT SELECT ON _sqlx_migrations TO {role};
         GRANT SELECT, INSERT ON events, verifications TO {role};
         GRANT SELECT, INSERT, UPDATE (length, hash, last_position, latest) ON streams TO {role};
         GRANT SELECT, UPDATE ON head TO {role};
         GRANT SELECT, INSERT, UPDATE, DELETE
             ON names, documents, levels, index_events, frontiers, notices, trail, idempotency_keys TO {role}"
    );
    sqlx::raw_sql(sqlx::AssertSqlSafe(grants)).execute(connection).await?;
    Ok(())
}

/// Positions are unsigned here and signed in Postgres. The largest stands for "no limit" in both.
pub fn signed(position: Position) -> i64 {
    i64::try_from(position).unwrap_or(i64::MAX)
}
