//! What a committee can decide, and the life of a proposal.

use chrono::{DateTime, NaiveDate, Utc};
use engine::{ActionKind, Currency, IndexId, Position};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Impact;

/// A decimal written as a JSON string. A JSON number is refused, since it may have passed through a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[schema(value_type = String, pattern = r"^-?[0-9]+(\.[0-9]+)?$", example = "1500.00")]
pub struct Number(pub Decimal);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || b".-".contains(&byte));
        let number = Decimal::from_str_exact(&text).ok().filter(|_| is_plain);
        number
            .map(Self)
            .ok_or_else(|| serde::de::Error::custom(format!("{text:?} is not a decimal such as \"1500.00\"")))
    }
}

/// Percentages are in percent. Where `index` and `family` are both offered, exactly one is given.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::IntoStaticStr, strum::VariantNames)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
#[strum(serialize_all = "snake_case")]
pub enum Decision {
    /// Corrects a fixing, sets a missing one, or confirms the price that stood in for it.
    CorrectFixing { instrument: String, date: NaiveDate, price: Number },
    /// Corrects a rate, or sets a missing one.
    CorrectRate { instrument: String, date: NaiveDate, rate: Number },
    /// Sets a corporate action, in place of any of its kind on that ex-date.
    CorrectAction {
        instrument: String,
        ex_date: NaiveDate,
        #[schema(value_type = String, example = "dividend")]
        action: ActionKind,
        amount: Option<Number>,
        ratio: Option<Number>,
        price: Option<Number>,
        #[schema(value_type = Option<String>)]
        currency: Option<Currency>,
    },
    /// Cancels the corporate actions of one kind on one ex-date.
    CancelAction {
        instrument: String,
        ex_date: NaiveDate,
        #[schema(value_type = String, example = "dividend")]
        action: ActionKind,
    },
    /// Disregards the ticks stamped `from` through `to`.
    DisregardTicks { instrument: String, from: DateTime<Utc>, to: DateTime<Utc> },
    /// Sets a close. Later levels chain from it.
    OverrideLevel { index: String, date: NaiveDate, level: Number },
    /// Restates from `from` with the inputs that arrived late.
    AcceptLateInputs { instrument: String, from: NaiveDate },
    /// Leaves published levels as they are, and sets the late or conflicting inputs dated `from` to `to` aside for good.
    DoNotRestate { instrument: String, from: NaiveDate, to: NaiveDate },
    /// Multiplies a share's reference price by `ratio` on the ex-date.
    RFactor { instrument: String, ex_date: NaiveDate, ratio: Number },
    /// After a merger or spin-off. The old share's price times `r_factor` is the equivalent price of the new one.
    ReplaceUnderlying {
        index: String,
        from: NaiveDate,
        /// `ISIN.MIC`. One that is not known yet is added, in the index's currency.
        instrument: String,
        r_factor: Number,
        calendar: Option<String>,
        withholding_tax: Option<Number>,
    },
    /// Takes a share out of the baskets that hold it, at `price` or at its last price.
    RemoveMember { instrument: String, ex_date: NaiveDate, price: Option<Number> },
    /// Stops levels and closes from `from`, or from the approval.
    Suspend { index: Option<String>, family: Option<String>, from: Option<DateTime<Utc>> },
    /// Ends a suspension at `from`, or at the approval.
    Resume { index: Option<String>, family: Option<String>, from: Option<DateTime<Utc>> },
    /// Adds a dated version to a definition.
    ChangeParameters {
        index: Option<String>,
        family: Option<String>,
        from: NaiveDate,
        fee: Option<Number>,
        spread: Option<Number>,
        threshold: Option<Number>,
        roll_fee: Option<Number>,
        withholding_tax: Option<Number>,
        /// The basket member to which `withholding_tax` applies.
        member: Option<String>,
        fixing_wait_minutes: Option<u16>,
    },
    /// From a date, every index on `rate` uses `successor` plus `spread` instead.
    SuccessorRate { rate: String, successor: String, spread: Number, from: NaiveDate },
    /// Closes or opens days, extends the range, or marks more years as announced.
    AmendCalendar {
        calendar: String,
        #[serde(default)]
        close: Vec<NaiveDate>,
        #[serde(default)]
        open: Vec<NaiveDate>,
        extend_to: Option<NaiveDate>,
        provisional_from: Option<NaiveDate>,
    },
    /// Adds the indices, instruments and calendars of a definition file, given as TOML text.
    RegisterIndex { definition: String },
    /// The standing sign-off for automatic levels. `start_date` moves the start of an index that has no history yet.
    LaunchIndex { index: Option<String>, family: Option<String>, start_date: Option<NaiveDate> },
    /// Ends an index after the close of `last_date`.
    CeaseIndex { index: Option<String>, family: Option<String>, last_date: NaiveDate },
}

impl Decision {
    pub fn kind(&self) -> &'static str {
        self.into()
    }
}

/// The service suggests a decision. It has no force until one member proposes it and another approves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drafted {
    pub id: Uuid,
    pub decision: Decision,
    pub reason: String,
    pub indices: Vec<IndexId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposed {
    pub id: Uuid,
    pub decision: Decision,
    pub reason: String,
    pub indices: Vec<IndexId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Previewed {
    pub id: Uuid,
    pub impact: Impact,
}

/// The events that carry the decision out follow in the same transaction, and name its id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Approved {
    pub id: Uuid,
    /// The position of the preview on which it was approved.
    pub preview: Position,
    pub comment: Option<String>,
    pub indices: Vec<IndexId>,
    /// For the notice to licensees.
    pub summary: String,
    pub effective: Option<NaiveDate>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dropped {
    pub id: Uuid,
    /// `rejected`, `withdrawn` or `superseded`.
    pub status: DecisionStatus,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum DecisionStatus {
    Draft,
    Proposed,
    Approved,
    Rejected,
    Withdrawn,
    /// A draft that another decision has settled.
    Superseded,
}

impl DecisionStatus {
    /// Those in which a decision still waits for someone.
    pub const OPEN: &[Self] = &[Self::Draft, Self::Proposed];

    pub fn is_open(self) -> bool {
        Self::OPEN.contains(&self)
    }
}
