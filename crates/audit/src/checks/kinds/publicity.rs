//! What `make_public` and `make_private` must record.

use record::Event;

use crate::checks::expected::{Context, Expected, Required, Target};

/// `delay_minutes` is `None` for `make_private`.
pub(super) fn expected(target: Target<'_>, delay_minutes: Option<u16>) -> Expected<'_> {
    Expected::new(Required::OfEachIndex("publicity_changed", target), move |event, Context { view, .. }| {
        let Event::Publicity(stated) = event else { return false };
        target.includes(view, stated.value.index) && stated.value.delay_minutes == delay_minutes
    })
    .restating_nothing()
}
