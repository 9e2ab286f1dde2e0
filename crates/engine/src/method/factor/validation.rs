//! Validates a `factor` table.

use rust_decimal::Decimal;

use super::{Factor, Splits, StruckAt, WipeOut};
use crate::{
    Definition, Exact,
    InstrumentKind::{Futures, Fx, Rate, Share},
    TimeOfDay, View, check_date, check_positive, check_rate,
    definition::Checker,
};

pub(super) fn check(checker: &mut Checker<'_>, definition: &Definition, factor: &Factor) {
    let Factor { leverage, carry, .. } = factor;
    match &factor.roll {
        None => checker.underlying("factor.underlying", definition, factor.underlying, "priced without a `roll`"),
        Some(roll) => {
            checker.instrument("factor.underlying", factor.underlying, &[Futures], "a chain of futures");
            checker.months("factor.roll.months", &roll.months);
            checker.require("factor.roll.months", !roll.months.is_empty(), "list at least one month");
            checker.percentage("factor.roll.fee", roll.fee);
        }
    }
    // Dividends in other currencies are converted into the share's, and then taken from the share's price.
    if let Some(share) = checker.view.instruments().get(factor.underlying).filter(|known| known.kind == Share) {
        let (id, currency) = (share.id, share.currency);
        let cause =
            format!("an index on {id} is in {currency}, as the share is, unless `factor.share_currency` is {currency}");
        checker.require("currency", currency == factor.price_currency(definition), cause);
    }
    checker.check("factor.leverage", check_positive("the size of the leverage", leverage.abs()));
    checker.percentage("factor.withholding_tax", factor.withholding_tax);
    for &currency in &factor.dividend_currencies {
        checker.exchange_rate("factor.dividend_currencies", factor.price_currency(definition), currency);
    }
    if let Some(calendar) = factor.fixing.calendar {
        checker.check("factor.fixing.calendar", checker.view.calendar(calendar));
        checker.require("factor.fixing.calendar", factor.roll.is_none(), "a future is settled on each of its days");
    }
    if let Some(rate) = carry.rate {
        checker.instrument("factor.carry.rate", rate, &[Rate], "an interest rate");
    }
    if let Some(rate) = carry.base_currency_rate {
        checker.instrument("factor.carry.base_currency_rate", rate, &[Rate], "an interest rate");
    }
    checker.percentage("factor.carry.fee", carry.fee);
    checker.check("factor.carry.spread", check_rate("the spread", carry.spread));
    checker.check("factor.carry.rate_spread", check_rate("the spread", carry.rate_spread));
    if let Ok(date) = check_date("", definition.start_date) {
        let time = definition.fixes_at(date);
        let day = definition.opens.on(date, definition.time_zone)..=TimeOfDay::END.on(date, definition.time_zone);
        checker.require("factor.fixing.time", day.contains(&time), "the fixing must lie between the open and midnight");
    }
    check_restrike(checker, factor);
    check_splits(checker, factor);
    if let WipeOut::Floor { value, .. } = factor.wipe_out {
        checker.positive("factor.wipe_out.value", value);
    }
}

pub(super) fn cautions(definition: &Definition, factor: &Factor, view: View<'_>) -> Vec<String> {
    let (index, underlying) = (definition.id, factor.underlying);
    let mut cautions = Vec::new();
    let is_exchange_rate = view.instruments().get(underlying).is_some_and(|known| known.kind == Fx);
    if is_exchange_rate && factor.carry.rate.is_some() && factor.carry.base_currency_rate.is_none() {
        cautions.push(format!(
            "{index} accrues the interest of only one of the two currencies of {underlying}: name the first currency's \
             rate in `factor.carry.base_currency_rate`"
        ));
    }
    if let Some(currency) = view.currency_of(underlying).filter(|own| own.major().0 != definition.currency.major().0) {
        cautions.push(format!(
            "{index} is in {}, and follows the return of {underlying} in {currency}. It does not convert that return",
            definition.currency
        ));
    }
    cautions
}

fn check_restrike(checker: &mut Checker<'_>, factor: &Factor) {
    let (Some(restrike), leverage) = (factor.restrike, factor.leverage) else { return };
    checker.positive("factor.restrike.threshold", restrike.threshold);
    let exhausted = Exact::percent(restrike.threshold) * leverage.abs() >= Exact::ONE;
    let cause = format!("a move of {}% at leverage {leverage} would exhaust the index first", restrike.threshold);
    checker.require("factor.restrike.threshold", !exhausted, cause);
    let (allowed, cause) = match restrike.struck_at {
        StruckAt::Tick => (0..=0, "a restrike at the tick takes no minutes"),
        StruckAt::Vwap | StruckAt::WorstPrice => (1..=720, "choose 1 to 720 minutes"),
    };
    checker.require("factor.restrike.minutes", allowed.contains(&restrike.minutes), cause);
}

fn check_splits(checker: &mut Checker<'_>, factor: &Factor) {
    if let Some(Splits::MonthlyReview { below, factor, .. } | Splits::Countdown { below, factor, .. }) = factor.splits {
        checker.positive("factor.splits.below", below);
        checker.require("factor.splits.factor", factor > Decimal::ONE, "the factor must be greater than 1");
    }
    match factor.splits {
        Some(Splits::MonthlyReview { above, below, .. }) => {
            checker.require("factor.splits.above", above > below, "it must exceed `below`")
        }
        Some(Splits::Countdown { days, .. }) => {
            checker.require("factor.splits.days", days > 0, "choose at least one day")
        }
        None => {}
    }
}
