//! What a runner is given: a plan, the place of its run in the log, and ticks as they were recorded.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Behaviour, Facts, IndexId, Position, Stamp, Tick, Time, View};

/// What a run is to determine. Days are UTC days.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Plan {
    pub index: IndexId,
    pub from: NaiveDate,
    /// Whether it begins before the index's start, rather than from the state that ended the day before `from`.
    pub fresh: bool,
    /// It stops when this day begins. Without one it carries on live.
    pub until: Option<NaiveDate>,
    /// Levels are published at the cadence from this time on.
    pub launched_at: Option<Time>,
    /// A restatement has here the date of the last close that was published before it. A close that licensees have
    /// had is never held for review, whatever the restatement makes of it.
    pub published_through: Option<NaiveDate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordedTick {
    /// Of its event.
    pub position: Position,
    /// When it became known: as it was recorded, or as the job that imported it ended.
    pub stamp: Stamp,
    /// The account that sent it.
    pub feed: uuid::Uuid,
    pub tick: Tick,
}

/// Where a run was recorded.
#[derive(Clone, Copy, Debug)]
pub struct Started {
    pub stamp: Stamp,
    /// The facts between this position and the run are those of its decision. They count for it from the outset,
    /// though for other runs only once it is published.
    pub own_facts_after: Position,
    /// That of the engine which recorded it.
    pub behaviour: Behaviour,
}

impl From<Stamp> for Started {
    fn from(stamp: Stamp) -> Self {
        Self { stamp, own_facts_after: stamp.position, behaviour: Behaviour::CURRENT }
    }
}

impl Started {
    pub(super) fn view(self, facts: &Facts, known: Position, day: NaiveDate) -> View<'_> {
        let behaviour = facts.behaviour_on(day, self.behaviour);
        facts.as_of(known).with_own(self.own_facts_after, self.stamp.position).under(behaviour)
    }
}
