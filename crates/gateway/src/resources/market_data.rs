//! How an uploaded file is to be read.

use market_data::Options;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::problem::{Problem, Result};

/// How to read a file that does not say everything itself.
#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ReadingQuery {
    /// The vendor or file, for the record.
    pub source: Option<String>,
    /// For a file with no instrument column.
    instrument: Option<String>,
    /// The column that holds the value.
    column: Option<String>,
    /// `dmy` or `mdy`.
    date_order: Option<String>,
    /// `point` or `comma`.
    decimal_mark: Option<String>,
    /// For times with no offset, such as `Europe/Berlin`.
    time_zone: Option<String>,
    encoding: Option<String>,
    sheet: Option<String>,
    /// Record the good rows even if some are bad. The receipt names those.
    partial: Option<bool>,
}

impl ReadingQuery {
    /// `layout` is the name of a recorded one.
    pub fn options(self, layout: Option<&str>, state: &administration::State) -> Result<Options> {
        fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(name: &str, text: Option<String>) -> Result<Option<T>> {
            text.map(|text| text.parse().map_err(|cause| Problem::bad_request(format!("{name} {text:?}: {cause}"))))
                .transpose()
        }
        Ok(Options {
            instrument: self.instrument,
            column: self.column,
            date_order: parse("date_order", self.date_order)?,
            decimal_mark: parse("decimal_mark", self.decimal_mark)?,
            time_zone: parse("time_zone", self.time_zone)?,
            encoding: self.encoding,
            sheet: self.sheet,
            partial: self.partial.unwrap_or(false),
            layout: layout.map(|name| state.layout(name)).transpose()?,
        })
    }
}
