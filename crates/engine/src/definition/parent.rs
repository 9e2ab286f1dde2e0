//! Checks that one index can be the parent of another.

use chrono::Days;

use super::Definition;
use crate::{TimeOfDay, View, check_date};

/// `child` is the definition as it is in force from its start, or from the date of one of its versions.
pub(super) fn check_parent(view: View<'_>, child: &Definition, parent: &Definition) -> Result<(), String> {
    let id = parent.id;
    if parent.rules().publishes_rate() {
        return Err(format!("{id} publishes a rate, which has no return to follow"));
    }
    let replaced = child.versions.iter().rfind(|version| version.underlying == Some(id));
    let from = replaced.map_or(child.start_date, |version| version.from.max(child.start_date));
    if parent.start_date > from {
        return Err(format!("{id} starts on {}, and is needed from {from}: start later", parent.start_date));
    }
    // Every week of a year is tried after each change of hours, because two time zones can change their clocks on
    // different days.
    let changes = parent.versions.iter().filter(|version| version.closes.or(version.fixing_time).is_some());
    let starts =
        changes.map(|version| version.from.max(from)).chain([from]).filter(|&date| check_date("", date).is_ok());
    let weeks = if parent.time_zone == child.time_zone && parent.versions.is_empty() { 1 } else { 53 };
    for date in starts.flat_map(|start| (0..weeks).map(move |week| start + Days::new(7 * week))) {
        let (closes, midnight) = (view.fixes_at(parent, date), TimeOfDay::END.on(date, child.time_zone));
        if closes > midnight {
            return Err(format!(
                "{id} closes after midnight in {}, and this index's close has to wait for it: use the time zone {}",
                child.time_zone, parent.time_zone
            ));
        }
        if closes == midnight && child.fixes_at(date) < midnight {
            return Err(format!(
                "{id} closes at midnight, and this index's close has to wait for it: let it close at 24:00"
            ));
        }
    }
    Ok(())
}
