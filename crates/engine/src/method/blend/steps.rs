//! Values a blend, and resets its weights.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Blend, BlendRebalance, BlendTerms, Component, ComponentTerms};
use crate::{
    Definition, Exact, Fault, IndexEvent, IndexId, Position, Terms, View,
    definition::Chaining,
    method::{
        context::{Context, Journal},
        derived::{Close, DerivedRules, Input, Memory, Prices},
    },
};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct BlendMemory {
    /// The close of the last rebalance, or of the start.
    reset: Option<Close>,
    /// The weights since then, in the order of the components.
    weights: Vec<Weight>,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "BlendWeight")]
struct Weight {
    percent: Decimal,
    /// The position of the constituent row that gave the weight, unless the definition did.
    row: Option<Position>,
}

impl Memory for BlendMemory {
    type Rules = Blend;
}

impl Blend {
    /// Returns the weights that apply on `date`: those of the latest constituent rows, or else of the definition.
    fn weights_on(&self, view: View<'_>, index: IndexId, date: NaiveDate) -> Vec<Weight> {
        let rows = Vec::from_iter(view.constituents(index, date));
        let weights = self.components.iter().map(|component| {
            let row = rows.iter().find(|(id, _)| *id == component.underlying).and_then(|(_, values)| values.weight);
            Weight { percent: row.map_or(component.weight, |row| row.value), row: row.map(|row| row.position) }
        });
        weights.collect()
    }

    /// Returns the components whose weight on `date` is not zero.
    pub(super) fn held_on(&self, view: View<'_>, index: IndexId, date: NaiveDate) -> Vec<Component> {
        self.held(&self.weights_on(view, index, date)).map(|(component, _)| component).collect()
    }

    /// Returns the components whose weight is not zero. The others have no effect on the blend.
    fn held(&self, weights: &[Weight]) -> impl Iterator<Item = (Component, Weight)> {
        self.components.iter().copied().zip(weights.iter().copied()).filter(|(_, weight)| !weight.percent.is_zero())
    }

    /// Whether a rebalance falls after `previous` and no later than today. One on a day without a close is made up for.
    fn is_rebalance_due(&self, previous: NaiveDate, context: Context<'_>) -> bool {
        let mut days = previous.iter_days().skip(1).take_while(|day| *day <= context.day.date);
        days.any(|day| context.calendar().is_open(day) == Ok(true) && self.rebalances_on(day, context.calendar()))
    }

    fn announce(&self, memory: &BlendMemory, journal: &mut Journal<'_>) {
        let weights = self.components.iter().zip(&memory.weights).map(|(own, weight)| (own.underlying, weight.percent));
        journal.announce(IndexEvent::WeightsReset { weights: weights.collect() });
    }
}

impl DerivedRules for Blend {
    type Memory = BlendMemory;

    fn chaining(&self) -> Chaining {
        self.chaining
    }

    fn inputs(&self, definition: &Definition, view: View<'_>) -> Vec<Input> {
        inputs_of(&self.components, definition, view)
    }

    fn inputs_in_use(&self, memory: &BlendMemory, context: Context<'_>) -> Vec<Input> {
        let held = match memory.reset {
            Some(_) => self.held(&memory.weights).map(|(component, _)| component).collect(),
            None => self.held_on(context.view, context.definition().id, context.day.date),
        };
        inputs_of(&held, context.definition(), context.view)
    }

    fn evaluate(
        &self,
        memory: &BlendMemory,
        last: &Close,
        prices: &Prices,
        context: Context<'_>,
    ) -> Result<(Exact, Terms), Fault> {
        let definition = context.definition();
        let reset = memory.reset.as_ref().unwrap_or(last);
        let components = self.held(&memory.weights).map(|(component, weight)| {
            let pair = component.exchange_rate(definition, context.view);
            Ok(ComponentTerms {
                weight: weight.percent,
                row: weight.row,
                underlying: prices.since(reset, component.underlying)?,
                fx: pair.map(|pair| prices.since(reset, pair)).transpose()?,
                is_fx_inverted: pair.is_some_and(|pair| !definition.currency.is_base_of(pair)),
            })
        });
        let components = components.collect::<Result<_, Fault>>()?;
        let terms = BlendTerms { base: reset.level.clone(), base_date: reset.date, components };
        Ok((terms.value()?, Terms::Blend(Box::new(terms))))
    }

    /// New weights apply from the start of their date, so the blend is reset at the close before it.
    fn begin_day(
        &self,
        memory: &mut BlendMemory,
        last: &mut Close,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        let weights = self.weights_on(context.view, context.definition().id, context.day.date);
        if weights != memory.weights {
            memory.weights = weights;
            last.complete(&self.inputs_in_use(memory, context), context)?;
            memory.reset = Some(last.clone());
            self.announce(memory, journal);
        }
        Ok(())
    }

    fn after_close(
        &self,
        memory: &mut BlendMemory,
        previous: Option<&Close>,
        close: &Close,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        match previous.filter(|previous| previous.date >= context.definition().start_date) {
            None if context.has_close() => {
                let weights = self.weights_on(context.view, context.definition().id, close.date);
                *memory = BlendMemory { reset: Some(close.clone()), weights };
            }
            Some(previous) if self.is_rebalance_due(previous.date, context) => {
                memory.reset = Some(close.clone());
                // A daily rebalance is not announced, because it would add an event to every day.
                if self.rebalance != Some(BlendRebalance::Daily) {
                    self.announce(memory, journal);
                }
            }
            None | Some(_) => {}
        }
        Ok(())
    }

    fn earlier_close(memory: &mut BlendMemory) -> Option<&mut Close> {
        memory.reset.as_mut()
    }
}

/// Returns the prices of some components, and the exchange rates that convert them.
pub(super) fn inputs_of(components: &[Component], definition: &Definition, view: View<'_>) -> Vec<Input> {
    let mut inputs = Vec::from_iter(components.iter().map(|component| Input::Price(component.underlying)));
    for pair in components.iter().filter_map(|component| component.exchange_rate(definition, view)) {
        if inputs.iter().all(|input| input.id() != pair) {
            inputs.push(Input::ExchangeRate(pair));
        }
    }
    inputs
}
