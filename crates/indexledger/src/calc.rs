//! The `calc` command, which calculates index levels from files, with no database.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Write},
    path::PathBuf,
    thread,
};

use anyhow::{Result, anyhow};
use catalogue::Catalogue;
use chrono::NaiveDate;
use engine::{Facts, Graph, IndexId, Stamp, View};

use self::{
    data::Data,
    run::{Calculated, Task},
    show::Show,
    warnings::Warnings,
};
use crate::{
    arguments::{Files, Indices, parse_date, read_text},
    output::{remark, say},
};

mod data;
mod position;
mod run;
mod show;
mod ticks;
mod warnings;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  indexledger calc --family icf-silver ticks.csv fixings.csv
  indexledger calc --index ICFXPDL2 --start 2024-01-02 XPDUSD=palladium.xlsx SOFR=SOFR.csv
  indexledger calc --definition my-index.toml --show events prices.csv")]
pub struct Calc {
    #[command(flatten)]
    indices: Indices,
    /// A TOML file of additional index definitions. Without --index or --family, all its indices are calculated
    #[arg(long, value_name = "FILE")]
    definition: Vec<PathBuf>,
    /// Restart the indices, and those that they are built on, at their start value on this date
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    start: Option<NaiveDate>,
    /// The last day to calculate [default: the last day in the data]
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    to: Option<NaiveDate>,
    /// The table to print
    #[arg(long, value_name = "WHAT", value_enum, default_value = "closes")]
    show: Show,
    #[command(flatten)]
    files: Files,
}

impl Calc {
    pub fn run(self) -> Result<()> {
        let (mut facts, indices) =
            if self.definition.is_empty() { self.built_in()? } else { self.with_definition_files()? };
        let needed = facts.latest().with_ancestors(indices.iter().copied());
        for &index in &needed {
            if let Some(start_date) = self.start {
                let definition = engine::Definition { start_date, ..facts.latest().definition(index)?.value.clone() };
                facts.set_definition(Stamp::default(), definition);
            }
        }
        let data = Data::read(&self.files, &mut facts)?;
        let graph = Graph::new(facts.latest());
        let mut task = Task {
            view: facts.latest(),
            data: &data,
            to: self.to,
            show: self.show,
            printed: &indices,
            parents: BTreeSet::from_iter(needed.iter().flat_map(|&index| graph.parents(index)).copied()),
            updates: BTreeMap::new(),
        };
        let mut tables = BTreeMap::new();
        let mut warnings = Warnings::default();
        for group in graph.by_depth(BTreeSet::from_iter(needed)) {
            for (calculated, own_warnings) in self.calculate(&task, &group)? {
                warnings = warnings.merge(own_warnings);
                for Calculated { index, table, updates } in calculated {
                    tables.insert(index, table);
                    task.updates.insert(index, updates);
                }
            }
        }
        // Print only after every index has been calculated, so that an error leaves no partial table behind.
        warnings.print(&data);
        say!("{}", self.show.header())?;
        Ok(tables.values().try_for_each(|table| io::stdout().write_all(table))?)
    }

    /// Calculates indices that do not depend on each other, on several threads.
    fn calculate(&self, task: &Task<'_>, indices: &[IndexId]) -> Result<Vec<(Vec<Calculated>, Warnings)>> {
        let threads = self.threads(task.view, indices);
        thread::scope(|scope| {
            let chunks = indices.chunks(indices.len().div_ceil(threads).max(1));
            let workers = Vec::from_iter(chunks.map(|chunk| scope.spawn(move || task.calculate(chunk))));
            workers
                .into_iter()
                .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        })
    }

    /// Returns the number of worker threads to use. Indices with the same inputs share one pass over the ticks, which
    /// is most of their work unless every level is printed.
    fn threads(&self, view: View<'_>, indices: &[IndexId]) -> usize {
        let passes = match self.show {
            Show::Levels => indices.len(),
            _ => BTreeSet::from_iter(indices.iter().map(|&index| view.inputs_of(index))).len(),
        };
        passes.clamp(1, thread::available_parallelism().map_or(1, usize::from))
    }

    /// Returns the built-in definitions with the calendars that the chosen indices need, and the ids of those indices.
    fn built_in(&self) -> Result<(Facts, BTreeSet<IndexId>)> {
        let mut facts = Facts::default();
        Catalogue::built_in_without_calendars().add_to(&mut facts, Stamp::default());
        let indices = self.indices.resolve(facts.latest())?;
        let chosen = facts.latest().definitions().filter(|definition| indices.contains(&definition.id));
        let needed = BTreeSet::from_iter(chosen.flat_map(|definition| definition.calendars()));
        for calendar in needed.into_iter().filter_map(Catalogue::built_in_calendar) {
            facts.set_calendar(Stamp::default(), calendar);
        }
        Ok((facts, indices))
    }

    /// Returns the built-in catalogue extended by the `--definition` files, and the ids of the indices to calculate.
    /// Each file is validated against the whole catalogue.
    fn with_definition_files(&self) -> Result<(Facts, BTreeSet<IndexId>)> {
        let mut facts = Facts::default();
        Catalogue::built_in().add_to(&mut facts, Stamp::default());
        let mut added = BTreeSet::new();
        for path in &self.definition {
            let text = read_text(path)?;
            let checked = Catalogue::parse(&text)
                .map(|file| file.with_standard_calendars(facts.latest()))
                .and_then(|file| file.check(&facts).map(|()| file));
            let file = checked.map_err(|mistakes| anyhow!("{} has mistakes:\n{mistakes}", path.display()))?;
            added.extend(file.indices.iter().map(|index| index.id));
            file.add_to(&mut facts, Stamp::default());
        }
        let indices = if self.indices.is_empty() && !added.is_empty() {
            added.clone()
        } else {
            self.indices.resolve(facts.latest())?
        };
        for definition in indices.intersection(&added).filter_map(|&index| facts.latest().definition(index).ok()) {
            definition.value.cautions(facts.latest()).iter().for_each(|caution| remark!("warning: {caution}"));
        }
        Ok((facts, indices))
    }
}
