//! The outputs of a calculation. These types are stored in the log, so they hold values and never prose.

mod display;
mod held;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::held::{HeldClose, HoldCause};
use crate::{Action, Exact, Fault, IndexId, InstrumentId, Position, Quote, Selection, State, Terms, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Output {
    pub time: Time,
    /// The index's calculation day.
    pub date: NaiveDate,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Level(Level),
    Event(IndexEvent),
    Warning(Warning),
    Unused(Unused),
    /// The state at the end of a UTC day. Any later day can be recalculated from it.
    DayEnded(Box<State>),
    /// A close was calculated and not published. Only staff may see it.
    CloseHeld(Box<HeldClose>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Level {
    pub series: Series,
    pub value: Decimal,
    pub status: Status,
    /// The log position of the definition in force. `calendar` is the position of the calendar in force.
    pub definition: Position,
    pub calendar: Position,
    pub terms: Terms,
}

impl Level {
    /// Returns a cadence level that says nothing about how it was calculated. Its terms are [`Terms::Omitted`], and the
    /// positions of its definition and its calendar are 0.
    pub fn without_terms(value: Decimal, status: Status) -> Self {
        Self { series: Series::Intraday, value, status, definition: 0, calendar: 0, terms: Terms::Omitted }
    }

    pub fn has_terms(&self) -> bool {
        !matches!(self.terms, Terms::Omitted)
    }
}

impl Output {
    pub fn is_cadence_level(&self) -> bool {
        matches!(&self.outcome, Outcome::Level(level) if level.series == Series::Intraday)
    }

    /// Drops the terms of a cadence level. Any other output stays as it is.
    pub fn omit_terms(&mut self) {
        if let Outcome::Level(level @ Level { series: Series::Intraday, .. }) = &mut self.outcome {
            *level = Level::without_terms(level.value, level.status);
        }
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Series {
    Close,
    Intraday,
    /// The level at a restrike, which becomes the new base.
    Restrike,
    /// The unleveraged level of the rolling futures position.
    Strategy,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Status {
    Live,
    /// A provisional level during the observation period of a restrike.
    Indicative,
    /// An estimate from the last price while a close waits for its fixing. Any restrike is deferred until then.
    Held,
    /// A close calculated from the fixings that the methodology requires.
    Official,
    /// A close calculated with a fallback in place of a missing fixing.
    Fallback,
    /// A close that the committee set.
    Overridden,
}

#[derive(
    Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::VariantNames,
)]
#[serde(tag = "event", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum IndexEvent {
    /// A tick opened a VWAP window or an observation period.
    Triggered {
        price: Quote,
    },
    Restrike {
        level: Decimal,
        price: Quote,
    },
    SplitScheduled {
        factor: Exact,
        effective: NaiveDate,
    },
    /// The level was split: the base was multiplied by `factor`, which is below 1.
    Split {
        factor: Exact,
    },
    ReverseSplit {
        factor: Exact,
    },
    /// A parent's level was multiplied by `factor`, and so were the prices of it that this index refers to.
    ParentSplit {
        index: IndexId,
        factor: Exact,
    },
    /// A blend was reset to these weights, in percent.
    WeightsReset {
        weights: Vec<(InstrumentId, Decimal)>,
    },
    Roll {
        from: InstrumentId,
        to: InstrumentId,
        reference: Decimal,
    },
    /// A corporate action changed a price from `before` to `after`.
    CorporateAction {
        position: Position,
        action: Action,
        before: Exact,
        after: Exact,
    },
    Replacement {
        from: InstrumentId,
        to: InstrumentId,
        r_factor: Decimal,
    },
    /// A share joined the index, in addition to the other members or in place of one.
    MemberAdded {
        instrument: InstrumentId,
        replaces: Option<InstrumentId>,
        holding: Decimal,
    },
    MemberRemoved {
        instrument: InstrumentId,
    },
    /// A new share count or free float changed a member's holding.
    HoldingChanged {
        instrument: InstrumentId,
        before: Decimal,
        after: Decimal,
    },
    DivisorChanged {
        before: Decimal,
        after: Decimal,
    },
    Selection {
        effective: NaiveDate,
        universe: Position,
        selection: Selection,
    },
    Rebalance {
        cut_off: Option<NaiveDate>,
        holdings: Vec<(InstrumentId, Decimal)>,
    },
    /// The day has no close, because a VWAP window runs overnight, trading is halted, the index is suspended, or a
    /// parent has no close.
    CloseCancelled,
    /// The close is held for review. Licensees see only this event until the close is published.
    CloseDelayed,
    Floored {
        level: Decimal,
    },
    Terminated,
    Discontinued,
    /// The index has ended, because its only underlying is a parent that has fallen to zero.
    EndedWithParent {
        index: IndexId,
    },
    Ceased,
    Failed {
        cause: Fault,
    },
}

impl IndexEvent {
    /// Whether the event is a restrike, or a wipe-out that happened instead of one.
    pub fn is_restrike(&self) -> bool {
        matches!(self, Self::Restrike { .. } | Self::Floored { .. } | Self::Terminated)
    }

    /// Returns a key that distinguishes this event from others at the same time. A restrike and its trigger keep their
    /// keys when a restatement changes their numbers. The key of any other event is its full text.
    pub fn identity(&self) -> String {
        if self.is_restrike() || matches!(self, Self::Triggered { .. }) {
            self.name().to_owned()
        } else {
            self.to_string()
        }
    }

    pub fn name(&self) -> &'static str {
        self.into()
    }
}

/// Something that a person should look at.
#[derive(
    Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::VariantNames,
)]
#[serde(tag = "warning", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Warning {
    MissingFixing {
        instrument: InstrumentId,
    },
    PathNotSeen {
        instrument: InstrumentId,
    },
    NoVolume {
        instrument: InstrumentId,
    },
    StaleRate {
        instrument: InstrumentId,
        since: NaiveDate,
    },
    /// A cash index accrued the rate dated `since`, because a later rate is missing.
    MissingRate {
        instrument: InstrumentId,
        since: NaiveDate,
    },
    OldExchangeRate {
        instrument: InstrumentId,
        since: NaiveDate,
    },
    /// A tick was withheld because its price looks like a different unit from `last`. This is reported at most once a
    /// minute for each instrument.
    UnitError {
        instrument: InstrumentId,
        time: Time,
        price: Decimal,
        last: Decimal,
    },
    /// A change of members was skipped, because the leaving share is not a member or the joining share already is.
    MembersUnchanged {
        joins: InstrumentId,
    },
    LargeDividend {
        instrument: InstrumentId,
    },
    /// A recorded constituent cannot join until `cause` is resolved.
    NotJoined {
        instrument: InstrumentId,
        cause: Fault,
    },
    CapNotMet {
        cap: Decimal,
        members: usize,
    },
    /// A late tick triggered a restrike after the levels up to `through` had been published without it.
    LateTrigger {
        instrument: InstrumentId,
        through: Time,
    },
    ParentWipedOut {
        index: IndexId,
    },
    ParentEnded {
        index: IndexId,
    },
    NoUniverse,
    EmptySelection,
    NoCutOffDay,
}

impl Warning {
    pub fn name(&self) -> &'static str {
        self.into()
    }
}

/// A count of one instrument's inputs that were not used for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Unused {
    pub instrument: InstrumentId,
    pub reason: Reason,
    pub count: u64,
    /// The log position of the first of these inputs. `last` is the position of the last.
    pub first: Position,
    pub last: Position,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    NoCalculationDay,
    OutsideHours,
    Halted,
    Suspended,
    CloseCancelled,
    WipedOut,
    Late,
    UnitError,
    Disregarded {
        decision: Position,
    },
    /// Another feed of the instrument was in use.
    OtherFeedInUse,
}
