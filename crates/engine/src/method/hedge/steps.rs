//! Values a hedged index, and renews its hedge at the end of each month.

use chrono::{Datelike, Days, Months, NaiveDate};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Hedge, HedgeTerms, HedgedCurrencyTerms};
use crate::{
    Calendar, Definition, Exact, Fault, PriceMove, Quote, Terms, View,
    definition::Chaining,
    method::{
        context::{Context, Journal},
        derived::{Close, DerivedRules, Input, Memory, Prices},
    },
};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct HedgeMemory {
    /// The close at which the forwards were sold.
    reset: Option<Close>,
    /// The amounts that were sold then. They were fixed at the close before.
    sold: Option<Amounts>,
    /// The amounts at the last close.
    next: Option<Amounts>,
}

/// The values at one close that determine how much of each currency is hedged.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "HedgeAmounts")]
struct Amounts {
    date: NaiveDate,
    level: Exact,
    /// The weight in percent and the spot rate of each currency.
    currencies: Vec<(Decimal, Quote)>,
}

impl Memory for HedgeMemory {
    type Rules = Hedge;
}

impl Hedge {
    fn amounts_at(&self, close: &Close, context: Context<'_>) -> Result<Amounts, Fault> {
        let held = context.parents.close_by(self.underlying, close.date).map(|(_, parent)| &parent.currency_weights);
        let currencies = self.currencies.iter().map(|currency| {
            let as_held = || held?.get(&context.view.currency_of(currency.spot)?).copied();
            Ok((currency.weight.or_else(as_held).unwrap_or_default(), close.prices.of(currency.spot, close.date)?))
        });
        Ok(Amounts {
            date: close.date,
            level: close.level.clone(),
            currencies: currencies.collect::<Result<_, Fault>>()?,
        })
    }
}

/// Returns the first day after `reset` that is the last calculation day of a month.
fn next_reset(reset: NaiveDate, calendar: &Calendar) -> Result<NaiveDate, Fault> {
    let day = calendar.shift(reset, 1)?;
    calendar.preceding(day - Days::new(day.day0().into()) + Months::new(1) - Days::new(1))
}

impl DerivedRules for Hedge {
    type Memory = HedgeMemory;

    fn chaining(&self) -> Chaining {
        self.chaining
    }

    fn inputs(&self, _: &Definition, _: View<'_>) -> Vec<Input> {
        let rates = self.currencies.iter().flat_map(|currency| [currency.spot, currency.forward]);
        [self.underlying].into_iter().chain(rates).map(Input::Price).collect()
    }

    fn evaluate(
        &self,
        memory: &HedgeMemory,
        last: &Close,
        prices: &Prices,
        context: Context<'_>,
    ) -> Result<(Exact, Terms), Fault> {
        let today = context.day.date;
        let (reset, sold) = memory.reset.as_ref().zip(memory.sold.as_ref()).ok_or(Fault::StateOfAnotherKind)?;
        let due = next_reset(reset.date, context.calendar())?;
        let currencies = self.currencies.iter().zip(&sold.currencies).map(|(currency, &(weight, spot_when_fixed))| {
            let spot = PriceMove { reference: spot_when_fixed, ..prices.since(last, currency.spot)? };
            Ok(HedgedCurrencyTerms { weight, spot, forward: prices.since(reset, currency.forward)? })
        });
        let terms = HedgeTerms {
            base: reset.level.clone(),
            base_date: reset.date,
            underlying: prices.since(reset, self.underlying)?,
            hedged_level: sold.level.clone(),
            hedged_on: sold.date,
            currencies: currencies.collect::<Result<_, Fault>>()?,
            days_left: (due - today).num_days().max(0),
            days_in_all: (due - reset.date).num_days(),
        };
        Ok((terms.value()?, Terms::Hedge(Box::new(terms))))
    }

    /// Renews the hedge at the start and at each month's last close. If that day has no close, the next close renews
    /// it.
    fn after_close(
        &self,
        memory: &mut HedgeMemory,
        _: Option<&Close>,
        close: &Close,
        context: Context<'_>,
        _: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        if !context.has_close() {
            return Ok(());
        }
        let amounts = self.amounts_at(close, context)?;
        let due = memory.reset.as_ref().map(|reset| next_reset(reset.date, context.calendar())).transpose()?;
        let before = memory.next.replace(amounts.clone());
        if due.is_none_or(|due| due <= close.date) {
            memory.reset = Some(close.clone());
            memory.sold = before.or(Some(amounts));
        }
        Ok(())
    }

    fn earlier_close(memory: &mut HedgeMemory) -> Option<&mut Close> {
        memory.reset.as_mut()
    }
}
