//! Layouts on the command line: given with files, written out, and recorded by name.

use std::{
    fs,
    path::{Path, PathBuf},
};

use administration::{Administration, Imported};
use anyhow::{Context, Result, anyhow, bail};
use market_data::{Layout, NamedLayout, Options, Source};

use crate::{
    arguments::read_text,
    database::{Database, MEMBERS},
    output::{remark, say},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Record a layout under a name, in place of any earlier one
    Set { name: String, file: PathBuf },
    /// List the recorded layouts
    List,
    /// Print one
    Show { name: String },
}

impl Command {
    pub fn run(self, database: &Database) -> Result<()> {
        match self {
            Self::Set { name, file } => {
                let text = read_text(&file)?;
                database.act(MEMBERS, async |ledger, actor| {
                    Ok(say!("The layout {} is on record", ledger.set_layout(actor, &name, &text).await?)?)
                })
            }
            Self::List => database.open(list),
            Self::Show { name } => database.open(async |ledger| {
                let state = ledger.snapshot().state;
                Ok(say!("{}", state.registers.layouts[&state.layout(&name)?.name].text.trim_end())?)
            }),
        }
    }
}

async fn list(ledger: &Administration) -> Result<()> {
    let (state, names) = (ledger.snapshot().state, ledger.names().await?);
    for (name, layout) in &state.registers.layouts {
        say!(
            "{name:24} {}  event {}  {}",
            layout.set.at.date_naive(),
            layout.set.position,
            names.actor(layout.set.by).name
        )?;
    }
    Ok(())
}

pub fn read(path: &Path) -> Result<NamedLayout> {
    let layout = Layout::parse(&read_text(path)?).map_err(|cause| anyhow!("{}: {cause}", path.display()))?;
    Ok(NamedLayout { name: path.file_name().unwrap_or_default().display().to_string(), position: None, layout })
}

/// To the files that it matches. One with no pattern is for the only file.
pub fn give(named: &NamedLayout, files: &mut [(Source, Options)]) -> Result<()> {
    let NamedLayout { name, layout, .. } = named;
    if layout.files.is_none() && files.len() > 1 {
        bail!("{name} does not say which of these files it is for: give it a pattern such as files = \"*.csv\"");
    }
    let mut is_used = false;
    for (source, options) in
        files.iter_mut().filter(|(source, _)| layout.files.is_none() || layout.is_for(source.name()))
    {
        if let Some(other) = options.layout.replace(named.clone()).filter(|other| other != named) {
            bail!("both {} and {name} are layouts for {}: narrow the `files` of one", other.name, source.name());
        }
        is_used = true;
    }
    if !is_used {
        remark!(
            "warning: {name} is for {}, which matches none of the files",
            layout.files.as_deref().unwrap_or_default()
        );
    }
    Ok(())
}

/// `target` is the file for one layout, and else a folder, in which each is named after its source.
pub fn write_out(target: &Path, imported: &[Imported]) -> Result<()> {
    let is_folder = imported.len() > 1 || target.is_dir();
    if is_folder {
        fs::create_dir_all(target).with_context(|| format!("cannot make the folder {}", target.display()))?;
    }
    for Imported { source, reading, .. } in imported {
        let Some(layout) = reading.layout.clone() else {
            remark!("warning: {source} holds no table, or several, and so has no layout");
            continue;
        };
        let name = Path::new(source).file_name().unwrap_or_default().display();
        let path = if is_folder { target.join(format!("{name}.toml")) } else { target.to_owned() };
        // It may have been edited since it was written.
        let mut file = fs::File::create_new(&path).with_context(|| format!("cannot create {}", path.display()))?;
        std::io::Write::write_all(&mut file, layout.for_file(source).to_toml().as_bytes())?;
        say!("The layout of {source} is in {}", path.display())?;
    }
    Ok(())
}
