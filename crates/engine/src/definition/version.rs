//! Dated changes to a definition.

use chrono::NaiveDate;
use chrono_tz::Tz;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Definition, LimitChanges, Listing, Rebalance, SelectionRules, Venue};
use crate::{CalendarId, Currency, InstrumentId, TimeOfDay};

/// Changes to a definition that apply from a date. Omitted fields keep their values.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Version {
    pub from: NaiveDate,
    pub fee: Option<Decimal>,
    pub spread: Option<Decimal>,
    pub threshold: Option<Decimal>,
    pub roll_fee: Option<Decimal>,
    pub withholding_tax: Option<Decimal>,
    /// The basket member to which `withholding_tax` applies, or which `joins` replaces.
    pub member: Option<InstrumentId>,
    /// A share that enters the basket.
    pub joins: Option<Listing>,
    pub rate: Option<InstrumentId>,
    pub rate_spread: Option<Decimal>,
    pub underlying: Option<InstrumentId>,
    /// The factor that converts the old price into the new one. It goes with `underlying`, or with `joins` when that is
    /// `member` under a new ISIN.
    pub r_factor: Option<Decimal>,
    /// The currency of the new underlying, if that is a share in another currency than the index.
    pub share_currency: Option<Currency>,
    pub calendar: Option<CalendarId>,
    pub opens: Option<TimeOfDay>,
    pub closes: Option<TimeOfDay>,
    /// The new fixing time of a factor index.
    pub fixing_time: Option<TimeOfDay>,
    /// The time zone of `fixing_time`. If omitted, the index's time zone is used.
    #[schemars(with = "Option<String>")]
    pub fixing_time_zone: Option<Tz>,
    pub fixing_wait_minutes: Option<u16>,
    pub fixing_calendar: Option<CalendarId>,
    pub halt_cancels_close: Option<bool>,
    pub limits: Option<Box<LimitChanges>>,
    /// New selection rules, which replace the basket's current ones.
    pub selection: Option<Box<SelectionRules>>,
    /// Venues to add. Each replaces any existing venue with the same MIC.
    pub venues: Option<Vec<Venue>>,
    pub cap: Option<Decimal>,
    /// A rebalance to add to a divisor index's list of dates.
    pub rebalance: Option<Rebalance>,
}

impl Version {
    /// Returns the names of the method-specific fields that this version sets.
    pub(super) fn changes_to_table(&self) -> impl Iterator<Item = &'static str> {
        let fields = [
            ("fee", self.fee.is_some()),
            ("spread", self.spread.is_some()),
            ("rate", self.rate.is_some()),
            ("rate_spread", self.rate_spread.is_some()),
            ("threshold", self.threshold.is_some()),
            ("roll_fee", self.roll_fee.is_some()),
            ("withholding_tax", self.withholding_tax.is_some()),
            ("underlying", self.underlying.is_some()),
            ("r_factor", self.r_factor.is_some()),
            ("share_currency", self.share_currency.is_some()),
            ("fixing_time", self.fixing_time.is_some() || self.fixing_time_zone.is_some()),
            ("fixing_calendar", self.fixing_calendar.is_some()),
            ("halt_cancels_close", self.halt_cancels_close.is_some()),
            ("member", self.member.is_some() || self.joins.is_some()),
            ("selection", self.selection.is_some()),
            ("venues", self.venues.is_some()),
            ("cap", self.cap.is_some()),
            ("rebalance", self.rebalance.is_some()),
        ];
        fields.into_iter().filter_map(|(name, is_given)| is_given.then_some(name))
    }
}

/// Overwrites `field` if the version gives a value for it.
pub(crate) fn set<T>(field: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *field = value;
    }
}

impl Definition {
    /// Returns the definition with every version dated `date` or earlier applied. Of two versions with the same date,
    /// the one listed later wins.
    pub fn on(&self, date: NaiveDate) -> Self {
        let mut resolved = self.clone();
        resolved.versions.retain(|version| version.from <= date);
        resolved.versions.shrink_to_fit();
        resolved.versions.sort_by_key(|version| version.from);
        for version in resolved.versions.clone() {
            resolved.apply(&version);
        }
        resolved
    }

    /// Adds a version that turns this definition into `wanted` from the date `from`. Returns `None` if a version cannot
    /// express all the differences.
    pub fn becoming(mut self, wanted: &Self, from: NaiveDate) -> Option<Self> {
        let mut version = Version { from, ..Version::default() };
        self.table_mut()?.move_towards(wanted, &mut version);
        self.versions.push(version);
        (self.fully_applied() == wanted.fully_applied()).then_some(self)
    }

    /// Returns a member's withholding tax rate, if a version has changed the rate that it joined with.
    pub(crate) fn changed_tax(&self, member: InstrumentId) -> Option<Decimal> {
        let about_member = self.versions.iter().filter(|version| version.member == Some(member));
        about_member.rev().find_map(|version| version.withholding_tax)
    }

    fn fully_applied(&self) -> Self {
        let mut resolved = Self { versions: Vec::new(), ..self.on(NaiveDate::MAX) };
        if let Some(table) = resolved.table_mut() {
            table.normalise();
        }
        resolved
    }

    fn apply(&mut self, version: &Version) {
        set(&mut self.calendar, version.calendar);
        set(&mut self.opens, version.opens);
        set(&mut self.closes, version.closes);
        set(&mut self.fixing_wait_minutes, version.fixing_wait_minutes);
        if let Some(changes) = &version.limits {
            self.limits = self.limits.changed(**changes);
        }
        if let Some(table) = self.table_mut() {
            table.apply(version);
        }
    }
}
