//! The updates that a parent passes to its children: its closes, its intraday levels, and the events that concern them.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use crate::{
    Currency, Exact, IndexEvent, IndexId, InstrumentId, Level, Outcome, Output, Position, Series, Status, Time,
    method::parents::ParentClose,
};

/// One thing that a parent has calculated. Updates are never recorded: calculating the parent again gives the same
/// ones.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Update {
    pub(super) index: IndexId,
    pub(super) time: Time,
    /// The parent's calculation day.
    pub(super) date: NaiveDate,
    /// The position of the tick that caused a level, or 0. It orders the levels of one instant.
    pub(super) position: Position,
    pub(super) change: Change,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Change {
    /// The level at a tick. It is a tick to the child.
    Level(Decimal, Status),
    /// The level at a cadence time, or `None` if there was none. The child shows it, but never restrikes on it, so the
    /// child's closes are the same whether or not the parent is launched.
    Cadence(Option<(Decimal, Status)>),
    /// The level after the open or after a restrike window, which has changed without a tick.
    Repriced(Decimal, Status),
    Close(Box<ParentClose>),
    CloseCancelled,
    Split(Box<Exact>),
    /// The index has been wiped out, and is fixed at this value.
    WipedOut(Decimal),
    Ended,
    Failed,
}

/// The kinds of step that an index takes. Steps at the same instant are taken in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    Midnight,
    ParentEvent,
    Moment,
    ParentCadence,
    Cadence,
    ParentLevel,
    Tick,
}

impl Update {
    pub fn time(&self) -> Time {
        self.time
    }

    /// Returns the index's calculation day.
    pub fn date(&self) -> NaiveDate {
        self.date
    }

    /// Returns the position of the tick that caused a level.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Returns the value and the status, if this is the level at a tick.
    pub fn level_at_tick(&self) -> Option<(Decimal, Status)> {
        if let Change::Level(value, status) = self.change { Some((value, status)) } else { None }
    }

    pub(super) fn step(&self) -> (Time, Step) {
        let step = match self.change {
            Change::Level(..) => Step::ParentLevel,
            Change::Cadence(_) => Step::ParentCadence,
            _ => Step::ParentEvent,
        };
        (self.time, step)
    }
}

impl Change {
    /// Returns what an output means to a child, if anything.
    pub fn of(output: &Output) -> Option<Self> {
        match &output.outcome {
            Outcome::Level(level) if level.series == Series::Close => Some(Self::close(level, false)),
            Outcome::CloseHeld(held) => Some(Self::close(&held.level, true)),
            Outcome::Event(IndexEvent::CloseCancelled) => Some(Self::CloseCancelled),
            Outcome::Event(IndexEvent::Split { factor } | IndexEvent::ReverseSplit { factor }) => {
                Some(Self::Split(Box::new(factor.clone())))
            }
            Outcome::Event(IndexEvent::Floored { level }) => Some(Self::WipedOut(*level)),
            Outcome::Event(IndexEvent::Terminated) => Some(Self::WipedOut(Decimal::ZERO)),
            _ => None,
        }
    }

    fn close(level: &Level, is_held: bool) -> Self {
        let mut currency_weights = BTreeMap::<Currency, Decimal>::new();
        if let Some(holdings) = level.terms.holdings() {
            for (member, weight) in holdings.members.iter().zip(holdings.weights().unwrap_or_default()) {
                *currency_weights.entry(member.currency.major().0).or_default() += weight;
            }
        }
        let is_fallback = level.status == Status::Fallback;
        Self::Close(Box::new(ParentClose { value: level.value, is_fallback, is_held, currency_weights }))
    }
}

/// Collects the updates of one index.
#[derive(Clone, Debug, Default)]
pub(super) struct Outbox {
    /// Whether the index has children. Without any, no update is calculated.
    pub is_open: bool,
    pub updates: Vec<Update>,
    /// The greatest time and position of any tick that has counted. It is kept even while the outbox is not open.
    pub reached: (Time, Position),
    /// The instrument or parent, and the tick, that caused the last update, if that is a level.
    last_cause: Option<(InstrumentId, Position)>,
}

impl Outbox {
    /// Notes a tick that counts, and returns the time and the position for its level. They never go back, although
    /// ticks of different instruments can, so a child always ends on its parent's newest level.
    pub fn place(&mut self, time: Time, position: Position) -> (Time, Position) {
        self.reached = (time.max(self.reached.0), position).max(self.reached);
        self.reached
    }

    pub fn push(&mut self, update: Update) {
        self.last_cause = None;
        self.updates.push(update);
    }

    /// Adds the level at a tick. One tick can reach an index through several parents, and only the level after the last
    /// of them is passed on: the ones before it mix new prices with old ones.
    pub fn push_level(&mut self, update: Update, through: InstrumentId, tick: Position) {
        if self.last_cause.is_some_and(|(other, position)| position == tick && other != through) {
            self.updates.pop_if(|last| last.time == update.time);
        }
        self.last_cause = Some((through, tick));
        self.updates.push(update);
    }
}
