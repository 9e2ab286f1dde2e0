//! Finds fixings, rates and corporate actions that are dated on a closed day, which often means that the date is wrong.

use chrono::NaiveDate;
use engine::{CalendarId, Definition, InstrumentId, Observation};

use crate::store::State;

/// The inputs of one submission that are dated on a closed day.
#[derive(Default)]
pub(super) struct OnClosedDays {
    first: Option<(InstrumentId, NaiveDate, CalendarId)>,
    count: u64,
}

impl OnClosedDays {
    /// Counts an input if its day is closed in every calendar of every index that uses it.
    pub fn check(&mut self, state: &State, observation: &Observation) {
        let (instrument, date) = match observation {
            Observation::Fixing(fixing) => (fixing.instrument, fixing.date),
            Observation::Rate(rate) => (rate.instrument, rate.date),
            Observation::Action(action) => (action.instrument, action.ex_date),
            _ => return,
        };
        let is_closed = |id| state.view().calendar(id).is_ok_and(|known| known.value.is_open(date) == Ok(false));
        let has_only_closed_calendars =
            |index: &Definition| is_closed(index.calendar) && index.calendars().into_iter().all(is_closed);
        if let Some(user) = state.users_of(instrument).next()
            && state.users_of(instrument).all(has_only_closed_calendars)
        {
            self.first.get_or_insert((instrument, date, user.calendar));
            self.count += 1;
        }
    }

    pub fn warning(&self) -> Option<String> {
        let (instrument, date, calendar) = self.first?;
        let others = if self.count > 1 { format!(" ({} rows are on closed days)", self.count) } else { String::new() };
        Some(format!(
            "a row for {instrument} is dated {date}, when calendar {calendar} is closed{others}. Check the date. If the \
             market was open, the committee can open the day with `amend_calendar`"
        ))
    }
}
