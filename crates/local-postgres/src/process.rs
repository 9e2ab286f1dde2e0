//! Runs the programs that work inside a cluster's directory.

use std::env;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::account::Account;
use crate::error::{Context, Error};

const DIRECTORY_DESCRIPTOR: u8 = 9;

/// A command that runs `program` as `account` on the cluster in `directory`, with all its output on standard error.
///
/// The program and its children inherit the directory open and locked. So the lock is held exactly as long as one of
/// them lives, which a process id cannot tell: it may have been reused, or be a zombie's. This waits for earlier ones.
pub(crate) fn occupying(directory: &Path, program: &Path, account: Account) -> Result<Command, Error> {
    let handle = File::open(directory).context("open", directory)?;
    handle.lock().context("lock", directory)?;

    // Safe Rust passes a child only its three standard streams, so the directory travels as one and a shell moves it.
    let mut command = Command::new("/bin/sh");
    command.stdout(handle).arg("-c").arg(format!(r#"exec "$0" "$@" {DIRECTORY_DESCRIPTOR}>&1 1>&2"#)).arg(program);
    command.stdin(Stdio::null()).current_dir("/");

    // PGPORT, PGOPTIONS and their kin are meant for some other server.
    let kept = env::vars_os().filter(|(name, _)| name == "PATH" || name == "LD_LIBRARY_PATH");
    command.env_clear().envs(kept).env("LC_ALL", "C").env("TZ", "UTC");
    command.env("PGDATA", account.route(directory, DIRECTORY_DESCRIPTOR));

    // Ctrl-C reaches the caller's whole group, and the caller needs its database in order to shut down.
    command.process_group(0);
    account.assume(&mut command);
    Ok(command)
}

/// Runs a command to its end and returns its standard output, or else its complaint as the error.
pub(crate) fn run(program: &'static str, command: &mut Command) -> Result<String, Error> {
    let output = command.output().context("run", program)?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(Error::Failed { program, output: format!("{} ({})", complaint.trim(), output.status) })
}
