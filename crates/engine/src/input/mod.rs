//! The rules for each kind of input: its key, its validation, its conflicts and its lateness. Each kind has one file.

mod action;
mod constituent;
mod fixing;
mod halt;
mod rate;
mod tick;
mod universe;

use chrono::{Days, NaiveDate, TimeDelta};

use crate::{Calendar, Definition, GRACE, Name, Observation, Position, Time, View};

trait Input {
    /// Returns the instrument or index that the input is about, and the time from which it applies.
    fn key(&self) -> (Name, Time);

    /// Makes the checks that need more than the input itself: the time `now`, and the facts on record.
    fn check(&self, view: View<'_>, now: Time) -> Result<(), String>;

    /// Returns the position of the fact in force that this input contradicts. The submission that brings the input has
    /// recorded its events from `submission` on.
    fn conflict(&self, view: View<'_>, submission: Position) -> Option<Position>;

    /// Returns when an index first needs the input, and whether it has been calculated past that point. Returns `None`
    /// if it never needs it.
    fn first_use(&self, index: &Calculated<'_>) -> Option<FirstUse>;
}

impl Observation {
    fn input(&self) -> &dyn Input {
        match self {
            Self::Tick(tick) => tick,
            Self::Fixing(fixing) => fixing,
            Self::Rate(rate) => rate,
            Self::Action(action) => action,
            Self::Halt(halt) => halt,
            Self::Universe(universe) => &**universe,
            Self::Constituent(row) => &**row,
        }
    }

    /// Returns the instrument or index that this is about, and the time from which it applies.
    pub fn key(&self) -> (Name, Time) {
        self.input().key()
    }

    /// Checks that a ledger with the facts in `view` can accept this at `now`.
    pub fn check(&self, view: View<'_>, now: Time) -> Result<(), String> {
        self.input().check(view, now)
    }

    /// Returns the position of the fact in force that this contradicts. Its own submission began at `submission`.
    pub fn conflict(&self, view: View<'_>, submission: Position) -> Option<Position> {
        self.input().conflict(view, submission)
    }

    /// Returns when an index first needs this, and whether this is too late for it.
    pub fn first_use(&self, index: &Calculated<'_>) -> Option<FirstUse> {
        self.input().first_use(index)
    }
}

/// The first use that an index has for an input.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FirstUse {
    /// The date from which the index would have to be restated for the input.
    pub date: NaiveDate,
    pub needed_at: Time,
    /// Whether the index has been calculated past this use, without the input.
    pub is_late: bool,
}

/// An index, and how far it has been calculated.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Calculated<'a> {
    pub definition: &'a Definition,
    /// The definition with the versions up to today applied.
    today: &'a Definition,
    calendar: &'a Calendar,
    view: View<'a>,
    /// The date of the last close, whether it is published or held for review.
    last_close: Option<NaiveDate>,
    /// Everything that was due before this time has been determined, or will be without any input that comes now.
    pub until: Time,
}

impl<'a> Calculated<'a> {
    pub fn new(
        view: View<'a>,
        index: Name,
        today: NaiveDate,
        last_close: Option<NaiveDate>,
        until: Time,
    ) -> Option<Self> {
        let definition = view.definition(index).ok()?.value;
        let today = view.definition_on(index, today).ok()?.value;
        Some(Self {
            definition,
            today,
            view,
            calendar: view.calendar(definition.calendar).ok()?.value,
            last_close,
            until,
        })
    }

    /// Returns how much longer the index waits for an input than the [`GRACE`] that `until` already allows for.
    fn extra_grace(&self) -> TimeDelta {
        self.today.limits.grace() - GRACE
    }

    fn has_begun(&self, date: NaiveDate) -> bool {
        self.definition.starts_at(date) + self.extra_grace() < self.until
    }

    /// The clock counts as well as the log: a close that fell due while no server was running has passed too.
    fn has_closed(&self, date: NaiveDate) -> bool {
        let wait = TimeDelta::minutes(self.today.fixing_wait_minutes.into()) + self.extra_grace();
        Some(date) <= self.last_close || self.view.fixes_at(self.definition, date) + wait < self.until
    }

    /// An index with members uses their prices even on a day on which it is closed itself.
    fn uses_prices_of(&self, date: NaiveDate) -> bool {
        self.definition.rules().has_members() || self.calendar.is_open(date) != Ok(false)
    }
}

/// Refuses a date that has not begun in any time zone.
fn check_has_begun_somewhere(date: NaiveDate, now: Time) -> Result<(), String> {
    if date > now.date_naive() + Days::new(1) { Err(format!("the date {date} is in the future")) } else { Ok(()) }
}
