//! Validates a `divisor` table.

use chrono::Months;
use rust_decimal::Decimal;

use super::{
    Divisor, Weighting,
    definition::{DayRule, Rebalances},
    schedule::{MAX_DAYS_BEFORE, MAX_MONTHS_BEFORE, first_of_month},
};
use crate::{Definition, IndexId, MAX_DECIMALS, check_date, definition::Checker};

/// The number of months from the start for which a rebalance rule is tested. Within them, each month of the year begins
/// on every weekday.
const MONTHS_TESTED: u32 = 12 * 12;

pub(super) fn check(checker: &mut Checker<'_>, definition: &Definition, rules: &Divisor) {
    for (field, currency) in [("currency", definition.currency), ("divisor.fx_base", definition.rate_base())] {
        let (major, _) = currency.major();
        checker.require(field, major == currency, format!("write {major}"));
    }
    checker.exchange_rate("divisor.fx_base", definition.rate_base(), definition.currency);
    checker.percentage("divisor.withholding_tax", rules.withholding_tax);
    let fits = rules.decimals.is_none_or(|decimals| decimals <= MAX_DECIMALS);
    checker.require("divisor.decimals", fits, format!("at most {MAX_DECIMALS} decimals are possible"));
    if let Some(cap) = rules.cap {
        checker.positive("divisor.cap", cap);
        checker.require("divisor.cap", (Decimal::ONE..=Decimal::ONE_HUNDRED).contains(&cap), "choose 1 to 100 percent");
        let is_weighted_so = rules.weighting == Weighting::Capitalisation;
        checker.require("divisor.cap", is_weighted_so, "only an index weighted by capitalisation has one");
    }
    if let Some(divisor) = rules.start_divisor {
        checker.positive("divisor.start_divisor", divisor);
        let has_known_holdings = matches!(rules.weighting, Weighting::Price | Weighting::Capitalisation);
        checker.require("divisor.start_divisor", has_known_holdings, "these weights need a `start_value` instead");
    }
    if let Some(list) = rules.constituents_of {
        checker.check("divisor.constituents_of", check_list(checker, definition, list));
    }
    let has_weights = rules.weighting != Weighting::Price || rules.rebalance.is_empty();
    checker.require("divisor.rebalance", has_weights, "an index weighted by price has no weights to set");
    check_rebalances(checker, definition, "divisor.rebalance", &rules.rebalance);
    for calendar in rules.venues.iter().filter_map(|venue| venue.calendar) {
        checker.check("divisor.venues", checker.view.calendar(calendar));
    }
}

fn check_list(checker: &Checker<'_>, definition: &Definition, list: IndexId) -> Result<(), String> {
    if list == definition.id {
        return Ok(());
    }
    let owner = checker.view.definition(list).map_err(|unknown| format!("{unknown}: define it before this one"))?.value;
    if owner.rules().constituent_list(owner) != Some(list) {
        return Err(format!("{list} has no constituents of its own"));
    }
    let base = owner.rate_base();
    if base != definition.rate_base() {
        return Err(format!("the exchange rates of {list} are quoted against {base}: give fx_base = \"{base}\""));
    }
    Ok(())
}

/// Checks a rebalance schedule, which is the value of `field`.
pub(crate) fn check_rebalances(
    checker: &mut Checker<'_>,
    definition: &Definition,
    field: &str,
    rebalances: &Rebalances,
) {
    let Rebalances { months, effective, reference, dates } = rebalances;
    checker.months(&format!("{field}.months"), months);
    let is_whole = effective.is_some() != months.is_empty() && (effective.is_some() || reference.is_none());
    checker.require(field, is_whole, "a rule needs both `months` and `effective`");
    let names_day = effective.is_none_or(|rule| rule.nth.is_some());
    checker.require(&format!("{field}.effective"), names_day, "give `nth`, such as 3 with weekday = \"friday\"");
    for (name, rule) in [("effective", effective), ("reference", reference)] {
        checker.check(&format!("{field}.{name}"), rule.map_or(Ok(()), check_rule));
    }
    for listed in dates {
        checker.check(&format!("{field}.dates"), check_date("the date", listed.reference));
        checker.check(&format!("{field}.dates"), check_date("the date", listed.effective));
    }
    let calendar = checker.view.calendar(definition.calendar).ok();
    let calendar = calendar.filter(|_| check_date("the date", definition.start_date).is_ok());
    let by_rule = calendar.into_iter().flat_map(|calendar| {
        let months = (0..MONTHS_TESTED).map(|ahead| first_of_month(definition.start_date) + Months::new(ahead));
        months.filter_map(|month| rebalances.of_month(month, calendar.value))
    });
    if let Some(wrong) = by_rule.chain(dates.iter().copied()).find(|days| days.reference > days.effective) {
        let cause = format!("the reference day {} is after its effective day {}", wrong.reference, wrong.effective);
        checker.require(field, false, cause);
    }
}

fn check_rule(rule: DayRule) -> Result<(), String> {
    let most = if rule.weekday.is_some() { 4 } else { 15 };
    match rule.nth {
        Some(nth) if !(1..=most).contains(&nth.unsigned_abs()) => {
            Err(format!("`nth` is 1 to {most}, or -1 to -{most} from the month's end"))
        }
        None if rule.weekday.is_some() || rule.months_before > 0 => {
            Err("`weekday` and `months_before` need `nth`".to_owned())
        }
        _ if rule.months_before > MAX_MONTHS_BEFORE => Err(format!("`months_before` is at most {MAX_MONTHS_BEFORE}")),
        _ if rule.days_before > MAX_DAYS_BEFORE => Err(format!("`days_before` is at most {MAX_DAYS_BEFORE}")),
        _ => Ok(()),
    }
}
