//! What the user says about a file.

use crate::{DateOrder, DecimalMark, Layout, NamedLayout};

/// The layout says outright how to read the file. The rest may be meant for another file of the same command, and so
/// gives way to the layout and to what the file says of itself.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub layout: Option<NamedLayout>,
    /// The instrument of a file that names none.
    pub instrument: Option<String>,
    /// The column that holds the price or rate: its title, or its position counted from 1.
    pub column: Option<String>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    /// The zone of times that have no offset.
    pub time_zone: Option<chrono_tz::Tz>,
    /// A WHATWG label, such as `windows-1250`. A byte-order mark overrules it.
    pub encoding: Option<String>,
    /// The sheet of a workbook, or the file in a zip.
    pub sheet: Option<String>,
    /// Whether bad rows are passed over and listed, rather than refuse the file. A universe is always read whole.
    pub partial: bool,
}

impl Options {
    /// The layout, with the options that it takes to get at the table.
    pub(crate) fn stated(&self) -> Layout {
        let layout = self.layout.as_ref().map(|named| named.layout.clone()).unwrap_or_default();
        Layout {
            sheet: layout.sheet.or(self.sheet.clone()),
            encoding: layout.encoding.or(self.encoding.clone()),
            ..layout
        }
    }
}
