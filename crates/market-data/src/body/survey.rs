//! A pass over a whole table for the cells that show its day-month order or its decimal mark.

use std::{fmt::Display, ops::ControlFlow};

use crate::{
    DateOrder, DecimalMark,
    error::{Fault, quoted},
    plan::{Column, Plan},
    table::{CONTINUE, Cell, Origin, Table},
    title::Role,
    value::{WrittenDate, WrittenNumber, split_clock},
};

/// None if every date fits both orders.
pub fn date_order(table: &Table, plan: &Plan) -> Result<Option<DateOrder>, Fault> {
    let columns = positions(plan, Column::holds_dates);
    agreement(table, &columns, "--date-order", |cell| WrittenDate::parse(split_clock(cell.text).0)?.shows())
}

/// None if every number fits both marks.
pub fn decimal_mark(table: &Table, plan: &Plan) -> Result<Option<DecimalMark>, Fault> {
    let shown = |cell: Cell| {
        let number =
            WrittenNumber::parse(cell.text).filter(|number| number.has_mark() && cell.origin != Origin::Typed)?;
        number.shows().or(implies_point(cell, plan).then_some(DecimalMark::Point))
    };
    if let Some(mark) = agreement(table, &positions(plan, Column::holds_numbers), "--decimal-mark", shown)? {
        return Ok(Some(mark));
    }
    // Prices that are not read may still settle it. If they disagree they only fail to help.
    let titles = table.header.titles.iter().enumerate();
    let other_prices = titles.filter(|(_, title)| {
        title.is_currency() || matches!(title.role, Some(Role::OtherPrice | Role::AdjustedClose | Role::Price))
    });
    let columns: Vec<usize> = other_prices.map(|(index, _)| index).collect();
    Ok(if columns.is_empty() { None } else { agreement(table, &columns, "--decimal-mark", shown).unwrap_or(None) })
}

/// Whether every number that is read stands where no decimal comma is to be expected.
pub fn is_plain(table: &Table, plan: &Plan) -> Result<bool, Fault> {
    let columns = positions(plan, Column::holds_numbers);
    let is_plain = |cell: Cell| !cell.text.contains([',', '.']) || implies_point(cell, plan);
    let flow = table.scan(|record| {
        if columns.iter().all(|index| is_plain(record.cell(*index))) { CONTINUE } else { Ok(ControlFlow::Break(())) }
    })?;
    Ok(flow.is_continue())
}

/// Whether some number has a point, and none shows it to be the decimal mark.
pub fn points_could_be_thousands(table: &Table, plan: &Plan) -> Result<bool, Fault> {
    let columns = positions(plan, Column::holds_numbers);
    let mut has_point = false;
    let flow = table.scan(|record| {
        let numbers = columns.iter().filter_map(|index| WrittenNumber::parse(record.cell(*index).text));
        let mut marked = numbers.filter(WrittenNumber::has_mark).inspect(|_| has_point = true);
        if marked.all(|number| number.fits(DecimalMark::Comma)) { CONTINUE } else { Ok(ControlFlow::Break(())) }
    })?;
    Ok(has_point && flow.is_continue())
}

/// Between commas, `1.500` is one and a half. Only a vendor who quotes it might mean otherwise.
#[inline]
pub fn implies_point(cell: Cell, plan: &Plan) -> bool {
    cell.origin == Origin::Bare || (cell.origin == Origin::Quoted && plan.is_standard && !cell.text.contains(','))
}

fn positions(plan: &Plan, filter: impl Fn(&Column) -> bool) -> Vec<usize> {
    plan.columns.iter().filter(|column| filter(column)).map(|column| column.index).collect()
}

/// What all the cells that show something agree on.
fn agreement<T: Copy + PartialEq + Display>(
    table: &Table,
    columns: &[usize],
    option: &str,
    shown_by: impl Fn(Cell) -> Option<T>,
) -> Result<Option<T>, Fault> {
    let mut first: Option<(T, String, u64)> = None;
    let _ = table.scan(|record| {
        for cell in columns.iter().map(|index| record.cell(*index)) {
            match (shown_by(cell), &first) {
                (Some(shown), None) => first = Some((shown, quoted(cell.text), record.line)),
                (Some(shown), Some((earlier, text, line))) if shown != *earlier => {
                    return Err(format!(
                        "{} needs {option} {shown}, but {text} on line {line} needs {option} {earlier}: \
                         a file must keep to one",
                        quoted(cell.text)
                    )
                    .into());
                }
                _ => {}
            }
        }
        CONTINUE
    })?;
    Ok(first.map(|(shown, ..)| shown))
}
