//! The ways in which people write one number, date, time or currency.
//!
//! Each parser returns what is written and leaves open what a single cell cannot tell.

mod currency;
mod date;
mod number;
mod time;

pub use self::{
    currency::CurrencyMark,
    date::WrittenDate,
    number::{Unit, WrittenNumber, plain_decimal},
    time::{Clock, plain_utc_clock, split_clock},
};

/// The marks for "no value". `NaN` is not among them: it is a calculation gone wrong.
pub fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 13] = ["", ".", "..", "-", "--", "–", "—", "n/a", "#n/a", "na", "n.a.", "nd", "null"];
    MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(text))
}
