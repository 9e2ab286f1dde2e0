//! `verify`, `export`, `checkpoint` and `key`.

use std::{
    fs::{self, File},
    io::BufReader,
    path::{Path, PathBuf},
};

use administration::Administration;
use anyhow::{Context, Result, anyhow, bail};
use chrono::NaiveDate;
use record::{PublicKey, Trust};
use uuid::Uuid;

use crate::{
    arguments::{Indices, parse_date},
    database::{Database, unless_stopped},
    output::say,
    progress::Bar,
};

#[derive(clap::Args)]
#[command(after_help = "\
Exits with 0 only if everything agrees, and else names the first disagreement.

Examples:
  indexledger verify
  indexledger verify --trusted-key 3d40...660c --checkpoint kept.json
  indexledger verify audit-ICFXPDL2-2024-01-02-2024-12-30.zip --trusted-key key.txt")]
pub struct Verify {
    /// An audit pack. It is checked with no database and no network
    pack: Option<PathBuf>,
    /// The administrator's public key in hexadecimal, or a file that holds it
    #[arg(long, value_name = "KEY")]
    trusted_key: Option<String>,
    /// A checkpoint that you kept earlier, which the log must continue
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

impl Verify {
    pub fn run(self, database: &Database) -> Result<()> {
        let trust = self.trust()?;
        let verified = match &self.pack {
            Some(path) => {
                let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
                audit::pack::verify(BufReader::new(file), &trust).context("verification failed")?
            }
            None if !database.exists() => {
                bail!("there is no ledger in {}: give --data-dir, DATABASE_URL or a pack", database.data_dir.display())
            }
            None => database.connect(async |url| {
                let bar = Bar::new("Verifying");
                unless_stopped(async {
                    administration::verify(&url, &trust, &|done, total| bar.show(done, total))
                        .await
                        .context("verification failed")
                })
                .await
            })?,
        };
        say!("{verified}")?;
        Ok(())
    }

    fn trust(&self) -> Result<Trust> {
        let key = self.trusted_key.as_ref().map(|given| {
            let text = if Path::new(given).exists() { read(Path::new(given))? } else { given.clone() };
            text.trim().parse::<PublicKey>().map_err(|cause| anyhow!("--trusted-key: {cause}"))
        });
        let earlier = self.checkpoint.as_ref().map(|path| {
            serde_json::from_str(&read(path)?).with_context(|| format!("{} is not a checkpoint", path.display()))
        });
        Ok(Trust { key: key.transpose()?, earlier: earlier.transpose()? })
    }
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  indexledger export --family icf-silver --from 2024-01-02 --to 2024-06-28")]
pub struct Export {
    #[command(flatten)]
    indices: Indices,
    /// The first day [default: the start of the history]
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    from: Option<NaiveDate>,
    /// The last day [default: the end of the history]
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    to: Option<NaiveDate>,
    /// Where to write it [default: a name made of the indices and the period]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Export {
    pub async fn run(self, ledger: &Administration, actor: Uuid) -> Result<()> {
        let indices = Vec::from_iter(self.indices.resolve(ledger.snapshot().state.view())?);
        // Written beside its place and then renamed, so that half a pack never looks whole.
        let folder = self
            .output
            .as_deref()
            .and_then(Path::parent)
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let partial =
            tempfile::NamedTempFile::new_in(folder).with_context(|| format!("cannot write in {}", folder.display()))?;
        let export = ledger.export(actor, &indices, self.from, self.to).await?;
        let path = self.output.unwrap_or_else(|| export.file_name().into());
        export.write_to(partial.reopen()?).await?;
        partial.persist(&path).with_context(|| format!("cannot write {}", path.display()))?;
        say!("{}", path.display())?;
        Ok(())
    }
}

pub async fn checkpoint(ledger: &Administration, actor: Uuid) -> Result<()> {
    say!("{}", serde_json::to_string_pretty(&ledger.checkpoint(actor).await?)?)?;
    Ok(())
}

#[derive(clap::Subcommand)]
pub enum Key {
    /// Print the public key, creating the key if there is none
    Show,
    /// Replace the key by a new one that the old one endorses, and print its public half
    Rotate,
}

impl Key {
    pub async fn run(self, ledger: &Administration, actor: Uuid) -> Result<()> {
        let public_key = match self {
            Self::Show => ledger.public_key().await?,
            Self::Rotate => ledger.rotate_key(actor).await?,
        };
        say!("{public_key}")?;
        Ok(())
    }
}
