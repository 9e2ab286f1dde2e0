//! Finds the days of the rebalances. See "Rebalances".

use chrono::{Datelike, Days, Months, NaiveDate};

use super::definition::{DayRule, Rebalance, Rebalances};
use crate::{Calendar, Fault};

pub(super) const MAX_MONTHS_BEFORE: u8 = 3;
pub(super) const MAX_DAYS_BEFORE: u8 = 40;
/// The most months from a reference day to the month of its rebalance, given the two limits above.
const MAX_MONTHS_AHEAD: u32 = 7;

impl Rebalances {
    /// Returns the rebalances whose span from reference day to effective day includes `date`, the next one first.
    pub(crate) fn under_way(&self, date: NaiveDate, calendar: &Calendar) -> Vec<Rebalance> {
        let months = (0..=MAX_MONTHS_AHEAD).map(|ahead| first_of_month(date) + Months::new(ahead));
        let by_rule = months.filter_map(|month| self.of_month(month, calendar));
        let by_list = self.dates.iter().filter_map(|listed| listed.on_open_days(calendar));
        let mut found = Vec::from_iter(by_rule.chain(by_list));
        found.retain(|rebalance| (rebalance.reference..=rebalance.effective).contains(&date));
        found.sort_by_key(|rebalance| (rebalance.effective, rebalance.reference));
        found
    }

    /// Returns the rebalance that the rule gives for the month beginning on `month`, if the calendar reaches it.
    pub(super) fn of_month(&self, month: NaiveDate, calendar: &Calendar) -> Option<Rebalance> {
        let rule = self.effective.filter(|_| self.months.contains(&month.month()))?;
        let effective = rule.day(month, month, calendar).ok()?;
        let reference = self.reference.map_or(Ok(effective), |rule| rule.day(month, effective, calendar));
        Some(Rebalance { reference: reference.unwrap_or(calendar.from), effective })
    }
}

impl Rebalance {
    fn on_open_days(self, calendar: &Calendar) -> Option<Self> {
        Some(Self {
            reference: calendar.preceding(self.reference).unwrap_or(self.reference),
            effective: calendar.preceding(self.effective).ok()?,
        })
    }
}

impl DayRule {
    /// Returns the day that the rule picks for `month`. A rule without `nth` counts back from `otherwise`.
    fn day(self, month: NaiveDate, otherwise: NaiveDate, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        let first = month - Months::new(self.months_before.into());
        let day = match self.nth {
            Some(nth) => self.nth_day(nth, first, calendar)?,
            None => otherwise,
        };
        match self.days_before {
            0 => calendar.preceding(day),
            days => calendar.shift(day, -i32::from(days)),
        }
    }

    fn nth_day(self, nth: i8, first: NaiveDate, calendar: &Calendar) -> Result<NaiveDate, Fault> {
        let next_month = first + Months::new(1);
        let last = next_month - Days::new(1);
        let further_weeks = Days::new(7 * u64::from(nth.unsigned_abs().saturating_sub(1)));
        match self.weekday {
            None if nth > 0 => calendar.shift(first - Days::new(1), nth.into()),
            None => calendar.shift(next_month, nth.into()),
            Some(weekday) if nth > 0 => {
                Ok(first + Days::new(weekday.days_since(first.weekday()).into()) + further_weeks)
            }
            Some(weekday) => Ok(last - Days::new(last.weekday().days_since(weekday).into()) - further_weeks),
        }
    }
}

pub(super) fn first_of_month(date: NaiveDate) -> NaiveDate {
    date - Days::new(date.day0().into())
}
