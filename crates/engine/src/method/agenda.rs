//! The inputs that an index expects on a day, and the events scheduled for it. Both are informational: no level depends
//! on them.

use chrono::NaiveDate;

use crate::{Calendar, Definition, Expected, InstrumentId, Quote, Terms, Time, View};

/// One day of one index, with the definition and calendar that apply to it.
#[derive(Clone, Copy)]
pub struct IndexDay<'a> {
    pub view: View<'a>,
    /// The definition in force on `date`.
    pub definition: &'a Definition,
    pub calendar: &'a Calendar,
    pub date: NaiveDate,
}

impl<'a> IndexDay<'a> {
    pub fn new(view: View<'a>, definition: &Definition, date: NaiveDate) -> Option<Self> {
        let definition = view.definition_on(definition.id, date).ok()?.value;
        let calendar = view.calendar(definition.calendar).ok()?.value;
        Some(Self { view, definition, calendar, date })
    }

    pub fn is_calculation_day(self) -> bool {
        let Definition { start_date, last_date, .. } = *self.definition;
        let has_life = (start_date..=last_date.unwrap_or(NaiveDate::MAX)).contains(&self.date);
        has_life && self.calendar.is_open(self.date) == Ok(true)
    }

    /// Returns the inputs due on this day, or none if it is not a calculation day. `latest` is the terms of the index's
    /// latest level.
    pub fn due(self, latest: &Terms) -> Vec<Due> {
        if !self.is_calculation_day() {
            return Vec::new();
        }
        let mut due = self.definition.rules().due(self, latest);
        due.retain(|due| !self.view.is_index(due.instrument()));
        due
    }

    pub fn planned(self) -> Vec<Planned> {
        if !self.is_calculation_day() {
            return Vec::new();
        }
        self.definition.rules().planned(self)
    }

    pub(crate) fn closes(self) -> Time {
        self.definition.hours(self.date, self.calendar).end
    }
}

/// An input that an index should receive on a day.
#[derive(Clone, Copy, Debug)]
pub enum Due {
    /// Ticks, due from the open until `until`.
    Ticks {
        expected: Expected,
        until: Time,
        /// For an exchange rate, the quote used in the latest level.
        rate: Option<Quote>,
    },
    /// The day's fixing, due by the close.
    Fixing { instrument: InstrumentId },
    /// The interest rate dated `dated`, due by the close.
    Rate { instrument: InstrumentId, dated: NaiveDate },
}

impl Due {
    pub fn instrument(self) -> InstrumentId {
        match self {
            Self::Ticks { expected, .. } => expected.instrument,
            Self::Fixing { instrument } | Self::Rate { instrument, .. } => instrument,
        }
    }
}

/// An event that the rules schedule for a day, whatever the prices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Planned {
    /// A futures roll after the close.
    Roll {
        from: InstrumentId,
        to: InstrumentId,
    },
    /// A review, in which the close decides whether the level is split.
    SplitReview,
    Selection {
        effective: NaiveDate,
    },
    /// A reference day, whose closing prices set the weights of a rebalance.
    Reference {
        effective: NaiveDate,
    },
    Rebalance,
}
