//! A private Postgres cluster in a data directory, shared by every process that uses that directory.
//!
//! The first [`Cluster`] handle starts the server and the last one stops it. Who is using it, and whether it runs, are
//! both told by file locks, which the kernel releases however a process ends.
//!
//! ```text
//! DATA_DIR/postgres/    mode 0700, which is all the access control there is
//!   data/               Postgres's own files, and its socket
//!   server.log
//!   gate.lock           held by whoever is starting, joining or leaving
//!   users.lock          shared by every handle
//! ```

mod account;
mod cluster;
mod creation;
mod download;
mod error;
mod installation;
mod lock;
mod process;
mod server;
mod socket;
mod version;

pub use cluster::Cluster;
pub use error::Error;

/// The name of both the superuser and the database.
const NAME: &str = "indexledger";
