//! What `change_parameters` must record.

use record::Decision;

use crate::checks::expected::{Expected, Required, Target, named};

pub(super) fn expected<'a>(decision: &'a Decision, target: Target<'a>, member: Option<&'a str>) -> Expected<'a> {
    let expected = Expected::version(target, move |old, found, _| {
        let member = member.map_or(Some(None), |text| named(text, found.member).map(Some))?;
        decision.parameters(old, member).ok()
    });
    // A family's new tax rate skips its short indices.
    let may_skip = matches!(decision, Decision::ChangeParameters { family: Some(_), withholding_tax: Some(_), .. });
    if may_skip {
        Expected { required: Required::OfEachIndex("definition_set", Target::Any), ..expected }
    } else {
        expected
    }
}
