//! Finds where titles and metadata end and data begins.

use std::ops::ControlFlow;

use super::{CONTINUE, Grid, Record};
use crate::{
    MOST_TITLE_ROWS,
    error::Fault,
    title::{self, Role, Title},
    value::{self, Clock, CurrencyMark, WrittenDate, WrittenNumber},
};

#[derive(Debug, Default)]
pub struct Header {
    pub titles: Vec<Title>,
    /// None where the titles do not stand in a row of their own.
    pub line: Option<u64>,
    /// Data starts here or below.
    pub body_line: u64,
    /// Whether a title names the date or time. If not, the first column is taken for it.
    pub is_recognised: bool,
    /// The empty cells after the last title. The ECB's files have one.
    pub trailing_delimiters: usize,
    /// Titles, metadata and units.
    pub rows_skipped: u64,
    /// From a remark above the table, such as "Currency in GBp".
    pub currency: Option<CurrencyMark>,
    /// From a remark such as "Unit: basis points".
    pub is_scaled: bool,
    pub is_json: bool,
    /// The name of a JSON array, which says what kind of rows it must hold.
    pub section: Option<&'static str>,
}

impl Header {
    pub fn fault(&self, cause: String) -> Fault {
        Fault { line: self.line, ..cause.into() }
    }

    /// Takes a row as the header if one of its cells names a date or time.
    fn recognise(record: &Record) -> Option<Self> {
        record.filled().nth(1)?;
        let titles: Vec<Title> = record.texts().take(record.width()).map(Title::new).collect();
        // "Date,2024-01-31", "Time,12:00" and "Date:,today" are metadata.
        let is_header = titles.iter().any(|title| title.tells_when() && !title.text.ends_with(':'))
            && !record.filled().any(|text| is_date(text) || is_clock(text));
        is_header.then(|| Self {
            trailing_delimiters: record.len() - titles.len(),
            titles,
            line: Some(record.line),
            body_line: record.line + 1,
            is_recognised: true,
            ..Self::default()
        })
    }

    /// For data with no known title above it. `above` may still hold a row of titles in another language, or
    /// metadata of the form "Title:;name of the series".
    fn infer(first: &Record, above: &[Record]) -> Self {
        let key = first.texts().position(|text| !text.is_empty()).unwrap_or(0);
        let spans_data = |row: &&Record| (first.width()..=first.len()).contains(&row.width());
        let is_metadata = |row: &Record| row.cell(key).text.ends_with(':');
        let (names, line) = match above.last().filter(spans_data) {
            Some(row) if is_metadata(row) => (above.iter().filter(spans_data).find(|row| is_metadata(row)), None),
            Some(row) => (Some(row), Some(row.line)),
            None => (None, None),
        };
        let title = |index: usize| match names {
            Some(row) if index > key || (index == key && line.is_some()) => Title::new(row.cell(index).text),
            _ if index < key => Title::new(""),
            _ => Title::new(&format!("column {}", index + 1)),
        };
        let mut titles: Vec<Title> = (0..names.unwrap_or(first).width()).map(title).collect();
        titles[key].role = Some(if first.cell(key).text.contains(':') { Role::Time } else { Role::Date });
        let trailing_delimiters = names.unwrap_or(first).len() - titles.len();
        Self { titles, line, body_line: first.line, trailing_delimiters, ..Self::default() }
    }

    /// A row of units or a remark under the titles counts as part of them, so that its currencies are checked.
    fn take_units(&mut self, record: &Record) {
        let mut cells = self.titles.iter().zip(record.texts());
        let names_instrument = cells.any(|(title, text)| title.role == Some(Role::Instrument) && !text.is_empty());
        if names_instrument || record.width() > self.titles.len() {
            return;
        }
        for (title, unit) in self.titles.iter_mut().zip(record.texts().map(Title::new)) {
            title.currency = title.currency.or(unit.currency);
            title.zone = title.zone.or(unit.zone);
            title.is_scaled |= unit.is_scaled;
        }
        if record.filled().nth(1).is_none() {
            self.currency = self.currency.or(CurrencyMark::in_remark(record.filled()));
            self.is_scaled |= title::states_scale(record.filled());
        }
        self.body_line = record.line + 1;
        self.rows_skipped += 1;
    }
}

/// The last header before the first row of data, since metadata can look like a header too.
pub(super) fn find(grid: &dyn Grid) -> Result<Option<Header>, Fault> {
    let mut above: Vec<Record> = Vec::new();
    let mut found: Option<Header> = None;
    let _ = grid.scan(&mut |record| {
        match &found {
            Some(_) if record.filled().any(has_digit) => return Ok(ControlFlow::Break(())),
            None if looks_like_data(record) => {
                found = Some(Header::infer(record, &above));
                return Ok(ControlFlow::Break(()));
            }
            _ => match (Header::recognise(record), &mut found) {
                (Some(header), _) => found = Some(header),
                (None, Some(header)) => header.take_units(record),
                (None, None) => {}
            },
        }
        if above.len() > MOST_TITLE_ROWS {
            return Ok(ControlFlow::Break(()));
        }
        above.push(record.clone());
        CONTINUE
    })?;
    Ok(found.map(|header| {
        let remarks = || above.iter().filter(|row| row.line < header.line.unwrap_or(header.body_line));
        let currency = remarks().find_map(|row| CurrencyMark::in_remark(row.filled())).or(header.currency);
        let is_scaled = header.is_scaled || remarks().any(|row| title::states_scale(row.filled()));
        Header { rows_skipped: header.rows_skipped + remarks().count() as u64, currency, is_scaled, ..header }
    }))
}

pub(super) fn not_found() -> Fault {
    format!(
        "found no table: expected a header such as instrument,date,price in the first {MOST_TITLE_ROWS} rows, \
         with a column named date or time"
    )
    .into()
}

/// Generous about the date, so that a first row with a faulty one is refused and not taken for a title.
fn looks_like_data(record: &Record) -> bool {
    let mut cells = record.filled();
    let (Some(first), Some(second)) = (cells.next(), cells.next()) else { return false };
    let is_value = value::is_missing(second) || WrittenNumber::parse(second).is_some();
    is_date(first) || (has_digit(first) && !first.contains([';', '\t', '|']) && is_value)
}

fn is_date(text: &str) -> bool {
    has_digit(text) && WrittenDate::parse(value::split_clock(text).0).is_some()
}

fn is_clock(text: &str) -> bool {
    has_digit(text) && Clock::parse(text).is_some()
}

fn has_digit(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
}
