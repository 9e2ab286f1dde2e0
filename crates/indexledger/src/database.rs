//! Where the ledger is, and who is acting on it.

use std::{path::PathBuf, time::Duration};

use administration::{Administration, Clock, Config};
use anyhow::{Context, Result, ensure};
use local_postgres::Cluster;
use record::{Role, SYSTEM};
use tokio::signal::unix::{SignalKind, signal};
use uuid::Uuid;

#[derive(clap::Args)]
#[command(next_help_heading = "The ledger")]
pub struct Database {
    /// Holds the signing key and, without a database URL, a private Postgres
    #[arg(long, global = true, env = "INDEXLEDGER_DATA_DIR", value_name = "DIR", default_value = "indexledger-data")]
    pub data_dir: PathBuf,
    /// The Postgres database. Prefer the environment, where other users cannot see a password
    #[arg(long, global = true, env = "DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: Option<String>,
    /// A streaming replica for reads and exports
    #[arg(long, global = true, env = "DATABASE_REPLICA_URL", hide_env_values = true, value_name = "URL")]
    replica_url: Option<String>,
    /// The signing key's file [default: DIR/signing-key]
    #[arg(long, global = true, env = "INDEXLEDGER_SIGNING_KEY", value_name = "FILE")]
    signing_key: Option<PathBuf>,
    /// An RFC 3161 authority by which checkpoints are time-stamped
    #[arg(long, global = true, env = "INDEXLEDGER_STAMP_URL", hide_env_values = true, value_name = "URL")]
    stamp_url: Option<String>,
    /// The person to record as acting [default: the operating system's user]
    #[arg(long = "as", global = true, env = "INDEXLEDGER_AS", value_name = "NAME")]
    actor: Option<String>,
}

/// Who may be recorded as doing what. An admin stands for the operator, and so is in each.
pub const ADMINS: &[Role] = &[Role::Admin];
pub const SENDERS: &[Role] = &[Role::Admin, Role::Feed, Role::Committee];
pub const MEMBERS: &[Role] = &[Role::Admin, Role::Committee];
pub const EXAMINERS: &[Role] = &[Role::Admin, Role::Oversight, Role::Auditor];

/// How long a stopped command tries to put that on record.
const CANCELLING: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
struct Stopped;

/// Completes on Ctrl-C or SIGTERM.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// A signal drops the work, which rolls its transaction back and lets a private database stop cleanly.
pub async fn unless_stopped<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let stop = stop_signal()?;
    tokio::select! {
        outcome = work => outcome,
        () = stop => Err(Stopped.into()),
    }
}

impl Database {
    /// Runs `work` with the database's URL, starting and stopping a private Postgres around it if need be.
    pub fn connect<T>(&self, work: impl AsyncFnOnce(String) -> Result<T>) -> Result<T> {
        let run = |url| {
            let runtime = tokio::runtime::Runtime::new()?;
            let outcome = runtime.block_on(work(url));
            runtime.shutdown_background();
            outcome
        };
        match self.database_url.clone().filter(|url| !url.is_empty()) {
            Some(url) => run(url),
            None => {
                let cluster = Cluster::start(&self.data_dir)?;
                cluster.kept_running(|| run(cluster.url()))
            }
        }
    }

    /// Whether there is a ledger to look at, as opposed to one that would first be created.
    pub fn exists(&self) -> bool {
        self.database_url.as_ref().is_some_and(|url| !url.is_empty()) || self.data_dir.join("postgres").exists()
    }

    /// For work that handles signals itself.
    pub fn serve(&self, work: impl AsyncFnOnce(&Administration) -> Result<()>) -> Result<()> {
        self.connect(async |database_url| {
            let signing_key = self.signing_key.clone().unwrap_or_else(|| self.data_dir.join("signing-key"));
            let config = Config {
                database_url,
                replica_url: self.replica_url.clone().filter(|url| !url.is_empty()),
                signing_key,
                clock: Clock::system(),
            };
            let ledger =
                unless_stopped(async { Administration::open(config).await.context("cannot open the ledger") }).await?;
            if let Some(url) = self.stamp_url.clone().filter(|url| !url.is_empty()) {
                ledger.set_stamp_authority(url);
            }
            work(&ledger).await
        })
    }

    pub fn open(&self, work: impl AsyncFnOnce(&Administration) -> Result<()>) -> Result<()> {
        self.serve(async |ledger| {
            let outcome = unless_stopped(work(ledger)).await;
            // Whoever stops a command means its job too, which a server would otherwise take up.
            if outcome.as_ref().is_err_and(|error| error.is::<Stopped>()) {
                _ = tokio::time::timeout(CANCELLING, ledger.cancel_jobs()).await;
            }
            outcome
        })
    }

    /// For work that is recorded under the name of a person with one of `roles`.
    pub fn act(&self, roles: &[Role], work: impl AsyncFnOnce(&Administration, Uuid) -> Result<()>) -> Result<()> {
        self.open(async |ledger| work(ledger, self.actor(ledger, roles).await?).await)
    }

    /// Whoever can reach the database needs no token. They are put on record, with no token of their own.
    pub async fn actor(&self, ledger: &Administration, roles: &[Role]) -> Result<Uuid> {
        let user =
            std::env::var("USER").or_else(|_| std::env::var("LOGNAME")).unwrap_or_else(|_| "unknown user".to_owned());
        let person = match &self.actor {
            Some(name) => ledger.find_person(name).await?,
            None => ledger.find_or_add_person(SYSTEM, &format!("Command line ({user})"), Role::Admin).await?,
        };
        let role = ledger.refresh().await?.state.active_role(person)?;
        let allowed = Vec::from_iter(roles.iter().map(Role::to_string)).join(" or ");
        ensure!(roles.contains(&role), "this needs the role {allowed}, and the person acting has the role {role}");
        Ok(person)
    }
}
