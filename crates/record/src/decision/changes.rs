//! Applies decisions to definitions and calendars. Approvals and the verifier both use this code, so a change here
//! changes whether old approvals verify.

use std::collections::BTreeSet;

use engine::{
    Calendar, Currency, Definition, InstrumentId, TimeOfDay, check_not_negative,
    definition::{LimitChanges, SelectionRules, Venue, Version},
};

use crate::{Decision, Number};

const OTHER_KIND: &str = "the decision is of another kind";

fn time_zone(name: &str) -> Result<chrono_tz::Tz, String> {
    name.parse().map_err(|_| format!("{name:?} is not a time zone such as Europe/Paris"))
}

/// Adds a version to a definition. If an existing version brings in the same listing on the same day with an R-factor,
/// the new one replaces it, which corrects the factor.
pub fn with_version(definition: &Definition, version: Version) -> Definition {
    let succession = |own: &Version| {
        own.r_factor.map(|_| (own.from, own.underlying, own.member, own.joins.map(|listing| listing.instrument)))
    };
    let mut changed = definition.clone();
    changed.versions.retain(|own| succession(own).is_none() || succession(own) != succession(&version));
    changed.versions.push(version);
    changed
}

impl Decision {
    /// Returns the version that a `change_parameters` decision adds to a definition. `member` is the resolved id of the
    /// member that the decision names.
    pub fn parameters(&self, definition: &Definition, member: Option<InstrumentId>) -> Result<Version, String> {
        let &Self::ChangeParameters {
            index: _,
            ref family,
            from,
            fee,
            spread,
            threshold,
            roll_fee,
            withholding_tax,
            member: _,
            cap,
            fixing_wait_minutes,
            grace_seconds,
            heartbeat_seconds,
            unchanged_minutes,
            clock_seconds,
            halt_minutes,
            outlier_percent,
            unit_error_factor,
            dividend_percent,
            hold_percent,
            hold_member_percent,
            hold_always,
        } = self
        else {
            return Err(OTHER_KIND.to_owned());
        };
        let value = |number: Option<Number>| number.map(|number| number.0);
        let limits = LimitChanges {
            grace_seconds,
            heartbeat_seconds,
            unchanged_minutes,
            clock_seconds,
            halt_minutes,
            outlier_percent: value(outlier_percent),
            unit_error_factor: value(unit_error_factor),
            dividend_percent: value(dividend_percent),
            hold_percent: value(hold_percent),
            hold_member_percent: value(hold_member_percent),
            hold_always,
        };
        // A tax rate that is set for a family applies to its net indices. Its short indices stay gross.
        let is_short = definition.rules().leverage().is_some_and(|leverage| leverage.is_sign_negative());
        Ok(Version {
            from,
            fee: value(fee),
            spread: value(spread),
            threshold: value(threshold),
            roll_fee: value(roll_fee),
            cap: value(cap),
            withholding_tax: value(withholding_tax).filter(|_| family.is_none() || !is_short),
            member,
            fixing_wait_minutes,
            limits: (limits != LimitChanges::default()).then(|| Box::new(limits)),
            ..Version::default()
        })
    }

    /// Returns the version that a `replace_underlying` decision adds to a definition. `underlying` is the resolved id
    /// of the successor, and `share_currency` is its currency if it is a share.
    pub fn replacement(
        &self,
        definition: &Definition,
        underlying: InstrumentId,
        share_currency: Option<Currency>,
    ) -> Result<Version, String> {
        let Self::ReplaceUnderlying {
            from,
            r_factor,
            calendar,
            opens,
            closes,
            fixing_time,
            fixing_time_zone,
            withholding_tax,
            ..
        } = self
        else {
            return Err(OTHER_KIND.to_owned());
        };
        let [opens, closes, fixing_time] =
            [opens, closes, fixing_time].map(|time| time.clone().map(TimeOfDay::try_from).transpose());
        let closes = closes?;
        let is_factor = definition.factor.is_some();
        Ok(Version {
            from: *from,
            underlying: Some(underlying),
            r_factor: Some(r_factor.0),
            share_currency: share_currency.filter(|&currency| is_factor && currency != definition.currency),
            calendar: calendar
                .as_deref()
                .map(str::parse)
                .transpose()
                .map_err(|error: engine::InvalidName| error.to_string())?,
            opens: opens?,
            closes,
            fixing_time: fixing_time?.or(closes.filter(|_| is_factor)),
            fixing_time_zone: fixing_time_zone.as_deref().map(time_zone).transpose()?,
            withholding_tax: withholding_tax.map(|tax| tax.0),
            ..Version::default()
        })
    }

    /// Returns the venue that a `set_venue` decision describes.
    pub fn venue(&self) -> Result<Venue, String> {
        let Self::SetVenue { mic, time_zone: zone, closes, calendar, .. } = self else {
            return Err(OTHER_KIND.to_owned());
        };
        let name = |text: &str| text.parse().map_err(|error: engine::InvalidName| error.to_string());
        Ok(Venue {
            mic: name(mic)?,
            calendar: calendar.as_deref().map(name).transpose()?,
            time_zone: time_zone(zone)?,
            closes: TimeOfDay::try_from(closes.clone())?,
        })
    }

    /// Returns a basket's selection rules with a `change_selection` decision applied.
    pub fn selection(&self, old: &SelectionRules) -> Result<SelectionRules, String> {
        let Self::ChangeSelection {
            index: _,
            segment,
            keywords,
            sectors,
            countries,
            excluded_countries,
            least_market_cap,
            least_daily_turnover,
        } = self
        else {
            return Err(OTHER_KIND.to_owned());
        };
        let codes = |given: &Option<Vec<String>>, old: &[String]| {
            Vec::from_iter(given.as_deref().unwrap_or(old).iter().map(|code| code.to_uppercase()))
        };
        let floor =
            |name, given: &Option<Number>, old| given.map_or(Ok(old), |floor| check_not_negative(name, floor.0));
        let mut rules = old.clone();
        rules.countries = codes(countries, &old.countries);
        rules.excluded_countries = codes(excluded_countries, &old.excluded_countries);
        rules.least_market_cap = floor("least_market_cap", least_market_cap, old.least_market_cap)?;
        rules.least_daily_turnover = floor("least_daily_turnover", least_daily_turnover, old.least_daily_turnover)?;
        if segment.is_some() || keywords.is_some() || sectors.is_some() {
            let names = Vec::from_iter(old.segments.iter().map(|own| format!("{:?}", own.name)));
            let is_named = |name: &str| segment.as_ref().is_some_and(|wanted| wanted.eq_ignore_ascii_case(name));
            let named = rules.segments.iter_mut().find(|own| is_named(&own.name));
            let named = named.ok_or_else(|| format!("give as `segment` one of {}", names.join(", ")))?;
            keywords.iter().for_each(|keywords| named.keywords.clone_from(keywords));
            sectors.iter().for_each(|sectors| named.sectors.clone_from(sectors));
            let is_blank = |phrase: &str| !phrase.contains(char::is_alphanumeric);
            if let Some(keyword) = named.keywords.iter().find(|keyword| keyword.split('&').any(is_blank)) {
                return Err(format!("the keyword {keyword:?} would match every description"));
            }
        }
        Ok(rules)
    }

    /// Returns a calendar with an `amend_calendar` decision applied.
    pub fn calendar(&self, old: &Calendar) -> Result<Calendar, String> {
        let Self::AmendCalendar {
            calendar: _,
            close,
            open,
            close_early,
            closes,
            time_zone: zone,
            extend_to,
            provisional_from,
        } = self
        else {
            return Err(OTHER_KIND.to_owned());
        };
        let id = old.id;
        let time_zone = zone.as_deref().map(time_zone).transpose()?;
        let mut new = Calendar {
            to: extend_to.unwrap_or(old.to),
            provisional_from: provisional_from.or(old.provisional_from),
            time_zone: old.time_zone.or(time_zone),
            ..old.clone()
        };
        if let Some(own) = old.time_zone.filter(|own| time_zone.is_some_and(|given| given != *own)) {
            return Err(format!("the early closes of calendar {id} are in {own}"));
        }
        if let Some(date) = BTreeSet::from_iter(close).intersection(&BTreeSet::from_iter(open)).next() {
            return Err(format!("{date} is to be both closed and opened"));
        }
        for (&date, wanted) in close.iter().map(|date| (date, false)).chain(open.iter().map(|date| (date, true))) {
            new.closed.remove(&date);
            new.open.remove(&date);
            if new.is_open(date).map_err(|outside| outside.to_string())? != wanted {
                if wanted { &mut new.open } else { &mut new.closed }.insert(date);
            }
        }
        let closes = closes.clone().map(TimeOfDay::try_from).transpose()?;
        for &date in close_early.iter().flatten() {
            new.early_closes.remove(&date);
            new.early_closes.extend(closes.map(|time| (date, time)));
        }
        Ok(new)
    }
}
