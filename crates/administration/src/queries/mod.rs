//! Read-only queries: published levels, values derived from them, explanations and the audit trail.

mod backtest;
mod derived;
mod disclosures;
mod explain;
mod feeds;
mod held;
mod histories;
mod index_status;
mod instruments;
mod levels;
mod monitor;
mod parent_status;
mod recorded_terms;
mod stream;
mod tick_levels;
mod today;
mod trail;
mod upcoming;
mod versions;
mod withdrawals;
mod wording;

use engine::{Position, Time};
use ledger::Connection;

pub use self::{
    backtest::{Backtest, BacktestClose, BacktestEvent},
    derived::{Composition, Moment, NextDay},
    disclosures::{Candidate, Selection, Statement},
    explain::LevelAt,
    feeds::{Changes, Correction, IntradayChanges, Notice},
    held::{Contributor, HeldClose},
    index_status::{Condition, IndexStatus},
    instruments::{CorporateAction, Fixing, Instrument, InstrumentDetails, Tick, TradingHalt},
    levels::{IndexEvent, Level, Range},
    monitor::{InputKind, InputState},
    parent_status::ParentStatus,
    stream::{Message, RestatedIndex, Restatement},
    tick_levels::TickLevel,
    today::{Attention, DueInput, LastTick, Task, TaskKind, Today},
    trail::{TrailEntry, TrailFilter, Verification},
    upcoming::{Upcoming, UpcomingKind},
    withdrawals::{Withdrawal, WithdrawnEvent},
};
pub use crate::deprecated::queries::*;
use crate::{
    Pending,
    store::{Snapshot, State, Store},
};

/// Runs queries against one snapshot of the state. A replica is used only if it has every publication in that snapshot,
/// and any position that the caller asked for.
#[derive(Clone)]
pub struct Reader {
    store: Store,
    pub state: State,
    /// The end of the log, as far as this process knows.
    pub head: Position,
    /// A position after which no level or notice has been recorded. See [`Snapshot::news`].
    pub news: Position,
    /// A counter that goes up when the log turns out to have lost events. See [`Snapshot::generation`].
    pub generation: u32,
    /// The position that a replica must have reached to serve this reader.
    at_least: Position,
    /// When the last event was recorded.
    logged_at: Time,
}

impl Reader {
    pub(crate) fn new(
        store: Store,
        Snapshot { position, news, state, generation, head }: Snapshot,
        at_least: Position,
    ) -> Self {
        Self { store, head: position, news, generation, at_least, state, logged_at: head.recorded_at }
    }

    /// Returns the current time, but never one before the last event: this server's clock may be behind the writer's.
    fn now(&self) -> Time {
        self.store.now().max(self.logged_at)
    }

    fn connection(&self) -> Pending<'_, Connection> {
        Box::pin(self.store.reader(self.at_least.max(self.state.ledger_state().last_publication)))
    }
}
