//! The files of one `calc` run, in memory.

use std::ops::ControlFlow;

use anyhow::{Context, Result, anyhow};
use chrono::NaiveDate;
use engine::{Definition, Facts, Observation, Position, Stamp};
use market_data::{Repeats, Row};

use super::ticks::Ticks;
use crate::{arguments::Files, output::remark};

/// Without a log, an input's position is its file's number followed by its line.
const LINE_BITS: u32 = 40;

pub fn file_of(position: Position) -> usize {
    (position >> LINE_BITS) as usize
}

#[derive(Default)]
pub struct Data {
    file_names: Vec<String>,
    pub ticks: Ticks,
    last_fixing: Option<NaiveDate>,
    last_rate: Option<NaiveDate>,
}

impl Data {
    /// Ticks stay here; everything else goes into `facts`.
    pub fn read(files: &Files, facts: &mut Facts) -> Result<Self> {
        let (mut data, mut repeats) = (Self::default(), Repeats::default());
        for (file, (source, options)) in (0..).zip(files.prepare(files.open()?, |_| None)?) {
            data.file_names.push(source.name().to_owned());
            let position = |row: &Row| file << LINE_BITS | row.line;
            let mut others = Vec::new();
            let reading = market_data::read(&source, &options, facts.latest().instruments(), &mut |row| {
                match row.observation {
                    Observation::Tick(tick) => data.ticks.push(position(&row), tick, row.trade_id),
                    _ => others.push(row),
                }
                ControlFlow::Continue(())
            })?;
            for row in others {
                match &row.observation {
                    Observation::Fixing(fixing) => data.last_fixing = data.last_fixing.max(Some(fixing.date)),
                    Observation::Rate(rate) => data.last_rate = data.last_rate.max(Some(rate.date)),
                    Observation::Constituent(constituent) => {
                        let checked = facts.latest().check_constituent(constituent);
                        checked.map_err(|cause| anyhow!("{}, line {}: {cause}", source.name(), row.line))?;
                    }
                    Observation::Universe(universe) => {
                        let index = facts.latest().definition_on(universe.index, NaiveDate::MAX);
                        let index = index.with_context(|| format!("{}, line {}", source.name(), row.line))?.value;
                        for doubt in index.rules().doubts(universe) {
                            remark!("warning: {}: {doubt}", source.name());
                        }
                    }
                    _ => {}
                }
                if repeats.is_new(source.name(), &row)? {
                    facts.observe(Stamp { position: position(&row), ..Stamp::default() }, row.observation);
                }
            }
            repeats.end_source(&reading)?;
            if reading.rows_passed_over > 0 {
                remark!("{}: {} rows passed over by the layout", source.name(), reading.rows_passed_over);
            }
        }
        data.ticks.settle();
        Ok(data)
    }

    /// The last day with a price; for an index that needs none, with a price or a rate.
    pub fn last_day(&self, index: &Definition) -> Result<NaiveDate> {
        let last_tick = self.ticks.last_time().map(|time| time.with_timezone(&index.time_zone).date_naive());
        let last_price = self.last_fixing.max(last_tick);
        if index.rules().has_prices() {
            last_price.context("the files hold no prices")
        } else {
            last_price.max(self.last_rate).context("the files hold no rates")
        }
    }

    pub fn place(&self, position: Position) -> String {
        let file = self.file_names.get(file_of(position)).map_or("", String::as_str);
        format!("{file}, line {}", position & ((1 << LINE_BITS) - 1))
    }
}
