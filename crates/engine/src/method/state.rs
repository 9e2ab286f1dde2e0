//! The state of a calculation, which is stored in the log at the end of each day.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{feeds::Feeds, parents::Parents};
use crate::{
    Definition, Fault, IndexEvent, InstrumentId, Outcome, Output, TimeOfDay,
    method::{Method, MethodState, dispatch, published::last_close},
};

/// How long before its start date an index follows prices, so that a last price can replace a missing first fixing.
const WARM_UP: Days = Days::new(7);

/// The four scheduled moments of a day, in order. Each comes before a tick stamped at the same instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    Start,
    Open,
    Fix,
    End,
}

impl Stage {
    pub fn following(self) -> Self {
        match self {
            Self::Start => Self::Open,
            Self::Open => Self::Fix,
            Self::Fix => Self::End,
            Self::End => Self::Start,
        }
    }
}

/// Whether an index is still calculated.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Life {
    Running,
    Ended,
    Failed,
}

/// Everything that a calculation needs in order to resume.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct State {
    pub life: Life,
    /// The local day that the calculation has reached.
    pub(crate) date: NaiveDate,
    /// The next moment of that day.
    pub(crate) next: Stage,
    /// Whether the day in progress is a calculation day. It is false between the end of one day and the start of the
    /// next.
    pub(crate) is_calculation_day: bool,
    pub(crate) method: MethodState,
    #[serde(default, skip_serializing_if = "Closes::is_empty")]
    pub(crate) closes: Closes,
    /// The state of the feeds of each instrument whose feeds are ranked.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) feeds: BTreeMap<InstrumentId, Feeds>,
    #[serde(default, skip_serializing_if = "Parents::is_empty")]
    pub(crate) parents: Parents,
}

/// The data about earlier closes that is needed to review the next one.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Closes {
    /// The last close, published or held, adjusted for any split of the level since.
    pub last: Option<Decimal>,
    /// The date of the first close that is held.
    pub held_since: Option<NaiveDate>,
    /// The prices in the last close that were not fixings, each with the date of that close. They are kept only while
    /// the index has `limits.hold_member_percent`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub prices: BTreeMap<InstrumentId, (NaiveDate, Decimal)>,
}

impl Closes {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether this data agrees with the last close among a day's outputs. Older engine versions leave it empty.
    fn follows_from(&self, outputs: &[Output]) -> bool {
        let is_held = outputs.iter().any(|output| matches!(output.outcome, Outcome::CloseHeld(_)));
        let Some((close, since)) = last_close(outputs) else { return true };
        let is_split =
            since.iter().any(|event| matches!(event, IndexEvent::Split { .. } | IndexEvent::ReverseSplit { .. }));
        let prices = close.level.terms.prices();
        let is_in_close = |(instrument, &(_, kept)): (&InstrumentId, &(NaiveDate, Decimal))| {
            prices.iter().any(|(own, price)| own == instrument && price.value == kept)
        };
        self.held_since.is_some() == is_held
            && self.last.is_none_or(|last| is_split || last == close.level.value)
            && self.prices.iter().all(is_in_close)
    }
}

impl State {
    /// Returns the state of a new index, before any input.
    pub fn initial(definition: &Definition) -> Result<Self, Fault> {
        let method = definition.table().ok_or(Fault::StateOfAnotherKind)?.initial_state(definition);
        let date = first_date(definition);
        Ok(Self {
            life: Life::Running,
            date,
            next: Stage::Start,
            is_calculation_day: false,
            method,
            closes: Closes::default(),
            feeds: BTreeMap::new(),
            parents: Parents::default(),
        })
    }

    /// Whether the state agrees with the closes, restrikes and events of the UTC day that it ends. An audit of a later
    /// period has those outputs, but not the inputs from which to derive the state.
    pub fn follows_from(&self, definition: &Definition, outputs: &[Output]) -> bool {
        let agrees =
            dispatch!(&self.method, definition, |method, rules| method.follows_from(rules, definition, outputs));
        agrees == Ok(true)
            && self.closes.follows_from(outputs)
            && last_close(outputs).is_none_or(|(close, _)| close.matches_terms(definition))
    }

    /// Returns the date of the first close that is held for review, if one is.
    pub fn held_since(&self) -> Option<NaiveDate> {
        self.closes.held_since
    }

    /// Returns the UTC day from which a new index follows prices.
    pub fn first_day(definition: &Definition) -> NaiveDate {
        TimeOfDay::START.on(first_date(definition), definition.time_zone).date_naive()
    }
}

/// Returns the local day from which a new index follows prices.
fn first_date(definition: &Definition) -> NaiveDate {
    definition.start_date - WARM_UP - definition.table().map_or(Days::new(0), |table| table.extra_warm_up())
}
