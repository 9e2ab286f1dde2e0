//! The order of preference among the feeds of one instrument.

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{InstrumentId, Time};

/// Ranks the feeds of an instrument from some time on. A feed is known by the account that sends its ticks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FeedRanking {
    pub instrument: InstrumentId,
    pub from: Time,
    /// The best comes first, and a feed that is not listed comes last. With an empty list, every tick counts again.
    pub feeds: Vec<Uuid>,
    /// A worse feed takes over when the feed in use has sent no new price for this long.
    pub stuck_seconds: u16,
}

impl FeedRanking {
    /// The `stuck_seconds` of a decision that gives none. The verifier relies on this value.
    pub const DEFAULT_STUCK_SECONDS: u16 = 60;

    pub fn new(instrument: InstrumentId, from: Time, feeds: Vec<Uuid>, stuck_seconds: Option<u16>) -> Self {
        Self { instrument, from, feeds, stuck_seconds: stuck_seconds.unwrap_or(Self::DEFAULT_STUCK_SECONDS) }
    }

    pub(crate) fn prefers(&self, one: Uuid, other: Uuid) -> bool {
        let rank = |feed| self.feeds.iter().position(|own| *own == feed).unwrap_or(usize::MAX);
        rank(one) < rank(other)
    }

    pub(crate) fn stuck_after(&self) -> TimeDelta {
        TimeDelta::seconds(self.stuck_seconds.into())
    }
}
