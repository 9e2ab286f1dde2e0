//! Jobs in the log. A job appends its events in small pieces, to streams of its own, and none of them counts until one
//! last commit puts them all in force.

use chrono::NaiveDate;
use engine::{IndexId, Life, Position, Status};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema, strum::Display, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum JobKind {
    Import,
    Backfill,
    /// A launch, a restatement, or a decision that recalculates nothing.
    Approval,
    Rebuild,
}

/// Opens one attempt at a job, which is known by the position of this event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct JobStarted {
    /// The same in every attempt.
    pub id: Uuid,
    pub kind: JobKind,
}

/// Puts the ticks and facts of an attempt in force. Each of its runs follows with a [`RunPublished`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct JobFinished {
    pub job: Position,
}

/// Nothing of this attempt will ever count.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct JobAbandoned {
    pub job: Position,
    pub cause: String,
}

/// Puts a run in force, with all that its job has recorded for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RunPublished {
    pub index: IndexId,
    /// The position of its `run_started`.
    pub run: Position,
    #[serde(flatten)]
    pub reached: Reached,
    /// How many levels it publishes or withdraws. They take the positions that follow this event's, by their places,
    /// so that a feed can be followed by position although they were recorded earlier.
    pub places: u64,
    /// It is a restatement that leaves every level and event as it was published, so licensees hear nothing of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unchanged: bool,
}

/// How far a job took a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Reached {
    /// The first UTC day that had not ended.
    pub next_day: NaiveDate,
    pub life: Life,
    /// How many outputs that day had so far.
    pub outputs: usize,
}

/// Says that a run replaces a UTC day of an index, and gives some of the cadence levels that it changes there.
///
/// The day's other cadence levels stay. Everything else of that day is replaced by the run's own events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DayRevised {
    pub index: IndexId,
    pub run: Position,
    pub day: NaiveDate,
    /// The calculation day of the levels.
    pub date: NaiveDate,
    /// Of the first level. The others follow without a gap.
    pub place: u64,
    pub levels: Vec<RevisedLevel>,
}

/// The second of the UTC day, and the value and status. With neither, the level is withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RevisedLevel(pub u32, pub Option<Decimal>, pub Option<Status>);

/// Tells licensees of an event that a job has determined: a split or a rebalance that is still to come, a close that is
/// delayed, or a restrike or a wipe-out that a restatement has added.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NoticeIssued {
    pub index: IndexId,
    pub effective: NaiveDate,
    pub event: engine::IndexEvent,
}

/// Tells licensees that a restatement has reversed a restrike or a wipe-out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RestrikeReversed {
    pub index: IndexId,
    /// The time and the calculation day of the event that is reversed.
    pub time: engine::Time,
    pub date: NaiveDate,
    pub event: engine::IndexEvent,
}

impl RestrikeReversed {
    pub fn new(index: IndexId, time: engine::Time, date: NaiveDate, event: engine::IndexEvent) -> Self {
        Self { index, time, date, event }
    }

    /// Returns the kind of its notice.
    pub fn notice_kind(&self) -> &'static str {
        if matches!(self.event, engine::IndexEvent::Restrike { .. }) {
            "restrike_reversed"
        } else {
            "wipe_out_reversed"
        }
    }
}
