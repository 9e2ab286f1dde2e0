//! From bytes to tables of text cells. Nothing here knows what an instrument is.

mod container;
mod delimited;
mod header;
mod header_search;
mod json;
mod json_syntax;
mod lines;
mod parquet;
mod record;
mod text;
mod workbook;

use std::ops::ControlFlow;

use self::container::Content;
pub use self::{
    header::Header,
    record::{Cell, Origin, Record},
    text::text_of,
};
use crate::{BadRow, Layout, Reading, Source, error::Fault};

/// Whether to carry on, or why not.
pub type Step = Result<ControlFlow<()>, Fault>;
pub const CONTINUE: Step = Ok(ControlFlow::Continue(()));

/// Rows that can be gone through any number of times, also from within another pass.
trait Grid {
    /// Visits each row that is not blank.
    fn scan(&self, visit: &mut dyn FnMut(&Record) -> Step) -> Step;
}

pub struct Table<'a> {
    grid: &'a dyn Grid,
    pub header: Header,
    /// Whether a row must have a cell for each title. A sheet leaves out the empty ones at the end.
    pub counts_cells: bool,
}

impl Table<'_> {
    pub fn bad_row(&self, line: u64, cause: String) -> BadRow {
        let Header { is_json, section, .. } = self.header;
        BadRow { line, cause: if is_json { json::within_array(section, Some(line), cause) } else { cause } }
    }

    /// Visits each row below the header. A fault is placed at the row that raised it.
    pub fn scan(&self, mut visit: impl FnMut(&Record) -> Step) -> Step {
        self.grid.scan(&mut |record| {
            if record.line < self.header.body_line {
                return CONTINUE;
            }
            visit(record).map_err(|fault| fault.at(record.line))
        })
    }
}

type VisitTable<'a> = dyn FnMut(&Table, &mut Reading) -> Step + 'a;

/// Visits the file's table, or each of a JSON document's, and notes in `reading` how it was found.
pub fn for_each(source: &Source, layout: &Layout, reading: &mut Reading, visit: &mut VisitTable) -> Result<(), Fault> {
    let step = match container::open(source, layout, reading)? {
        Content::Workbook => workbook::visit_table(source, layout, reading, visit),
        Content::Parquet => parquet::visit_table(source, reading, visit),
        Content::Text(packed) => {
            let text = text::Text::open(packed, layout)?;
            let step = if text.is_json {
                json::visit_tables(&text, reading, visit)
            } else {
                delimited::visit_table(&text, layout, reading, visit)
            };
            reading.encoding = Some(text.encoding_name());
            step
        }
    };
    step.map(drop)
}
