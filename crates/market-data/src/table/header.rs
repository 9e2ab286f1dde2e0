//! A table's titles, and what stands above them.

use chrono_tz::Tz;

use crate::{
    error::{Fault, listed},
    layout::Place,
    title::Title,
    value::CurrencyMark,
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
    /// From a remark such as "Time zone: UTC".
    pub zone: Option<Tz>,
    /// The cells of the rows above it.
    pub remarks: Vec<String>,
    /// It has several rows, and the last names only the dates, as pandas writes for yfinance.
    pub is_stacked: bool,
    /// A workbook's date serials do.
    pub counts_days_from_1904: bool,
    pub is_json: bool,
    /// The name of a JSON array, which says what kind of rows it must hold.
    pub section: Option<&'static str>,
}

impl Header {
    pub fn fault(&self, cause: String) -> Fault {
        Fault { line: self.line, ..cause.into() }
    }

    /// It names the instrument, and all its titles are our own.
    pub fn is_standard(&self) -> bool {
        let titles = || self.titles.iter().filter(|title| !title.text.is_empty());
        titles().all(Title::is_standard) && titles().any(|title| title.text.eq_ignore_ascii_case("instrument"))
    }

    /// A title is matched exactly, or else without regard to letter case and punctuation.
    pub fn find(&self, place: &Place) -> Result<usize, String> {
        let only = |fits: &dyn Fn(&Title) -> bool| {
            let mut fitting = (0..self.titles.len()).filter(|&index| fits(&self.titles[index]));
            fitting.next().filter(|_| fitting.next().is_none())
        };
        let at = |position: usize| position.checked_sub(1).filter(|index| *index < self.titles.len());
        let found = match place {
            Place::Position(position) => at(*position),
            Place::Title(wanted) => only(&|title| title.text == *wanted)
                .or_else(|| only(&|title| title.spells(wanted)))
                .or_else(|| at(wanted.parse().ok()?)),
        };
        let titles = || listed(self.titles.iter().map(|title| title.text.as_str()));
        found.ok_or_else(|| format!("{place} is not one column: give a position from 1, or one of {}", titles()))
    }

    /// By its title, if that is its own and will be there in the next such file.
    pub fn place(&self, index: usize) -> Place {
        let by_title = Place::Title(self.titles[index].text.clone());
        let is_titled = !self.titles[index].text.is_empty() && self.titles[index].text != Title::at(index).text;
        if is_titled && self.find(&by_title) == Ok(index) { by_title } else { Place::Position(index + 1) }
    }
}
