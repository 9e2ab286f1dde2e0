//! `calc`: levels from files, with no database.

use std::{
    collections::BTreeSet,
    io::{self, Write},
    path::PathBuf,
    thread,
};

use anyhow::{Context, Result, anyhow, bail};
use audit::timestamp;
use catalogue::Catalogue;
use chrono::{Days, NaiveDate};
use engine::{
    ActionKind, Calculation, Facts, IndexEvent, IndexId, Outcome, Output, Series, Stamp, Terms, View, check_date,
};

use self::{data::Data, warnings::Warnings};
use crate::{
    files::{Files, Indices},
    output::say,
};

mod data;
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
    /// A TOML file of further definitions. With no --index or --family, its indices are calculated
    #[arg(long, value_name = "FILE")]
    definition: Vec<PathBuf>,
    /// Restart the indices at their start value on this date
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    start: Option<NaiveDate>,
    /// The last day [default: the data's last]
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    to: Option<NaiveDate>,
    /// What to print
    #[arg(long, value_name = "WHAT", value_enum, default_value = "closes")]
    show: Show,
    #[command(flatten)]
    files: Files,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Show {
    /// Each day's close
    Closes,
    /// Restrikes, splits, rolls, rebalances and the like
    Events,
    /// The level at each tick
    Levels,
    /// The rolling futures strategy's level at each close
    Strategy,
    /// A basket's holdings and weights at each close
    Holdings,
    /// Why each candidate is in or out of a basket
    Selection,
}

pub fn parse_date(text: &str) -> Result<NaiveDate, String> {
    check_date("the date", text.parse().map_err(|_| "write a date as YYYY-MM-DD")?)
}

impl Show {
    fn header(self) -> &'static str {
        match self {
            Self::Closes | Self::Strategy => "index,date,level",
            Self::Events => "index,date,event,time,detail",
            Self::Levels => "index,time,level,status",
            Self::Holdings => "index,date,instrument,holding,price,currency,fx,weight",
            Self::Selection => "index,date,instrument,company,segment,member,reason",
        }
    }
}

impl Calc {
    pub fn run(self) -> Result<()> {
        let mut facts = Facts::default();
        Catalogue::built_in().add_to(&mut facts, Stamp::default());
        let own = self.add_definitions(&mut facts)?;
        let indices =
            if self.indices.is_empty() && !own.is_empty() { own } else { self.indices.resolve(facts.latest())? };
        for &index in &indices {
            if let Some(start_date) = self.start {
                let definition = engine::Definition { start_date, ..facts.latest().definition(index)?.value.clone() };
                facts.set_definition(Stamp::default(), definition);
            }
        }
        let data = Data::read(&self.files, &mut facts)?;
        let (view, indices, data) = (facts.latest(), Vec::from_iter(indices), &data);
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let parts: Vec<Result<(Vec<u8>, Warnings)>> = thread::scope(|scope| {
            let shares = indices.chunks(indices.len().div_ceil(cores).max(1));
            let workers = Vec::from_iter(shares.map(|share| scope.spawn(|| self.calculate_all(view, share, data))));
            workers
                .into_iter()
                .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        // Nothing is printed until all has been calculated, so that a refusal leaves no partial table behind.
        let (tables, warnings): (Vec<_>, Vec<_>) = parts.into_iter().collect::<Result<_>>()?;
        warnings.into_iter().fold(Warnings::default(), Warnings::merge).print(data);
        say!("{}", self.show.header())?;
        Ok(tables.iter().try_for_each(|table| io::stdout().write_all(table))?)
    }

    fn calculate_all(&self, view: View<'_>, indices: &[IndexId], data: &Data) -> Result<(Vec<u8>, Warnings)> {
        let (mut table, mut warnings) = (Vec::new(), Warnings::default());
        for &index in indices {
            self.calculate(view, index, data, &mut table, &mut warnings)
                .with_context(|| format!("cannot calculate {index}"))?;
        }
        Ok((table, warnings))
    }

    fn add_definitions(&self, facts: &mut Facts) -> Result<BTreeSet<IndexId>> {
        let mut added = BTreeSet::new();
        for path in &self.definition {
            let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
            let checked = Catalogue::parse(&text).and_then(|file| file.check(facts).map(|()| file));
            let file = checked.map_err(|mistakes| anyhow!("{} has mistakes:\n{mistakes}", path.display()))?;
            added.extend(file.indices.iter().map(|index| index.id));
            file.add_to(facts, Stamp::default());
        }
        Ok(added)
    }

    fn calculate(
        &self,
        view: View<'_>,
        index: IndexId,
        data: &Data,
        table: &mut Vec<u8>,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let (definition, inputs) = (view.definition(index)?.value, view.inputs_of(index));
        let Some(to) = self.to.or_else(|| data.last_day(definition.time_zone)) else {
            bail!("the files hold no prices")
        };
        if to < definition.start_date {
            warnings
                .note(index, format!("nothing to calculate: the start date {} is after {to}", definition.start_date));
            return Ok(());
        }
        let mut actions =
            inputs.iter().flat_map(|&input| view.actions(input, definition.start_date + Days::new(1)..=to));
        if let Some(removal) =
            actions.find(|action| definition.factor.is_some() && action.value.terms.kind() == ActionKind::Removal)
        {
            bail!(
                "{}: a removal applies to baskets only, not to the underlying of a factor index",
                data.place(removal.position)
            );
        }
        let from = engine::midnight(engine::State::first_day(definition));
        let until = engine::TimeOfDay::END.on(to, definition.time_zone);
        let mut calculation = Calculation::start(view, index)?;
        let mut outputs = Vec::new();
        if self.show == Show::Levels {
            for (position, tick) in data.ticks(from..until) {
                if let Some(level) = calculation.tick_level(view, tick, *position, &mut outputs)? {
                    writeln!(table, "{index},{},{},{}", timestamp(tick.time), level.value, <&str>::from(level.status))?;
                }
            }
        } else {
            calculation.ticks(view, data.ticks(from..until), &mut outputs)?;
        }
        calculation.finish_day(view, to, &mut outputs)?;
        outputs.iter().try_for_each(|output| self.show(index, output, table, warnings))
    }

    fn show(&self, index: IndexId, output: &Output, table: &mut Vec<u8>, warnings: &mut Warnings) -> Result<()> {
        let Output { time, date, outcome } = output;
        match (self.show, outcome) {
            (_, Outcome::Warning(warning)) => warnings.warn(index, *date, warning),
            (_, Outcome::Unused(unused)) => warnings.unused(index, unused),
            (Show::Closes, Outcome::Level(level)) if level.series == Series::Close => {
                writeln!(table, "{index},{date},{}", level.value)?
            }
            (Show::Strategy, Outcome::Level(level)) if level.series == Series::Strategy => {
                writeln!(table, "{index},{date},{}", level.value)?
            }
            (Show::Events, Outcome::Event(event)) => {
                let time = timestamp(*time);
                write_row(table, index, *date, &[event.name(), &time, &event.to_string()])?;
            }
            (Show::Holdings, Outcome::Level(engine::Level { terms: Terms::Basket(basket), .. })) => {
                for (member, weight) in basket.members.iter().zip(basket.weights()?) {
                    let fx = member.fx.map(|fx| fx.value.to_string()).unwrap_or_default();
                    let (price, currency) = (member.price.held()?, member.currency);
                    writeln!(
                        table,
                        "{index},{date},{},{},{price},{currency},{fx},{weight}",
                        member.instrument, member.holding
                    )?;
                }
            }
            (Show::Selection, Outcome::Event(IndexEvent::Selection { selection, .. })) => {
                for verdict in &selection.verdicts {
                    let (segment, member) =
                        (verdict.segment.as_deref().unwrap_or_default(), verdict.standing.is_member().to_string());
                    write_row(
                        table,
                        index,
                        *date,
                        &[
                            verdict.instrument.as_str(),
                            &verdict.company,
                            segment,
                            &member,
                            &verdict.standing.to_string(),
                        ],
                    )?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn write_row(table: &mut Vec<u8>, index: IndexId, date: NaiveDate, cells: &[&str]) -> Result<()> {
    write!(table, "{index},{date},")?;
    Ok(csv::Writer::from_writer(table).write_record(cells)?)
}
