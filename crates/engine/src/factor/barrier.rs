//! What every tick is tested against, worked out once.

use rust_decimal::Decimal;

use super::FactorState;
use crate::{
    Exact, Fault, Ties, Time,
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
    /// A little short of `price`. Nearly all ticks are cleared by comparing with this, which is cheap.
    near: Decimal,
}

impl Derived {
    pub fn update(&mut self, state: &FactorState, rules: &Factor, context: Context<'_>) -> Result<(), Fault> {
        self.halts.clear();
        self.halts.extend(context.view.halts(state.instrument).filter(|&(_, until)| until > context.day.starts));
        self.window_end = state.window.as_ref().map(|window| window.end(state.instrument, context)).transpose()?;
        let Some((strike, rule)) = state.strike.as_ref().zip(rules.restrike) else {
            self.barrier = None;
            return Ok(());
        };
        let (reference, is_long) = (strike.reference.value, rules.leverage.is_sign_positive());
        if self.barrier.as_ref().is_some_and(|old| (old.reference, old.rule, old.is_long) == (reference, rule, is_long))
        {
            return Ok(());
        }
        let adverse: i64 = if is_long { -1 } else { 1 };
        let price = (Exact::percent(rule.threshold) * adverse + 1) * reference;
        let decimals = reference.scale().min(8);
        let near =
            price.round(decimals, Ties::ToEven)?.checked_sub(Decimal::new(adverse, decimals)).ok_or(Fault::TooLarge)?;
        self.barrier = Some(Barrier { reference, rule, is_long, price, near });
        Ok(())
    }

    pub fn is_breached_by(&self, price: Decimal) -> bool {
        let Some(barrier) = &self.barrier else { return false };
        let adverse = |order: std::cmp::Ordering| if barrier.is_long { order.reverse() } else { order };
        if adverse(price.cmp(&barrier.near)).is_lt() {
            return false;
        }
        let order = adverse(Exact::from(price).cmp(&barrier.price));
        order.is_gt() || (order.is_eq() && barrier.rule.trigger == Trigger::AtOrBeyond)
    }

    pub fn barrier_price(&self) -> Option<Exact> {
        self.barrier.as_ref().map(|barrier| barrier.price.clone())
    }
}
