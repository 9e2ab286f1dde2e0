//! What `suspend` and `resume` must record.

use engine::Time;
use record::{Event, Suspension};

use crate::checks::expected::{Context, Expected, Required, Target, is_at};

pub(super) fn suspend(target: Target<'_>, from: Option<Time>) -> Expected<'_> {
    expected(target, from, |fact| fact.suspended)
}

pub(super) fn resume(target: Target<'_>, from: Option<Time>) -> Expected<'_> {
    expected(target, from, |fact| !fact.suspended)
}

fn expected(target: Target<'_>, from: Option<Time>, has_direction: fn(Suspension) -> bool) -> Expected<'_> {
    // The decision skips the members of a family that are in that state already.
    Expected::new(Required::OfEachIndex("suspension_changed", Target::Any), move |event, Context { view, now, .. }| {
        let Event::Suspension(stated) = event else { return false };
        let fact = stated.value;
        target.includes(view, fact.index) && is_at(from.unwrap_or(now), fact.from) && has_direction(fact)
    })
}
