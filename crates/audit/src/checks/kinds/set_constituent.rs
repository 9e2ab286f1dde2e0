//! What `set_constituent` must record.

use chrono::NaiveDate;
use engine::Constituent;
use record::Event;
use rust_decimal::Decimal;

use crate::checks::expected::{Context, Expected, Required, names, names_index};

pub(super) fn expected<'a>(
    index: &'a str,
    date: NaiveDate,
    instrument: &'a str,
    member: Option<bool>,
    [shares, free_float, weight, withholding_tax]: [Option<Decimal>; 4],
) -> Expected<'a> {
    Expected::new(Required::OfIndex("constituent_recorded", index), move |event, Context { view, .. }| {
        let Event::Constituent(stated) = event else { return false };
        let row = stated.value;
        let currency = view.currency_of(row.instrument).unwrap_or(row.currency);
        let decided = Constituent { date, currency, member, shares, free_float, weight, withholding_tax, ..row };
        names_index(view, index, row.index)
            && (names(instrument, row.instrument) || names_index(view, instrument, row.instrument))
            && row == decided
    })
}
