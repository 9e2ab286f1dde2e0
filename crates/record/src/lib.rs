//! The stored format: events, their hashes and signatures, and the state that results from applying them. This crate
//! has no database code.

mod affected;
mod ancestors;
mod cancellation;
mod checkpoint;
mod compact;
mod day;
mod decision;
mod delivery;
mod deprecated;
mod envelope;
#[macro_use]
mod event;
mod fact;
mod identity;
mod impact;
mod job;
mod keys;
mod ledger_state;
mod operations;
mod replay;
mod restatement_due;
mod revisions;
mod run;
mod schema;
mod shared_map;
mod shortfall;
mod snapshot;
mod stream;
mod summary;
mod tree;
mod trust;
mod withholding;
mod wording;

pub use self::{
    affected::{affected_indices, affected_with_parents, differ_in_rules, first_difference, subject_named},
    ancestors::Updates,
    checkpoint::{Audience, Checkpoint, CheckpointStamped, Scope, SignedCheckpoint, StreamHead},
    day::{Mark, PUBLICATION_TIME, PublishedDay, RunEvents},
    decision::{Approved, Decision, DecisionStatus, Drafted, Dropped, Number, Previewed, Proposed, with_version},
    delivery::{Channel, DeliveredMessage, MessagesDelivered, News, ReceiverChanged, ReceiverUpdate, ReceiverUpdated},
    envelope::{Encoder, Envelope, Hash},
    event::{
        CLOSE_HELD, COMPACT_LEVEL_VERSION, DAY_ENDED, DAY_REVISED, Determined, EngineUpgraded, Event, FIXING,
        INDEX_EVENT, LEVEL, PAYLOAD_VERSION, PLACED_LEVEL_VERSION, RunCause, RunStarted, TICK, TickSource, UNUSED,
        WARNING, recorded_tick,
    },
    fact::{
        ActionsCancelled, CloseOverridden, CloseReleased, FactsCancelled, HaltAmended, InputSpans, Insolvency,
        Provenance, Publicity, Stated, Suspension, TicksAccepted, TicksDisregarded, Withheld, action_terms, state_fact,
        value_changes,
    },
    identity::{
        Identity, IdentityBound, InvitationAccepted, InvitationCancelled, InvitationIssued, MembershipChanged,
        OrganisationAdded, OrganisationRenamed, PersonConfirmed, StrictModeChanged, StrictModeReset, StrictStep,
    },
    impact::{
        ActionOutlook, CloseChange, CoveredTick, CoveredTicks, DatedEvent, Impact, IndexImpact, LateInputs,
        LevelOutlook, ValueChange, basis_points, change_percent,
    },
    job::{
        DayRevised, JobAbandoned, JobFinished, JobKind, JobStarted, NoticeIssued, Reached, RestrikeReversed,
        RevisedLevel, RunPublished,
    },
    keys::{Endorsement, KeyAdded, PublicKey, Purpose, SecretKey, Signature, is_retired, trusted_keys},
    ledger_state::{Act, Attempt, AttemptState, Case, LedgerState, Person, StagedFact, StagedFacts, Strict},
    operations::{
        AlertAcknowledged, AlertKind, AlertRaised, BadRow, DataRefused, DataSubmitted, Document, Entitlement,
        EntitlementRevoked, LayoutSet, LayoutUsed, PackExported, PersonAdded, PersonDeactivated, PersonNamed, Receipt,
        Register, RegisterEntry, RegisterStep, Role, SYSTEM, SaltedName, Step, TokenIssued, TokenLimited, TokenRevoked,
    },
    replay::{Recalculation, closing_states},
    restatement_due::RestatementDue,
    revisions::{LevelHistory, LevelStatement, Publication, RevisedDays},
    run::{Run, Ticks, closing_state, is_over, sort_by_arrival},
    schema::event_schema,
    shared_map::SharedMap,
    shortfall::Shortfalls,
    snapshot::{FixingsSaved, StatesSaved},
    stream::{Stream, Topic},
    tree::{Consistency, Inclusion, Path, SignedTreeHead, Subtree, TreeEdge, TreeHead, origin},
    trust::{Trust, Verified},
    withholding::{comparable_fixing, implausible_action, is_future_date},
};
pub use crate::deprecated::*;

/// The first discrepancy that a check found, with its position in the log if it has one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", position.map(|position| format!("position {position}: ")).unwrap_or_default())]
pub struct Disagreement {
    pub position: Option<engine::Position>,
    pub cause: String,
}

impl Disagreement {
    pub fn at(position: engine::Position, cause: impl ToString) -> Self {
        Self { position: Some(position), cause: cause.to_string() }
    }

    /// Reports that the recorded outputs agree with their recalculation, but that others are `missing`.
    pub fn incomplete(missing: &[String]) -> Self {
        Self::new(format!("incomplete: {}. What is there agrees with its recalculation", list_first_few(missing)))
    }

    pub fn new(cause: impl ToString) -> Self {
        Self { position: None, cause: cause.to_string() }
    }
}

/// Joins the first five items for a message, and says how many more there are.
pub fn list_first_few(items: &[String]) -> String {
    const MAX_NAMED: usize = 5;
    match items.split_at_checked(MAX_NAMED) {
        Some((named, more)) if !more.is_empty() => format!("{}; and {} more", named.join("; "), more.len()),
        _ => items.join("; "),
    }
}
