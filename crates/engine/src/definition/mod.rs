//! Index definitions, which are plain data. Fees, rates, taxes and thresholds are in percent.

mod limits;
mod parent;
mod rounding;
mod validate;
mod version;

use std::{collections::BTreeSet, ops::Range};

use chrono::NaiveDate;
use chrono_tz::Tz;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::{
    limits::{LimitChanges, Limits},
    rounding::{Rounding, Tier},
    validate::{MAX_VERSIONS, Mistake},
    version::Version,
};
pub(crate) use self::{validate::Checker, version::set};
use crate::{Calendar, CalendarId, Currency, IndexId, Time, TimeOfDay};
pub use crate::{
    deprecated::definition::*,
    market::calendar::DayCount,
    method::{
        basket::definition::{Basket, Schedule, SectorCap, Segment, SelectionRules},
        blend::definition::{Blend, BlendRebalance, Component},
        cash::definition::Cash,
        decrement::definition::Decrement,
        divisor::definition::{DayRule, Divisor, Rebalance, Rebalances, Return, Weighting},
        equity::{Listing, Venue},
        factor::definition::{
            Carry, Chaining, Factor, FixingRule, FixingSource, Interest, RateDay, Restrike, Roll, Splits, StruckAt,
            TickPrice, Trigger, WipeOut,
        },
        hedge::definition::{Hedge, HedgedCurrency},
        volatility_target::definition::{TargetReturn, VolatilityTarget},
    },
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    pub id: IndexId,
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub isin: Option<String>,
    /// The German securities number (WKN). Give it if the ISIN does not contain it, or if the methodology states it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wkn: Option<String>,
    pub family: String,
    pub currency: Currency,
    pub start_date: NaiveDate,
    /// The level on the start date. It is zero for an index that has no start value.
    #[serde(default, skip_serializing_if = "Decimal::is_zero")]
    pub start_value: Decimal,
    /// The last day of the index, which ceases after that day's close.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_date: Option<NaiveDate>,
    pub calendar: CalendarId,
    #[schemars(with = "String")]
    pub time_zone: Tz,
    /// The start of the calculation hours, which include `opens` and exclude `closes`.
    pub opens: TimeOfDay,
    pub closes: TimeOfDay,
    /// The interval at which a launched index publishes intraday levels.
    #[serde(default = "default_cadence")]
    pub cadence_seconds: u16,
    /// How long a live close waits for its official fixing before it uses a fallback price.
    #[serde(default = "default_fixing_wait")]
    pub fixing_wait_minutes: u16,
    #[serde(default, skip_serializing_if = "Limits::is_default")]
    pub limits: Limits,
    #[serde(default)]
    pub correction_policy: CorrectionPolicy,
    pub rounding: Rounding,
    /// The rules of a factor index. An index has exactly one table of rules, which sets its method.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor: Option<Factor>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basket: Option<Basket>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cash: Option<Cash>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub divisor: Option<Divisor>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decrement: Option<Decrement>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub volatility_target: Option<VolatilityTarget>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blend: Option<Blend>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hedge: Option<Hedge>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub versions: Vec<Version>,
}

fn default_cadence() -> u16 {
    60
}

fn default_fixing_wait() -> u16 {
    30
}

/// What happens when a published level turns out to be wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CorrectionPolicy {
    /// The committee may decide not to restate.
    #[default]
    CommitteeDecides,
    AlwaysRestate,
}

impl Definition {
    /// Returns the stated WKN, or else the one in a German ISIN, which is `DE000`, the WKN and a check digit.
    pub fn wkn(&self) -> Option<&str> {
        self.wkn.as_deref().or_else(|| self.isin.as_ref()?.strip_prefix("DE000")?.get(..6))
    }

    /// Returns a copy that reveals neither the members nor which other index shares them. The copy is not a valid
    /// definition.
    pub fn without_members(&self) -> Self {
        let mut bare = self.clone();
        bare.basket.iter_mut().for_each(|basket| basket.members.clear());
        bare.divisor.iter_mut().for_each(|divisor| divisor.constituents_of = None);
        bare.versions.retain(|version| version.member.is_none() && version.joins.is_none());
        bare
    }

    /// Returns every calendar that the index can depend on, in any version.
    pub fn calendars(&self) -> BTreeSet<CalendarId> {
        let later_venues = self.versions.iter().flat_map(|version| version.venues.iter().flatten());
        let of_versions = self.versions.iter().flat_map(|version| [version.calendar, version.fixing_calendar]);
        let later = later_venues.map(|venue| venue.calendar).chain(of_versions).flatten();
        self.tables().flat_map(|table| table.calendars()).chain(later).chain([self.calendar]).collect()
    }

    /// Returns the calculation hours of `date`. An early close in `calendar` shortens them.
    pub fn hours(&self, date: NaiveDate, calendar: &Calendar) -> Range<Time> {
        let opens = self.opens.on(date, self.time_zone);
        opens..calendar.closing(date, self.closes.on(date, self.time_zone)).max(opens)
    }

    /// Returns the instant at which the close of `date` is struck.
    pub fn fixes_at(&self, date: NaiveDate) -> Time {
        self.table().map_or_else(|| self.closes.on(date, self.time_zone), |table| table.fixes_at(self, date))
    }

    /// Returns the first instant at which the index uses market data that is dated `date`.
    pub fn starts_at(&self, date: NaiveDate) -> Time {
        let time = if self.rules().has_members() { TimeOfDay::START } else { self.opens };
        time.on(date, self.time_zone)
    }
}
