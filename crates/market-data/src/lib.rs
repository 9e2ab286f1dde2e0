//! Market data files in, typed observations out.
//!
//! An ordinary vendor download gives the same rows as a clean file. An ambiguous one is refused, with the option
//! that settles it. A file passes through three stages:
//!
//! 1. `table` unpacks and decodes it into rows of text cells, and finds the header.
//! 2. `layout` decides from the header what kind of data it is and what each column holds.
//! 3. `body` turns each row into observations, reading single cells with `value`.

mod body;
mod error;
mod layout;
mod limits;
mod options;
mod reading;
mod repeats;
mod source;
mod table;
mod title;
pub mod typed;
mod value;

use std::ops::ControlFlow;

use engine::{Instruments, Observation};

use crate::{error::Fault, layout::Layout};
pub use crate::{
    error::{BadRow, ReadError},
    limits::*,
    options::{DateOrder, DecimalMark, Options},
    reading::{ColumnUse, Container, DateForm, Format, Reading},
    repeats::Repeats,
    source::Source,
};

/// An observation, and where in its file it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// The line of a text file, or the row of a sheet or JSON array, counted from 1.
    pub line: u64,
    pub observation: Observation,
    /// Tells apart trades that are otherwise identical.
    pub trade_id: Option<String>,
}

/// Gives each observation in `source` to `sink`, in the file's order, until the sink breaks.
///
/// The sink may have received rows by the time a later one is refused, but none of them rests on a guess.
pub fn read(
    source: &Source,
    options: &Options,
    instruments: &Instruments,
    sink: &mut dyn FnMut(Row) -> ControlFlow<()>,
) -> Result<Reading, ReadError> {
    read_checked(source, options, instruments, |row| Ok(sink(row)))
}

/// Like [`read`], with a sink that can find a row bad too. Reading goes on past bad rows, so that all are named.
pub fn read_checked(
    source: &Source,
    options: &Options,
    instruments: &Instruments,
    mut sink: impl FnMut(Row) -> Result<ControlFlow<()>, String>,
) -> Result<Reading, ReadError> {
    let mut reading = Reading::default();
    let mut has_rows = false;
    let mut sink = |row| sink(row).inspect(|_| has_rows = true).map_err(Fault::from);
    let outcome = table::for_each(source, options, &mut reading, &mut |table, reading| {
        let layout = Layout::of(&table.header, options, instruments).map_err(|cause| table.header.fault(cause))?;
        layout.describe(&table.header, reading);
        body::read(table, &layout, options, instruments, reading, &mut sink)
    });
    match (outcome, ReadError::of_rows(source.name(), &reading.bad_rows)) {
        (Ok(()), Some(refusal)) if !options.partial || !has_rows => Err(refusal),
        (Ok(()), _) => Ok(reading),
        (Err(Fault { line: Some(line), cause, too_large: false }), Some(mut refusal)) => {
            refusal.further.push(BadRow { line, cause });
            Err(refusal)
        }
        (Err(fault), _) => Err(fault.within(source.name())),
    }
}

/// Whether the header is that of a universe.
pub fn is_universe(source: &Source, options: &Options) -> bool {
    has_header(source, options, layout::is_universe)
}

/// Whether the header is that of a universe or of constituents. Such files are read before those that may price them.
pub fn introduces_instruments(source: &Source, options: &Options) -> bool {
    has_header(source, options, |header| layout::is_universe(header) || layout::is_constituents(header))
}

fn has_header(source: &Source, options: &Options, is_wanted: impl Fn(&table::Header) -> bool) -> bool {
    let mut found = false;
    let outcome = table::for_each(source, options, &mut Reading::default(), &mut |table, _| {
        found = is_wanted(&table.header);
        Ok(ControlFlow::Break(()))
    });
    outcome.is_ok() && found
}
