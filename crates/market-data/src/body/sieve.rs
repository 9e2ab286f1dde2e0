//! Tells rows of data from the remarks among them, and refuses a row that does not match the header.

use crate::{
    error::Fault,
    layout::Layout,
    table::{Record, Table},
    value::{WrittenDate, split_clock},
};

pub struct Sieve<'a> {
    table: &'a Table<'a>,
    is_standard: bool,
    /// The first column that holds dates or times.
    when: usize,
    has_seen_data: bool,
    /// The line of the first footnote.
    footnote: Option<u64>,
}

impl<'a> Sieve<'a> {
    pub fn new(table: &'a Table, layout: &Layout) -> Self {
        let when = layout.columns.iter().find(|column| column.holds_dates()).map_or(0, |column| column.index);
        Self { table, is_standard: layout.is_standard, when, has_seen_data: false, footnote: None }
    }

    #[inline]
    pub fn is_data(&mut self, record: &Record) -> Result<bool, Fault> {
        let starts_with_digit = record.cell(self.when).text.starts_with(|c: char| c.is_ascii_digit());
        if !starts_with_digit && !self.table.header.is_json && self.is_remark(record) {
            return Ok(false);
        }
        if let Some(line) = self.footnote {
            // What follows may be a second table, about another instrument.
            return Err(Fault::from("this text stands between rows of data: give one table a file").at(line));
        }
        self.has_seen_data = true;
        let titles = self.table.header.titles.len();
        if record.len() != titles {
            self.check_width(record, titles)?;
        }
        Ok(true)
    }

    fn is_remark(&mut self, record: &Record) -> bool {
        let first = record.filled().next().unwrap_or_default();
        let is_alone = record.filled().nth(1).is_none();
        if (is_alone && first.starts_with('#')) || self.repeats_header(record) {
            return true;
        }
        if self.is_standard {
            return false;
        }
        let is_footnote = is_alone && is_prose(first);
        if is_footnote && self.has_seen_data {
            self.footnote.get_or_insert(record.line);
        }
        is_footnote
    }

    /// As in files joined end to end.
    fn repeats_header(&self, record: &Record) -> bool {
        let titles = self.table.header.titles.iter().map(|title| title.text.as_str());
        record.texts().take(record.width()).eq(titles)
    }

    fn check_width(&self, record: &Record, titles: usize) -> Result<(), Fault> {
        let width = record.width();
        if width > titles {
            let hint = "a value with the delimiter in it, such as 1,5, needs quotes";
            return Err(format!("the row has {width} fields, but the table has {titles} columns: {hint}").into());
        }
        if record.len() < titles && self.table.counts_cells {
            return Err(format!("the row has {} of the table's {titles} fields", record.len()).into());
        }
        Ok(())
    }
}

/// Words, as opposed to a row that was cut short after its date.
fn is_prose(text: &str) -> bool {
    text.contains(char::is_alphabetic)
        && !text.starts_with(|c: char| c.is_ascii_digit())
        && WrittenDate::parse(split_clock(text).0).is_none()
}
