//! What one sender can get wrong. The worst is withheld for the committee; the rest is used, with an alert.

use chrono::{NaiveDate, TimeDelta};
use engine::{
    Action, ActionColumns, ActionTerms, Exact, Fixing, Halt, Known, Observation, Outlook, Ties, Time, Universe,
    definition::Limits, timestamp,
};
use record::{AlertKind, AlertRaised};
use rust_decimal::Decimal;

use crate::store::{State, alert};

/// An older fixing is history, which is full of big days and may come ahead of the splits that explain it.
const FRESH_DAYS: i64 = 3;

/// Why a price is an outlier after the one before it, if it is.
pub(crate) fn outlier(limits: Limits, before: Decimal, price: Decimal) -> Option<String> {
    let limit = limits.outlier_percent;
    let is_outlier = (price - before).abs().checked_mul(Decimal::ONE_HUNDRED)? > before.checked_mul(limit)?;
    is_outlier.then(|| format!("{price} is more than {limit}% away from {before}, the price before it"))
}

/// Why a fact cannot go into force on its sender's word, if it cannot, and the kind of alert that says so.
pub(super) fn implausible(state: &State, now: Time, observation: &Observation) -> Option<(AlertKind, String)> {
    match *observation {
        Observation::Action(action) => Some((AlertKind::ImplausibleAction, implausible_action(state, now, action)?)),
        Observation::Fixing(fixing) if is_fresh(fixing.date, now) => {
            odd_fixing(state, now, fixing).filter(|(kind, _)| *kind == AlertKind::UnitError)
        }
        _ => None,
    }
}

/// The alert for a fact that has just gone into force, if it calls for one.
pub(super) fn remark(state: &State, now: Time, fact: &Known<Observation>) -> Option<AlertRaised> {
    match fact.value {
        Observation::Fixing(fixing @ Fixing { instrument, date, .. }) => {
            let (kind, cause) = odd_fixing(state, now, fixing)?;
            let message = format!("{instrument} fixing of {date}: {cause}. It is used as it is");
            Some(alert(kind, instrument, date, Vec::new(), message))
        }
        Observation::Action(action) => applied_split(state, action),
        Observation::Halt(halt) => long_halt(state, now, halt),
        Observation::Universe(ref universe) => doubtful_universe(state, universe),
        _ => None,
    }
}

fn is_fresh(date: NaiveDate, now: Time) -> bool {
    (now.date_naive() - date).num_days() <= FRESH_DAYS
}

/// A unit error wherever it is, and an outlier only if it is fresh. A corporate action since explains either.
fn odd_fixing(state: &State, now: Time, Fixing { instrument, date, price }: Fixing) -> Option<(AlertKind, String)> {
    let (quoted_on, Known { value: before, .. }) =
        state.view().values_back_from(instrument, date.pred_opt()?).next()?;
    // Most rows of a long history end here, with no need for the indices' limits.
    if !is_fresh(date, now) && before.max(price) < before.min(price).checked_mul(Decimal::TEN)? {
        return None;
    }
    let limits = state.limits_of(instrument, now.date_naive());
    let odd = if limits.is_unit_error(before, price) {
        (AlertKind::UnitError, format!("{price} after {before} looks like pence for pounds, or the reverse"))
    } else {
        (AlertKind::Outlier, outlier(limits, before, price).filter(|_| is_fresh(date, now))?)
    };
    state.view().actions(instrument, quoted_on.succ_opt()?..=date).is_empty().then_some(odd)
}

/// Judged against the share's last fixing before the ex-date. A split needs none.
fn implausible_action(state: &State, now: Time, action: Action) -> Option<String> {
    let limits = state.limits_of(action.instrument, now.date_naive());
    if let ActionTerms::Split { ratio } | ActionTerms::WriteDown { ratio } = action.terms {
        let factor = limits.unit_error_factor;
        return limits
            .is_unit_error(ratio, Decimal::ONE)
            .then(|| format!("it changes the price by a factor of {factor} or more"));
    }
    // A ratio of 5 for five percent would take five sixths off the price.
    if let ActionTerms::StockDividend { ratio } = action.terms {
        return (ratio > Decimal::ONE).then(|| format!("it gives {ratio} further shares for each one held"));
    }
    let (quoted_on, fixing) = state.view().values_back_from(action.instrument, action.ex_date.pred_opt()?).next()?;
    let outlook = |action: Action| Outlook::of(state.view(), action, (quoted_on, fixing.value), Decimal::ZERO).ok();
    let Outlook { before, after } = outlook(action).or_else(|| outlook(one_for_one(action)?))?;
    let shown = |price: &Exact| price.round(4, Ties::AwayFromZero).map(|price| price.normalize()).ok();
    let price = shown(&before)?;
    match action.terms {
        ActionTerms::Dividend { .. } | ActionTerms::SpecialDividend { .. }
            if limits.is_large_dividend(&before, &after) =>
        {
            Some(format!("it is more than {}% of the price of {price}", limits.dividend_percent))
        }
        // A subscription price of zero is a bonus issue.
        ActionTerms::Rights { price: subscription, .. }
            if !subscription.is_zero() && limits.is_unit_error(subscription, price) =>
        {
            Some(format!("its subscription price looks like another unit than the price of {price}"))
        }
        ActionTerms::Rights { .. } if limits.is_unit_error(shown(&after)?, price) => {
            Some(format!("it leaves next to nothing of the price of {price}"))
        }
        _ => None,
    }
}

/// Until an exchange rate has a fixing, an amount is judged as if it were in the share's own currency.
fn one_for_one(action: Action) -> Option<Action> {
    let columns = ActionColumns { currency: None, ..action.terms.columns() };
    Some(Action { terms: ActionTerms::new(action.terms.kind(), columns).ok()?, ..action })
}

/// The closes on record do not move with it, as happens when a vendor has adjusted them.
fn applied_split(state: &State, Action { instrument, ex_date, terms }: Action) -> Option<AlertRaised> {
    let (_, before) = state.view().values_back_from(instrument, ex_date.pred_opt()?).next()?;
    let before = before.value;
    let after = state.view().value(instrument, ex_date)?.value;
    let message = format!(
        "{instrument} goes from {before} to {after} over its {} of {ex_date}, so its closes may have that in them \
         already. It is used as it is",
        terms.kind().as_str()
    );
    market_data::looks_applied(terms, before, after)
        .then(|| alert(AlertKind::ImplausibleAction, instrument, ex_date, Vec::new(), message))
}

/// One that is not over, and has no end or a distant one.
fn long_halt(state: &State, now: Time, Halt { instrument, from, .. }: Halt) -> Option<AlertRaised> {
    let (_, until) = state.view().halts(instrument).find(|&(start, _)| start == from)?;
    let limit = TimeDelta::minutes(state.limits_of(instrument, now.date_naive()).halt_minutes.into());
    let end = Halt { instrument, from, until }.end();
    let extent = end.map_or("with no end yet".to_owned(), |end| format!("until {}", timestamp(end)));
    let span = format!("from {} {extent}", timestamp(from));
    let message = format!("{instrument} is halted {span}, and none of its ticks count meanwhile");
    (until > now && until - from > limit).then(|| alert(AlertKind::LongHalt, instrument, span, Vec::new(), message))
}

fn doubtful_universe(state: &State, universe: &Universe) -> Option<AlertRaised> {
    let Universe { index, date, .. } = *universe;
    let rules = state.view().definition_on(index, NaiveDate::MAX).ok()?.value.rules();
    let doubts = Vec::from_iter(rules.doubts(universe).into_iter().take(super::MOST_WARNINGS));
    let message = format!("the {index} universe of {date}: {}", doubts.join("; "));
    (!doubts.is_empty()).then(|| alert(AlertKind::Selection, index, format!("universe of {date}"), Vec::new(), message))
}
