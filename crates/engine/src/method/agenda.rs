//! What an index is due to receive on a day, and what its rules have planned. Both are for people: no level depends on them.

use chrono::NaiveDate;

use crate::{Calendar, Definition, Expected, InstrumentId, Quote, Terms, Time, View};

/// One calculation day of one index.
#[derive(Clone, Copy)]
pub struct Occasion<'a> {
    pub view: View<'a>,
    /// As it is in force on `date`.
    pub definition: &'a Definition,
    pub calendar: &'a Calendar,
    pub date: NaiveDate,
}

impl<'a> Occasion<'a> {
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

    /// Nothing on a day that is no calculation day. `latest` are the terms of the index's latest level.
    pub fn due(self, latest: &Terms) -> Vec<Due> {
        if !self.is_calculation_day() {
            return Vec::new();
        }
        self.definition.rules().due(self, latest)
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

#[derive(Clone, Copy, Debug)]
pub enum Due {
    /// From the open.
    Ticks {
        expected: Expected,
        until: Time,
        /// Of an exchange rate: the one in the latest level.
        rate: Option<Quote>,
    },
    /// That day's, by the close.
    Fixing { instrument: InstrumentId },
    /// By the close.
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

/// What the rules do on a day, whatever the prices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Planned {
    /// After the close.
    Roll {
        from: InstrumentId,
        to: InstrumentId,
    },
    /// The close decides whether the level is split.
    SplitReview,
    Selection {
        effective: NaiveDate,
    },
    /// The closing prices set the weights of a rebalance.
    Reference {
        effective: NaiveDate,
    },
    Rebalance,
}
