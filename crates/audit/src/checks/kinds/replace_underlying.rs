//! What `replace_underlying` must record.

use engine::InstrumentKind;
use record::{Decision, Event};

use crate::checks::expected::{Context, Expected, Target, named, names_index};

pub(super) fn expected<'a>(
    decision: &'a Decision,
    index: &'a str,
    instrument: &'a str,
    calendar: Option<&'a str>,
) -> Expected<'a> {
    let version = Expected::version(Target::index(index), move |old, found, _| {
        decision.replacement(old, found.underlying?, found.share_currency).ok()
    });
    // The version says which underlying is meant, and in which currency. Both are checked here, where the facts are
    // known.
    let is_version_right = version.allows;
    let allows = move |event: &Event, context: Context<'_>| {
        let Event::Definition(stated) = event else { return false };
        let Some((found, id)) = stated.value.versions.last().and_then(|own| Some((own, own.underlying?))) else {
            return false;
        };
        let share = context.view.instruments().get(id).filter(|known| known.kind == InstrumentKind::Share);
        (named(instrument, Some(id)).is_some() || names_index(context.view, instrument, id))
            && found.share_currency.zip(share).is_none_or(|(currency, share)| currency == share.currency)
            && is_version_right(event, context)
    };
    Expected { allows: Box::new(allows), ..version }.adding_listing(instrument).adding_calendar(calendar)
}
