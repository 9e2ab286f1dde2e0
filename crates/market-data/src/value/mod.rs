//! The ways in which people write one number, date, time or currency.
//!
//! Each parser returns what is written and leaves open what a single cell cannot tell.

mod action;
mod currency;
mod date;
mod delivery;
mod moment;
mod number;
mod time;

pub use self::{
    action::ActionName,
    currency::CurrencyMark,
    date::WrittenDate,
    delivery::Delivery,
    moment::{Moment, TimeFormat, When},
    number::{Unit, WrittenNumber, leading_decimal, plain_decimal},
    time::{Clock, leading_utc_clock, split_clock},
};

/// The marks for "no value". `NaN` is not among them: it is a calculation gone wrong.
pub fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 13] = ["", ".", "..", "-", "--", "–", "—", "n/a", "#n/a", "na", "n.a.", "nd", "null"];
    /// Its other causes, such as an invalid security or data still being requested, are faults.
    const BLOOMBERG: [&str; 3] = ["#N/A N/A", "#N/A History", "#N/A Field Not Applicable"];
    MARKS.iter().chain(&BLOOMBERG).any(|mark| mark.eq_ignore_ascii_case(text))
}

fn all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}
