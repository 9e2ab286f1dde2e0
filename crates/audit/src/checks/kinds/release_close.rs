//! What `release_close` must record.

use chrono::NaiveDate;
use record::Event;

use crate::checks::expected::{Context, Expected, Required, Target};

pub(super) fn expected(target: Target<'_>, date: NaiveDate) -> Expected<'_> {
    // The decision skips the members of a family that are not held.
    Expected::new(Required::OfEachIndex("close_released", Target::Any), move |event, Context { view, .. }| {
        let Event::CloseReleased(stated) = event else { return false };
        target.includes(view, stated.value.index) && stated.value.date == date
    })
}
