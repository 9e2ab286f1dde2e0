//! What every tick is tested against, worked out once.

use std::cmp::Ordering;

use rust_decimal::Decimal;

use super::FactorState;
use crate::{
    Exact, Fault, Time,
    day::Context,
    definition::{Factor, Restrike, Trigger},
};

/// Derived from the state and the facts, and never stored.
#[derive(Clone, Debug, Default)]
pub(crate) struct Derived {
    /// Those that have not ended before today.
    pub halts: Vec<(Time, Time)>,
    pub window_end: Option<Time>,
    barrier: Option<Barrier>,
}

#[derive(Clone, Debug)]
struct Barrier {
    reference: Decimal,
    rule: Restrike,
    is_long: bool,
    price: Exact,
}

impl Barrier {
    fn new(rules: &Factor, reference: Decimal) -> Option<Self> {
        Some(Self { reference, rule: rules.restrike?, is_long: rules.is_long(), price: rules.barrier(reference)? })
    }
}

impl Derived {
    pub fn update(&mut self, state: &FactorState, rules: &Factor, context: Context<'_>) -> Result<(), Fault> {
        self.halts.clear();
        self.halts.extend(context.view.halts(state.instrument).filter(|&(_, until)| until > context.day.starts));
        self.window_end = state.window.as_ref().map(|window| window.end(state.instrument, context)).transpose()?;
        let reference = state.strike.as_ref().map(|strike| strike.reference.value);
        let is_current = |old: &Barrier| {
            (Some(old.reference), Some(old.rule), old.is_long) == (reference, rules.restrike, rules.is_long())
        };
        if !self.barrier.as_ref().is_some_and(is_current) {
            self.barrier = reference.and_then(|reference| Barrier::new(rules, reference));
        }
        Ok(())
    }

    pub fn is_breached_by(&self, price: Decimal) -> bool {
        self.barrier.as_ref().is_some_and(|barrier| match Exact::from(price).cmp(&barrier.price) {
            Ordering::Less => barrier.is_long,
            Ordering::Equal => barrier.rule.trigger == Trigger::AtOrBeyond,
            Ordering::Greater => !barrier.is_long,
        })
    }

    pub fn barrier_price(&self) -> Option<Exact> {
        self.barrier.as_ref().map(|barrier| barrier.price.clone())
    }
}
