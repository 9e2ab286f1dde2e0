//! The files of one `calc` run, in memory.

use std::{
    collections::{BTreeSet, HashMap},
    ops::{ControlFlow, Range},
};

use anyhow::{Result, bail};
use chrono::NaiveDate;
use chrono_tz::Tz;
use engine::{Facts, Observation, Position, Stamp, Tick, Time};
use market_data::{Repeats, Row};

use crate::files::Files;

/// Without a log, an input's position is its file's number followed by its line.
const LINE_BITS: u32 = 40;

#[derive(Default)]
pub struct Data {
    file_names: Vec<String>,
    /// In order of time, then of arrival.
    ticks: Vec<(Position, Tick)>,
    trade_ids: HashMap<Position, String>,
    last_fixing: Option<NaiveDate>,
}

impl Data {
    /// Ticks stay here; everything else goes into `facts`.
    pub fn read(files: &Files, facts: &mut Facts) -> Result<Self> {
        let (mut data, mut repeats) = (Self::default(), Repeats::default());
        for (file, (source, options)) in (0..).zip(files.open()?) {
            data.file_names.push(source.name().to_owned());
            let position = |row: &Row| file << LINE_BITS | row.line;
            let mut others = Vec::new();
            market_data::read(&source, &options, facts.latest().instruments(), &mut |row| {
                match row.observation {
                    Observation::Tick(tick) => {
                        data.ticks.push((position(&row), tick));
                        data.trade_ids.extend(Some(position(&row)).zip(row.trade_id));
                    }
                    _ => others.push(row),
                }
                ControlFlow::Continue(())
            })?;
            for row in others {
                match &row.observation {
                    Observation::Fixing(fixing) => data.last_fixing = data.last_fixing.max(Some(fixing.date)),
                    Observation::Universe(universe) if facts.latest().definition(universe.index).is_err() => {
                        bail!("{}, line {}: unknown index {}", source.name(), row.line, universe.index);
                    }
                    _ => {}
                }
                if repeats.is_new(source.name(), &row)? {
                    facts.observe(Stamp { position: position(&row), ..Stamp::default() }, row.observation);
                }
            }
        }
        data.ticks.sort_by_key(|(_, tick)| tick.time);
        data.drop_repeated_ticks();
        Ok(data)
    }

    /// Equal ticks in one file are separate trades, unless they have the same trade id. Files that overlap add nothing.
    fn drop_repeated_ticks(&mut self) {
        let mut repeated = BTreeSet::new();
        for simultaneous in self.ticks.chunk_by(|a, b| a.1.time == b.1.time).filter(|ticks| ticks.len() > 1) {
            // For each distinct tick: how many are kept, and how many the file being read has had so far.
            let mut counts: HashMap<_, (u64, Position, u64)> = HashMap::new();
            for (position, tick) in simultaneous {
                let trade_id = self.trade_ids.get(position);
                let (kept, file, in_file) =
                    counts.entry((tick.instrument, tick.price, tick.volume, tick.bid, tick.ask, trade_id)).or_default();
                *in_file = if *file == position >> LINE_BITS && trade_id.is_none() { *in_file + 1 } else { 1 };
                *file = position >> LINE_BITS;
                if *in_file > *kept {
                    *kept = *in_file;
                } else {
                    repeated.insert(*position);
                }
            }
        }
        self.ticks.retain(|(position, _)| !repeated.contains(position));
    }

    pub fn ticks(&self, times: Range<Time>) -> &[(Position, Tick)] {
        let [first, end] =
            [times.start, times.end].map(|time| self.ticks.partition_point(|(_, tick)| tick.time < time));
        &self.ticks[first..end]
    }

    /// The last day with a price.
    pub fn last_day(&self, zone: Tz) -> Option<NaiveDate> {
        self.last_fixing.max(self.ticks.last().map(|(_, tick)| tick.time.with_timezone(&zone).date_naive()))
    }

    pub fn place(&self, position: Position) -> String {
        let file = self.file_names.get((position >> LINE_BITS) as usize).map_or("", String::as_str);
        format!("{file}, line {}", position & ((1 << LINE_BITS) - 1))
    }
}
