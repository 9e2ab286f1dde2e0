//! Describes what the log must show of an approved decision. The folder `kinds` builds one description for each kind.

use std::sync::OnceLock;

use catalogue::Catalogue;
use engine::{CalendarId, Definition, IndexId, Instrument, InstrumentKind, Name, Time, View, definition::Version};
use record::{Event, LedgerState, with_version};
use uuid::Uuid;

use super::kinds::register_index::DefinitionFile;

/// What one decision must record, and what it may record, restate and launch.
pub(super) struct Expected<'a> {
    pub required: Required<'a>,
    /// Whether an event is one of the facts that the decision may record.
    pub allows: Box<Allows<'a>>,
    pub restates: Restates<'a>,
    /// The indices that the decision launches.
    pub launches: Option<Target<'a>>,
    /// Something that the decision claims to have done, and that the log cannot confirm.
    pub taken_on_trust: Option<&'static str>,
}

type Allows<'a> = dyn Fn(&Event, Context<'_>) -> bool + 'a;

/// The state against which a fact is checked.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub ledger_state: &'a LedgerState,
    /// The facts that were known at the approval.
    pub view: View<'a>,
    /// The time at which the fact was recorded, which is the default for a time that the decision omits.
    pub now: Time,
    /// The decision's definition file, which is parsed once for all the facts of its approval.
    pub definition_file: &'a OnceLock<Option<DefinitionFile>>,
}

/// The facts without which a decision has not been carried out.
pub(super) enum Required<'a> {
    /// An event of this kind about the instrument with this name.
    OfInstrument(&'static str, &'a str),
    /// An event of this kind about the index with this name.
    OfIndex(&'static str, &'a str),
    /// An event of this kind about each index that the approval lists, except for a descendant that is listed only
    /// because it is restated, and that the target does not name. With `Target::Any`, none is named.
    OfEachIndex(&'static str, Target<'a>),
    /// A new version of the calendar with this name.
    OfCalendar(&'a str),
    /// The facts that cancel the decision with this id.
    CancellationOf(Uuid),
    Nothing,
}

/// The indices that a decision may restate.
pub(super) enum Restates<'a> {
    /// The indices that depend on one of its facts.
    UsersOfItsFacts,
    /// The indices that depend on the instrument or the index with this name.
    UsersOf(&'a str),
    Nothing,
}

/// The indices that a decision names.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Named { index: Option<&'a str>, family: Option<&'a str> },
    Any,
}

impl<'a> Target<'a> {
    pub fn new(index: &'a Option<String>, family: &'a Option<String>) -> Self {
        Self::Named { index: index.as_deref(), family: family.as_deref() }
    }

    pub fn index(name: &'a str) -> Self {
        Self::Named { index: Some(name), family: None }
    }

    pub fn includes(self, view: View<'_>, id: IndexId) -> bool {
        let Self::Named { index, family } = self else { return true };
        index.is_some_and(|text| names_index(view, text, id))
            || family
                .is_some_and(|name| view.definition(id).is_ok_and(|own| own.value.family.eq_ignore_ascii_case(name)))
    }
}

impl<'a> Expected<'a> {
    pub fn new(required: Required<'a>, allows: impl Fn(&Event, Context<'_>) -> bool + 'a) -> Self {
        Self {
            required,
            allows: Box::new(allows),
            restates: Restates::UsersOfItsFacts,
            launches: None,
            taken_on_trust: None,
        }
    }

    /// Expects a new definition for each target. `change` gets the old definition, the recorded one and the time, and
    /// returns the definition that the decision calls for.
    pub fn definitions(
        target: Target<'a>,
        change: impl Fn(&Definition, &Definition, Time) -> Option<Definition> + 'a,
    ) -> Self {
        Self::new(Required::OfEachIndex("definition_set", target), move |event, Context { view, now, .. }| {
            let Event::Definition(stated) = event else { return false };
            let old = view.definition(stated.value.id).ok().filter(|_| target.includes(view, stated.value.id));
            old.and_then(|old| change(old.value, &stated.value, now)).as_ref() == Some(&stated.value)
        })
    }

    /// Expects one more dated version in the definition of each target. `version` gets the old definition, the recorded
    /// version and the time, and returns the version that the decision calls for. It takes from the recorded version
    /// only what the decision leaves open, such as an instrument's full id.
    pub fn version(target: Target<'a>, version: impl Fn(&Definition, &Version, Time) -> Option<Version> + 'a) -> Self {
        Self::definitions(target, move |old, new, now| {
            let version = version(old, new.versions.last()?, now)?;
            if new.versions.len() <= old.versions.len() {
                return Some(with_version(old, version));
            }
            // Formats 1 and 2 only ever added a version, even beside one that it should have corrected.
            let mut changed = old.clone();
            changed.versions.push(version);
            Some(changed)
        })
    }

    /// Also allows the decision to add the listing with this name to the ledger's instruments.
    pub fn adding_listing(self, name: &'a str) -> Self {
        let allows_otherwise = self.allows;
        let allows = move |event: &Event, context: Context<'_>| {
            let Event::Instrument(stated) = event else { return allows_otherwise(event, context) };
            let Instrument { id, kind, .. } = stated.value;
            names(name, id) && matches!(kind, InstrumentKind::Share | InstrumentKind::Spot)
        };
        Self { allows: Box::new(allows), ..self }
    }

    /// Also allows the decision to add the standard calendar with this name, if the ledger lacks it.
    pub fn adding_calendar(self, name: Option<&'a str>) -> Self {
        let allows_otherwise = self.allows;
        let allows = move |event: &Event, context: Context<'_>| {
            let Event::Calendar(stated) = event else { return allows_otherwise(event, context) };
            let id = stated.value.id;
            name.is_some_and(|name| name.parse().ok() == Some(id)) && is_new_standard_calendar(context.view, id)
        };
        Self { allows: Box::new(allows), ..self }
    }

    pub fn restating_nothing(self) -> Self {
        Self { restates: Restates::Nothing, ..self }
    }
}

/// Whether `id` is that of a standard calendar which the ledger lacks. The calendar's days are those of the release
/// that ran at the time, so they are taken on trust, as the built-in calendars are.
pub(super) fn is_new_standard_calendar(view: View<'_>, id: CalendarId) -> bool {
    view.calendar(id).is_err() && Catalogue::standard_calendar(id).is_some()
}

/// Whether a decision's `text` names the instrument `id`, by its id in any letter case or by its bare ISIN.
pub(super) fn names(text: &str, id: Name) -> bool {
    let starts_so = |name: Name| id.as_str().strip_prefix(name.as_str()).is_some_and(|rest| rest.starts_with('.'));
    text.parse().is_ok_and(|name: Name| name == id || starts_so(name))
}

/// Returns `id` if the decision's `text` means that instrument.
pub(super) fn named(text: &str, id: Option<Name>) -> Option<Name> {
    id.filter(|&id| names(text, id))
}

pub(super) fn names_index(view: View<'_>, text: &str, id: IndexId) -> bool {
    view.find_index(text).is_some_and(|definition| definition.id == id)
}

/// Whether two times are the same to the microsecond, which is all that the log keeps.
pub(super) fn is_at(given: Time, recorded: Time) -> bool {
    given.timestamp_micros() == recorded.timestamp_micros()
}
