//! The real binary, with a data directory and a private Postgres of its own.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Command, Output, Stdio},
};

use local_postgres::Cluster;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;

use super::Client;

pub struct Installation {
    /// Held so that Postgres stays up between commands. Dropped before the directory.
    pub cluster: Option<Cluster>,
    pub directory: TempDir,
    pub environment: Vec<(&'static str, String)>,
}

impl Installation {
    pub fn new() -> Self {
        let mut installation = Self::without_postgres();
        installation.cluster = Some(Cluster::start(&installation.path("data")).unwrap());
        installation
    }

    /// Commands that need Postgres start and stop it themselves.
    pub fn without_postgres() -> Self {
        Self { cluster: None, directory: TempDir::new().unwrap(), environment: Vec::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn cluster(&self) -> &Cluster {
        self.cluster.as_ref().unwrap()
    }

    /// Arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_indexledger"));
        command
            .args(arguments.split_whitespace())
            .current_dir(self.directory.path())
            .env("INDEXLEDGER_DATA_DIR", "data");
        command.env_remove("DATABASE_URL").env_remove("DATABASE_REPLICA_URL").envs(self.environment.iter().cloned());
        command
    }

    /// The standard output of a command that succeeds.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        assert!(status.success(), "indexledger {arguments}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// Asserts that a command exits with 1, and says `cause`.
    #[track_caller]
    pub fn fails(&self, arguments: &str, cause: &str) {
        let Output { status, stderr, .. } = self.command(arguments).output().unwrap();
        let stderr = String::from_utf8_lossy(&stderr);
        assert!(
            status.code() == Some(1) && stderr.contains(cause),
            "indexledger {arguments}: expected {cause:?}, got {status}: {stderr}"
        );
    }

    /// Runs SQL as the database's owner, behind the service's back.
    pub fn sql(&self, statements: &str) -> Result<String, String> {
        let output =
            self.cluster().tool("psql").args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", statements]).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap().trim().to_owned());
        if output.status.success() { Ok(stdout) } else { Err(stderr) }
    }

    /// Starts `demo` or `serve` on a free port, and waits until it listens.
    pub fn start(&self, arguments: &str) -> Server {
        let log = File::options().create(true).append(true).open(self.path("server.log")).unwrap();
        let mut child = self
            .command(&format!("{arguments} --listen 127.0.0.1:0"))
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let url = lines.find_map(|line| line.strip_prefix("Listening on ").map(str::to_owned));
        std::thread::spawn(|| lines.count());
        let tokens = fs::read(self.path("data/demo-tokens.json"))
            .map(|json| serde_json::from_slice(&json).unwrap())
            .unwrap_or_default();
        let server = Server { child, url: url.unwrap_or_default(), tokens };
        assert!(
            !server.url.is_empty(),
            "the server did not start: {}",
            fs::read_to_string(self.path("server.log")).unwrap()
        );
        server
    }
}

/// Dropping it is a SIGKILL.
pub struct Server {
    child: Child,
    pub url: String,
    pub tokens: BTreeMap<String, String>,
}

impl Server {
    /// As one of the demo's accounts.
    pub fn client(&self, account: &str) -> Client {
        Client::new(&self.url, Some(&self.tokens[account]))
    }

    /// Sends SIGTERM, and asserts a clean exit.
    pub fn stop(mut self) {
        kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM).unwrap();
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
