//! What the user says about a file.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Layout, NamedLayout, error::quoted};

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

/// How to read `01/02/2020`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DateOrder {
    #[serde(rename = "dmy")]
    DayFirst,
    #[serde(rename = "mdy")]
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err(format!("{} is not a date order: use dmy or mdy", quoted(text))),
        }
    }
}

impl fmt::Display for DateOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DayFirst => "dmy",
            Self::MonthFirst => "mdy",
        })
    }
}

/// How to read `1,234`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DecimalMark {
    Point,
    Comma,
}

impl FromStr for DecimalMark {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "point" => Ok(Self::Point),
            "comma" => Ok(Self::Comma),
            _ => Err(format!("{} is not a decimal mark: use point or comma", quoted(text))),
        }
    }
}

impl fmt::Display for DecimalMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Point => "point",
            Self::Comma => "comma",
        })
    }
}
