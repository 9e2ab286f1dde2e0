//! Whom Postgres runs as, given that it refuses to run as root.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::unistd::{Uid, User};
use walkdir::WalkDir;

use crate::error::{Context, Error};

const DESCRIPTORS: &str = "/proc/self/fd";

#[derive(Clone, Copy, Debug)]
pub(crate) enum Account {
    Caller,
    /// An unprivileged account that stands in for root.
    StandIn {
        user: u32,
        group: u32,
    },
}

impl Account {
    /// The account for the cluster in `data`, which need not exist yet.
    pub fn choose(data: &Path) -> Result<Self, Error> {
        if !Uid::effective().is_root() {
            return Ok(Self::Caller);
        }
        if !Path::new(DESCRIPTORS).is_dir() {
            return Err(Error::Root("without /proc no other account can reach the data directory"));
        }
        // Root may be visiting an ordinary user's cluster, and must leave it theirs.
        if let Ok(existing) = fs::metadata(data)
            && existing.uid() != 0
        {
            return Ok(Self::StandIn { user: existing.uid(), group: existing.gid() });
        }
        ["postgres", "nobody"]
            .into_iter()
            .find_map(|name| User::from_name(name).ok().flatten())
            .map(|found| Self::StandIn { user: found.uid.as_raw(), group: found.gid.as_raw() })
            .ok_or(Error::Root("there is no account named postgres or nobody"))
    }

    pub fn assume(self, command: &mut Command) {
        if let Self::StandIn { user, group } = self {
            command.uid(user).gid(group);
        }
    }

    /// How this account's process names the directory at `path`, which it has inherited as `descriptor`.
    ///
    /// A stand-in may have no right to search the directory's ancestors. The path through `/proc` leads straight to the
    /// open directory, so it needs no capability, no namespace and no change to anyone's permissions.
    pub fn route(self, path: &Path, descriptor: u8) -> PathBuf {
        match self {
            Self::Caller => path.to_owned(),
            Self::StandIn { .. } => Path::new(DESCRIPTORS).join(descriptor.to_string()),
        }
    }

    /// Gives `directory` the owner and mode that Postgres demands, both of which a copy can lose.
    pub fn adopt(self, directory: &Path) -> Result<(), Error> {
        make_private(directory)?;
        let Self::StandIn { user, group } = self else { return Ok(()) };
        if fs::metadata(directory).context("read", directory)?.uid() == user {
            return Ok(());
        }
        // The top goes last, so that an interrupted handover is taken up again.
        for entry in WalkDir::new(directory).contents_first(true) {
            let entry = entry.context("list", directory)?;
            lchown(entry.path(), Some(user), Some(group)).context("change the owner of", entry.path())?;
        }
        Ok(())
    }
}

pub(crate) fn make_private(directory: &Path) -> Result<(), Error> {
    fs::set_permissions(directory, Permissions::from_mode(0o700)).context("restrict access to", directory)
}
