//! Payloads of the events that no level depends on: people, access, alerts, registers and operations.

use chrono::NaiveDate;
use engine::{IndexId, Name, Position, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{Hash, Scope};

/// The actor of the events that the service records on its own initiative.
pub const SYSTEM: Uuid = Uuid::nil();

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
    ToSchema,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    Admin,
    Feed,
    Committee,
    Oversight,
    Licensee,
    Auditor,
}

/// An account has been added for a person or a system. Its name is stored outside the hash chain, so that it can be
/// corrected or erased.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PersonAdded {
    pub person: Uuid,
    pub role: Role,
}

/// Binds a person to a name. The event holds only a hash of the name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PersonNamed {
    pub person: Uuid,
    /// The SHA-256 of the salt's 16 bytes followed by the name.
    pub name: Hash,
}

/// A person's name with its salt, as stored outside the hash chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SaltedName {
    pub name: String,
    pub salt: Uuid,
}

impl SaltedName {
    pub fn hash(&self) -> Hash {
        Hash::of([self.salt.as_bytes(), self.name.as_bytes()].concat())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PersonDeactivated {
    pub person: Uuid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TokenIssued {
    pub id: Uuid,
    pub person: Uuid,
    pub hash: Hash,
    pub expires_at: Time,
    /// The id of the token with which the holder issued this one. Revoking that token revokes this one too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parent: Option<Uuid>,
}

/// Limits the market data that a feed's token may send. It is recorded together with the token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TokenLimited {
    pub id: Uuid,
    pub instruments: Vec<Name>,
    /// The token may send whatever one of these indices depends on.
    pub indices: Vec<IndexId>,
}

impl TokenLimited {
    pub fn new(id: Uuid, instruments: Vec<Name>, indices: Vec<IndexId>) -> Self {
        Self { id, instruments, indices }
    }

    /// Lists the instruments and the indices in words.
    pub fn describe(&self) -> String {
        let inputs = self.indices.iter().map(|index| format!("the inputs of {index}"));
        Vec::from_iter(self.instruments.iter().map(ToString::to_string).chain(inputs)).join(", ")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TokenRevoked {
    pub id: Uuid,
}

/// Access to one index or one family on the UTC days `from` through `to`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Entitlement {
    pub id: Uuid,
    /// The id of the person or the organisation that is entitled.
    pub person: Uuid,
    pub index: Option<IndexId>,
    pub family: Option<String>,
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    /// Whether the data licences allow the holder to receive the index's inputs, and so to export audit packs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub with_inputs: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct EntitlementRevoked {
    pub id: Uuid,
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
    ToSchema,
    strum::Display,
    strum::VariantNames,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum AlertKind {
    MissingHeartbeat,
    UnchangedPrice,
    Outlier,
    UnitError,
    LateData,
    ConflictingData,
    DecisionNeeded,
    MissingFixing,
    PathNotSeen,
    NoVolume,
    StaleRate,
    Selection,
    WipeOut,
    CalculationFailed,
    CalendarRunningOut,
    ReviewOverdue,
    UnendorsedKey,
    LogRewound,
    DataRefused,
    FeedClock,
    LongHalt,
    ImplausibleAction,
    OldExchangeRate,
    StampFailed,
    Restrike,
    CommitteeAccess,
    CloseHeld,
    HeldUntilOpen,
    ServerClock,
    EarlyData,
    CannotResume,
    TokenExpiring,
    DeliveryStopped,
    ParentEnded,
}

/// An alert has been raised. The position of this event identifies it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct AlertRaised {
    pub kind: AlertKind,
    /// The instrument, index or calendar that the alert is about.
    pub subject: Option<Name>,
    /// A key that distinguishes this alert from others with the same kind and subject.
    pub occasion: String,
    pub indices: Vec<IndexId>,
    pub message: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct AlertAcknowledged {
    pub alert: Position,
    pub subject: Option<Name>,
    pub note: String,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Register {
    Complaints,
    Communications,
    Reviews,
    Statements,
}

/// A file or a text that is stored outside the hash chain. The log holds its hash.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct Document {
    pub name: String,
    #[schema(value_type = String)]
    pub sha256: Hash,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RegisterEntry {
    pub id: Uuid,
    pub register: Register,
    pub title: String,
    pub family: Option<String>,
    pub index: Option<IndexId>,
    /// The entry's text, then its attachments.
    pub documents: Vec<Document>,
    /// When a complaint must be answered, or the next review is due.
    pub due: Option<NaiveDate>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RegisterStep {
    pub id: Uuid,
    #[serde(flatten)]
    pub step: Step,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "step", rename_all = "snake_case")]
pub enum Step {
    Assigned {
        investigator: Uuid,
    },
    Closed {
        outcome: Document,
    },
    /// The retention period is over, and the documents have been erased.
    Expired,
}

/// Sets a layout, which says how a vendor's files are read. It replaces any earlier layout of the same name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LayoutSet {
    pub name: String,
    /// The layout, in TOML.
    pub text: String,
}

/// The layout with which a submission was read.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct LayoutUsed {
    pub name: String,
    /// The position of the layout's `layout_set` event, if it has one.
    pub position: Option<Position>,
    /// The layout's text, if it came with the submission and so has no `layout_set` event.
    pub text: Option<String>,
}

/// Records the submission of one file or request. This event follows the submission's inputs in the log.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DataSubmitted {
    pub source: String,
    pub sha256: Hash,
    pub idempotency_key: Option<String>,
    pub receipt: Receipt,
}

/// The outcome of a submission's rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct Receipt {
    /// The number of new rows, including those that are late or withheld.
    pub recorded: u64,
    /// The number of rows that were already in the log.
    pub repeated: u64,
    /// The number of rows that came too late for levels that are already published.
    pub late: u64,
    /// The number of rows that are on record, but not in force until the committee decides.
    pub withheld: u64,
    /// The first few warnings about withheld or late rows, each with its cause.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The rows of a partial submission that were not recorded.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bad_rows: Vec<BadRow>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layout: Option<LayoutUsed>,
    /// In a dry run, the first rows as they were read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sample: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct BadRow {
    /// The line number in the file, or the row number in a JSON submission.
    pub line: u64,
    pub cause: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DataRefused {
    pub source: String,
    /// The SHA-256 of the refused content, which is kept as a document unless it is very large.
    pub sha256: Option<Hash>,
    pub line: Option<u64>,
    pub cause: String,
    /// The numbers of the other bad lines.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further: Vec<u64>,
    /// Whether the good rows were recorded.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_partial: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PackExported {
    pub scope: Scope,
}
