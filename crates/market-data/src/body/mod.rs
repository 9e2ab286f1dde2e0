//! Goes through the rows below the header, and hands on what they hold.

mod dates;
mod numbers;
mod observations;
mod sieve;
mod subjects;
mod survey;
mod universe;

use std::ops::ControlFlow;

use engine::{Instruments, Observation};

use self::{dates::Dates, numbers::Numbers, sieve::Sieve, subjects::Subjects, universe::Universes};
use crate::{
    Options, Reading, Row,
    layout::{Layout, Shape},
    table::{CONTINUE, Step, Table},
};

/// Reads cells under the decisions that hold for a whole table.
struct Cells<'a> {
    dates: Dates<'a>,
    numbers: Numbers<'a>,
    subjects: Subjects<'a>,
    /// Whether columns, and not rows, name the instruments.
    is_wide: bool,
}

pub fn read(
    table: &Table,
    layout: &Layout,
    options: &Options,
    instruments: &Instruments,
    reading: &mut Reading,
    sink: &mut dyn FnMut(Row) -> ControlFlow<()>,
) -> Step {
    let mut cells = Cells {
        dates: Dates::new(table, layout, options),
        numbers: Numbers::new(table, layout, options.decimal_mark)?,
        subjects: Subjects::new(layout, instruments),
        is_wide: layout.instrument.is_none() && layout.given.is_none(),
    };
    let mut sieve = Sieve::new(table, layout);
    let mut universes = Universes::default();
    let mut found = Vec::new();
    let flow = table.scan(|record| {
        if !sieve.is_data(record)? {
            reading.rows_skipped += 1;
            return CONTINUE;
        }
        reading.rows += 1;
        match &layout.shape {
            Shape::Ticks(columns) => {
                if let Some(tick) = cells.plain_tick(record, columns) {
                    return Ok(sink(Row { line: record.line, observation: Observation::Tick(tick), trade_id: None }));
                }
                if let Some(row) = cells.tick(record, columns)? {
                    return Ok(sink(row));
                }
            }
            Shape::Daily(columns) => cells.daily(record, columns, &mut found)?,
            Shape::Actions(columns) => found.push(cells.action(record, columns)?),
            Shape::Halts(columns) => found.push(cells.halt(record, columns)?),
            Shape::Universe(columns) => {
                universes.add(&mut cells, record, columns, instruments)?;
                return CONTINUE;
            }
        }
        reading.rows_without_value += u64::from(found.is_empty());
        Ok(found.drain(..).try_for_each(|observation| sink(Row { line: record.line, observation, trade_id: None })))
    })?;
    cells.dates.describe(reading);
    reading.decimal_mark = cells.numbers.mark_used.or(reading.decimal_mark);
    Ok(if flow.is_break() { flow } else { universes.into_rows().into_iter().try_for_each(sink) })
}
