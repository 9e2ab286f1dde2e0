//! Changes to a calendar.

use engine::{Calendar, CalendarId};
use record::Decision;

use super::effects::Planner;
use crate::{Result, error::invalid};

impl Planner<'_> {
    pub(super) fn amend_calendar(&mut self, calendar: &str, decision: &Decision) -> Result<()> {
        let id: CalendarId = calendar.parse().map_err(invalid)?;
        let old: &Calendar = self.state.view().calendar(id)?.value;
        let new = decision.calendar(old).map_err(invalid)?;
        if new == *old || new.to < old.to {
            return Err(invalid(format!("that would change nothing in calendar {id}, or would shorten it")));
        }
        self.replace_calendar(old, new)
    }

    pub(super) fn replace_calendar(&mut self, old: &Calendar, new: Calendar) -> Result<()> {
        catalogue::check_calendar(&new).map_err(invalid)?;
        if let Some(first_change) = record::first_difference(old, &new) {
            self.effective(first_change)?;
        }
        self.state(new);
        Ok(())
    }
}
