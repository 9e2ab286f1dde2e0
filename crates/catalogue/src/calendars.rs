//! The calendars that come with a release.
//!
//! A new ledger records the calendars of the built-in indices. It records a standard calendar only when a definition
//! first names it, so until then a definition file can declare its own calendar under the same id.

use std::collections::BTreeSet;

use engine::{Calendar, CalendarId, Definition, View};

use crate::Catalogue;

pub(crate) const BUILT_IN_CALENDARS: &str = include_str!("../../../catalogue/calendars.toml");
const STANDARD_CALENDARS: &str = include_str!("../../../catalogue/standard-calendars.toml");

impl Catalogue {
    /// Returns one calendar of the built-in indices, without parsing the others.
    pub fn built_in_calendar(id: CalendarId) -> Option<Calendar> {
        find_in("calendars.toml", BUILT_IN_CALENDARS, id)
    }

    /// Returns the standard calendar with this id.
    pub fn standard_calendar(id: CalendarId) -> Option<Calendar> {
        find_in("standard-calendars.toml", STANDARD_CALENDARS, id)
    }

    /// Adds each standard calendar that the indices name, unless this catalogue or `known` has a calendar with its id.
    #[must_use]
    pub fn with_standard_calendars(mut self, known: View<'_>) -> Self {
        let mut lacking = BTreeSet::from_iter(self.indices.iter().flat_map(Definition::calendars));
        lacking.retain(|&id| known.calendar(id).is_err() && self.calendars.iter().all(|own| own.id != id));
        self.calendars.extend(lacking.into_iter().filter_map(Self::standard_calendar));
        self
    }
}

fn find_in(file_name: &str, text: &str, id: CalendarId) -> Option<Calendar> {
    const HEADING: &str = "[[calendar]]";
    let first_key = format!("id = \"{id}\"");
    let table = text.split(HEADING).find(|table| table.trim_start().starts_with(&first_key))?;
    Catalogue::parse_built_in(file_name, &format!("{HEADING}{table}")).calendars.pop()
}
