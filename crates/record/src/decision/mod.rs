//! The kinds of decision that a committee can take.

mod changes;
mod lifecycle;
mod summary;

use chrono::{DateTime, NaiveDate, Utc};
use engine::{ActionKind, Currency};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

pub use self::{
    changes::with_version,
    lifecycle::{Approved, DecisionStatus, Drafted, Dropped, Previewed, Proposed},
};

/// A decimal written as a JSON string. A JSON number is refused, since it may have passed through a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema, ToSchema)]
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

/// A committee decision. Percentages are given in percent, so 1.5 means 1.5%. If a kind has both `index` and `family`,
/// give exactly one of them.
#[serde_with::skip_serializing_none]
#[derive(
    Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema, strum::IntoStaticStr, strum::VariantNames,
)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
#[strum(serialize_all = "snake_case")]
pub enum Decision {
    /// Corrects a fixing, sets a missing one, or confirms the fallback price that was used for it.
    CorrectFixing { instrument: String, date: NaiveDate, price: Number },
    /// Corrects a rate, or sets a missing one.
    CorrectRate { instrument: String, date: NaiveDate, rate: Number },
    /// Sets a corporate action, replacing any action of the same kind on that ex-date.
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
    /// Disregards the ticks with time stamps from `from` to `to`, inclusive.
    DisregardTicks { instrument: String, from: DateTime<Utc>, to: DateTime<Utc> },
    /// Accepts the ticks from `from` to `to`, inclusive, that were withheld as suspected unit errors.
    AcceptTicks { instrument: String, from: DateTime<Utc>, to: DateTime<Utc> },
    /// Ranks the feeds of an instrument, so that a backup counts only while a better feed is silent or stuck.
    RankFeeds {
        instrument: String,
        /// The names or ids of the feed accounts, the preferred one first. If you give none, every tick counts again.
        #[serde(default)]
        feeds: Vec<String>,
        /// If you omit this, the ranking applies from the approval.
        from: Option<DateTime<Utc>>,
        /// A feed is stuck once it has sent no new price for this long. The default is 60.
        stuck_seconds: Option<u16>,
    },
    /// Ends a trading halt at `until`, or at the approval if you omit `until`. If you omit `from`, the halt in force at
    /// that time is meant.
    EndHalt { instrument: String, from: Option<DateTime<Utc>>, until: Option<DateTime<Utc>> },
    /// Cancels the halt that began at `from`, so that its ticks count. If you omit `from`, the halt in force is meant.
    CancelHalt { instrument: String, from: Option<DateTime<Utc>> },
    /// Overrides the close of `date`. Later levels chain from the new value.
    OverrideLevel { index: String, date: NaiveDate, level: Number },
    /// Releases the close of `date`, which is held for review, and publishes it unchanged.
    ReleaseClose { index: Option<String>, family: Option<String>, date: NaiveDate },
    /// Restates levels from the date `from`, using the inputs that arrived late.
    AcceptLateInputs { instrument: String, from: NaiveDate },
    /// Keeps the published levels, and permanently excludes the late or conflicting inputs dated `from` to `to`.
    DoNotRestate { instrument: String, from: NaiveDate, to: NaiveDate },
    /// Multiplies a share's reference price by `ratio` on the ex-date.
    RFactor { instrument: String, ex_date: NaiveDate, ratio: Number },
    /// Replaces an index's underlying by another listing or by an index, such as after a merger. The old price times
    /// `r_factor` is the equivalent new price, in the new underlying's own currency.
    ReplaceUnderlying {
        index: String,
        from: NaiveDate,
        /// The id of an index, or a listing as `ISIN.MIC`. An unknown listing is added in the currency of its exchange.
        instrument: String,
        r_factor: Number,
        calendar: Option<String>,
        /// The new start of the calculation hours, in the index's time zone, such as 14:30.
        opens: Option<String>,
        /// The new end of the calculation hours, in the index's time zone.
        closes: Option<String>,
        /// The new fixing time of a factor index. It defaults to the new end of the hours.
        fixing_time: Option<String>,
        /// The time zone of the fixing time, such as America/New_York.
        fixing_time_zone: Option<String>,
        withholding_tax: Option<Number>,
    },
    /// Declares a share's issuer insolvent. From the date `from`, its factor indices move only by their carry on days
    /// without a price.
    DeclareInsolvency { instrument: String, from: NaiveDate },
    /// Removes a share from the indices that hold it, at `price`, or at its last price if you omit `price`.
    RemoveMember { instrument: String, ex_date: NaiveDate, price: Option<Number> },
    /// Adds a share to a basket at the start of `from`. It gets an equal part of the basket, funded by all the members.
    AddMember {
        index: String,
        from: NaiveDate,
        /// The share to buy, as `ISIN.MIC`. It must have a fixing on record.
        instrument: String,
        /// The withholding tax in percent. If you omit it, the rate is taken from a universe that lists the share.
        withholding_tax: Option<Number>,
    },
    /// Sells `member` at the start of `from`, and buys `instrument` with the proceeds.
    ReplaceMember {
        index: String,
        from: NaiveDate,
        member: String,
        /// The share to buy, as `ISIN.MIC`. It must have a fixing on record.
        instrument: String,
        /// The withholding tax in percent. If you omit it, the rate is taken from a universe that lists the share.
        withholding_tax: Option<Number>,
    },
    /// Moves a basket's `member` to a new ISIN. Its old price times `r_factor` (default 1) is its new price.
    FollowMember {
        index: String,
        from: NaiveDate,
        member: String,
        /// The new listing, as `ISIN.MIC`. If it is not known yet, it is added in the currency of its exchange.
        instrument: String,
        r_factor: Option<Number>,
        /// The withholding tax in percent. If you omit it, the member keeps its rate.
        withholding_tax: Option<Number>,
    },
    /// Changes a basket's selection rules from its next selection. Each list that you give replaces the old one.
    ChangeSelection {
        index: String,
        /// The segment to which `keywords` and `sectors` apply.
        segment: Option<String>,
        keywords: Option<Vec<String>>,
        sectors: Option<Vec<String>>,
        countries: Option<Vec<String>>,
        excluded_countries: Option<Vec<String>>,
        least_market_cap: Option<Number>,
        least_daily_turnover: Option<Number>,
    },
    /// Adds an exchange to an index's venues, or changes one. If you omit `from`, the change applies from a basket's
    /// next selection.
    SetVenue {
        index: String,
        mic: String,
        /// The exchange's time zone, such as `Europe/Stockholm`.
        time_zone: String,
        /// The exchange's closing time in local time, such as `17:30`.
        closes: String,
        calendar: Option<String>,
        from: Option<NaiveDate>,
    },
    /// Adds a share to a divisor index, removes it, or changes its figures, from the start of `from`.
    SetConstituent {
        index: String,
        from: NaiveDate,
        instrument: String,
        /// Whether the share is a member. If you omit this, a new share joins the index and any other is unchanged.
        is_member: Option<bool>,
        /// The number of shares, after that day's corporate actions.
        shares: Option<Number>,
        /// The free-float factor, which is at most 1.
        free_float: Option<Number>,
        /// The weight, relative to those of the other members. It applies when the share joins, and at each rebalance.
        weight: Option<Number>,
        /// The withholding tax in percent.
        withholding_tax: Option<Number>,
    },
    /// Schedules a rebalance of a divisor index. It uses the closing prices of `reference`, and takes effect after the
    /// close of `effective`.
    ScheduleRebalance { index: Option<String>, family: Option<String>, reference: NaiveDate, effective: NaiveDate },
    /// Suspends the publication of levels and closes at `from`, or at the approval if you omit `from`.
    Suspend { index: Option<String>, family: Option<String>, from: Option<DateTime<Utc>> },
    /// Ends a suspension at `from`, or at the approval if you omit `from`.
    Resume { index: Option<String>, family: Option<String>, from: Option<DateTime<Utc>> },
    /// Changes an index's parameters from the date `from`, by adding a dated version to its definition.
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
        /// The maximum weight of a member, in percent. It applies from the next rebalance of a divisor index.
        cap: Option<Number>,
        fixing_wait_minutes: Option<u16>,
        /// How long the index waits for a tick that is delayed or out of order.
        grace_seconds: Option<u16>,
        /// The longest that a feed may be silent without an alert.
        heartbeat_seconds: Option<u16>,
        /// The longest that a price may stay unchanged without an alert.
        unchanged_minutes: Option<u16>,
        /// How far a feed's time stamps may be from the server's clock.
        clock_seconds: Option<u16>,
        /// The longest halt that raises no alert.
        halt_minutes: Option<u16>,
        /// The largest move from one price to the next that raises no alert.
        outlier_percent: Option<Number>,
        /// A price is withheld if it is higher or lower than the previous one by this factor or more.
        unit_error_factor: Option<Number>,
        /// A dividend above this percentage of the price is withheld.
        dividend_percent: Option<Number>,
        /// A live close is held for review if it differs from the previous close by more than this percentage.
        hold_percent: Option<Number>,
        /// A live close is held for review if one of its prices moves by more than this, net of corporate actions.
        hold_member_percent: Option<Number>,
        /// Whether every live close is held for review.
        hold_always: Option<bool>,
    },
    /// Replaces `rate` with `successor` plus `spread` in every index that uses it, from the date `from`.
    SuccessorRate { rate: String, successor: String, spread: Number, from: NaiveDate },
    /// Closes or opens days in a calendar, extends its range, or marks more of its years as announced.
    AmendCalendar {
        calendar: String,
        #[serde(default)]
        close: Vec<NaiveDate>,
        #[serde(default)]
        open: Vec<NaiveDate>,
        /// Days on which trading ends at `closes`.
        close_early: Option<Vec<NaiveDate>>,
        /// The early closing time in local time, such as `14:05`. If you omit it, the days in `close_early` become full
        /// trading days again.
        closes: Option<String>,
        /// The time zone of `closes`. It is needed only if the calendar has no early close yet.
        time_zone: Option<String>,
        extend_to: Option<NaiveDate>,
        provisional_from: Option<NaiveDate>,
    },
    /// Adds the indices, instruments and calendars of a definition file, given as TOML text.
    RegisterIndex { definition: String },
    /// Adopts the changes that this release's catalogue makes to a family, from the date `from`. If you omit `from`,
    /// they apply to the family's whole history.
    AdoptCatalogue { family: String, from: Option<NaiveDate> },
    /// Launches an index, which authorises the automatic publication of its levels from then on. `start_date` moves the
    /// start of an index that has no history yet.
    LaunchIndex { index: Option<String>, family: Option<String>, start_date: Option<NaiveDate> },
    /// Makes an index public, with pages and API routes that need no token.
    MakePublic {
        index: Option<String>,
        family: Option<String>,
        /// How old a level or a notice must be before the public can see it.
        delay_minutes: u16,
    },
    /// Removes an index's public pages and API routes.
    MakePrivate { index: Option<String>, family: Option<String> },
    /// Cancels an approved decision, before or after it takes effect. Any levels that it has changed are restated.
    CancelDecision {
        /// The id of the decision to cancel.
        decision: Uuid,
    },
    /// Ends an index after the close of `last_date`.
    CeaseIndex { index: Option<String>, family: Option<String>, last_date: NaiveDate },
}

impl Decision {
    pub fn kind(&self) -> &'static str {
        self.into()
    }

    /// Whether `cancel_decision` can undo this decision. The other kinds are undone by a further decision of the same
    /// or the opposite kind.
    pub fn can_be_cancelled(&self) -> bool {
        match self {
            Self::CorrectAction { .. }
            | Self::CancelAction { .. }
            | Self::RFactor { .. }
            | Self::RemoveMember { .. }
            | Self::DisregardTicks { .. }
            | Self::AcceptTicks { .. }
            | Self::RankFeeds { .. }
            | Self::OverrideLevel { .. }
            | Self::ReplaceUnderlying { .. }
            | Self::DeclareInsolvency { .. }
            | Self::AddMember { .. }
            | Self::ReplaceMember { .. }
            | Self::FollowMember { .. }
            | Self::ChangeSelection { .. }
            | Self::SetVenue { .. }
            | Self::SetConstituent { .. }
            | Self::ScheduleRebalance { .. }
            | Self::Suspend { .. }
            | Self::Resume { .. }
            | Self::ChangeParameters { .. }
            | Self::SuccessorRate { .. }
            | Self::AmendCalendar { .. }
            | Self::CeaseIndex { .. } => true,
            Self::CorrectFixing { .. }
            | Self::CorrectRate { .. }
            | Self::EndHalt { .. }
            | Self::CancelHalt { .. }
            | Self::ReleaseClose { .. }
            | Self::AcceptLateInputs { .. }
            | Self::DoNotRestate { .. }
            | Self::RegisterIndex { .. }
            | Self::AdoptCatalogue { .. }
            | Self::LaunchIndex { .. }
            | Self::MakePublic { .. }
            | Self::MakePrivate { .. }
            | Self::CancelDecision { .. } => false,
        }
    }
}
