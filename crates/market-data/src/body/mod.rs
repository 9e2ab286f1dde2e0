//! Goes through the rows below the header, and hands on what they hold.

mod actions;
mod constituents;
mod dates;
mod filter;
mod numbers;
mod prices;
mod sieve;
mod subjects;
mod survey;
mod universe;

use std::ops::ControlFlow;

use engine::Observation;

use self::{
    actions::Twins, constituents::Constituents, dates::Dates, filter::Filter, numbers::Numbers, sieve::Sieve,
    subjects::Subjects, universe::Universes,
};
use crate::{
    BadRow, Layout, MOST_BAD_ROWS, Options, Reading, Row,
    error::{Fault, with_layout_key},
    plan::{Plan, Shape},
    table::{CONTINUE, Record, Step, Table},
};

/// Reads cells under the decisions that hold for a whole table.
struct Cells<'a> {
    dates: Dates<'a>,
    numbers: Numbers<'a>,
    subjects: Subjects<'a>,
}

struct Body<'a> {
    table: &'a Table<'a>,
    plan: &'a Plan<'a>,
    sieve: Sieve<'a>,
    filter: Filter<'a>,
    cells: Cells<'a>,
    /// Rows name their instruments, and the layout passes over those of others.
    skips_others: bool,
    twins: Twins,
    universes: Universes,
    constituents: Constituents,
    /// What the row in hand has given.
    found: Vec<Row>,
}

/// Returns the layout too, with the order of dates, the decimal mark and the zone that it took.
pub fn read(
    table: &Table,
    plan: &Plan,
    options: &Options,
    reading: &mut Reading,
    sink: &mut impl FnMut(Row) -> Step,
) -> Result<(ControlFlow<()>, Layout), Fault> {
    let mut body = Body::new(table, plan, options)?;
    let flow = table.scan(|record| {
        body.read_row(record, reading, sink)
            .or_else(|fault| note_bad_row(fault, record.line, table, &mut reading.bad_rows))
    })?;
    let mut layout = Layout { decimal_mark: body.cells.numbers.settled_mark(), ..plan.layout.clone() };
    body.cells.dates.describe(reading, &mut layout);
    reading.decimal_mark = body.cells.numbers.mark_used.or(reading.decimal_mark);
    // A universe that lacks a candidate would select others in its place.
    if flow.is_break() || !reading.bad_rows.is_empty() {
        return Ok((flow, layout));
    }
    let flow = give(body.universes.into_rows(), &mut |row: Row| {
        let line = row.line;
        sink(row).map_err(|fault| fault.at(line))
    })?;
    Ok((flow, layout))
}

impl<'a> Body<'a> {
    fn new(table: &'a Table, plan: &'a Plan, options: &Options) -> Result<Self, Fault> {
        let introduces_instruments = matches!(plan.shape, Shape::Universe(_) | Shape::Constituents(_));
        Ok(Self {
            table,
            plan,
            sieve: Sieve::new(table, plan),
            filter: Filter::new(&table.header, plan)?,
            cells: Cells {
                dates: Dates::new(table, plan, options),
                numbers: Numbers::new(table, plan, options.decimal_mark)?,
                subjects: Subjects::new(table, plan),
            },
            skips_others: plan.layout.skips_other_instruments()
                && plan.layout.series.is_empty()
                && !introduces_instruments,
            twins: Twins::default(),
            universes: Universes::default(),
            constituents: Constituents::default(),
            found: Vec::new(),
        })
    }

    #[inline]
    fn read_row(&mut self, record: &Record, reading: &mut Reading, sink: &mut impl FnMut(Row) -> Step) -> Step {
        let Self { table, plan, cells, found, .. } = self;
        if !self.sieve.is_data(record)? {
            reading.rows_skipped += 1;
            return CONTINUE;
        }
        if !self.filter.wants(record) || (self.skips_others && cells.subjects.named(record)?.is_none()) {
            reading.rows_passed_over += 1;
            return CONTINUE;
        }
        reading.rows += 1;
        let row = |observation| Row::new(record.line, observation);
        found.clear();
        match &plan.shape {
            Shape::Ticks(columns) => {
                let tick = match cells.plain_tick(record, columns) {
                    Some(tick) => Some(row(Observation::Tick(tick))),
                    None => cells.tick(record, columns)?,
                };
                if let Some(tick) = tick {
                    self.filter.check_is_trade(record)?;
                    return sink(tick);
                }
            }
            Shape::Daily(columns) => cells.daily(record, columns, found)?,
            Shape::Actions(columns) => {
                let action = cells.action(record, columns, plan)?;
                found.push(self.twins.row(record, action, &table.header, plan, columns)?);
            }
            Shape::Halts(columns) => found.push(row(cells.halt(record, columns)?)),
            Shape::Constituents(columns) => {
                found.push(row(self.constituents.read(cells, record, columns, plan.names.instruments)?));
            }
            Shape::Universe(columns) => {
                return self.universes.add(cells, record, columns, plan.names.instruments).and(CONTINUE);
            }
        }
        reading.rows_without_value += u64::from(found.is_empty());
        give(found.drain(..), sink)
    }
}

fn give(rows: impl IntoIterator<Item = Row>, sink: &mut impl FnMut(Row) -> Step) -> Step {
    for row in rows {
        if sink(row)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    CONTINUE
}

#[cold]
fn note_bad_row(fault: Fault, line: u64, table: &Table, bad_rows: &mut Vec<BadRow>) -> Step {
    if !fault.is_of_row() {
        return Err(fault);
    }
    if bad_rows.len() == MOST_BAD_ROWS {
        return Err(format!("more than {MOST_BAD_ROWS} rows are bad, and the rest has not been read").into());
    }
    bad_rows.push(table.bad_row(line, with_layout_key(fault.cause)));
    CONTINUE
}
