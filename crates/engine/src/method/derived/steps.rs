//! The daily steps of a derived index.

use rust_decimal::Decimal;

use super::{Close, DerivedRules, DerivedState, Input, prices::ClosingPrices};
use crate::{
    Definition, Exact, Expected, Fault, IndexEvent, IndexId, Level, Life, Output, Position, Reason, Rules, Series,
    Status, Terms, Tick, Time,
    method::{
        Method, TickEffect,
        context::{Context, Journal},
        published::last_close,
    },
};

/// Names the rules that go with the memory of a derived method.
pub(crate) trait Memory: Sized {
    type Rules: DerivedRules<Memory = Self>;
}

impl<M: Memory> Method for DerivedState<M> {
    type Rules = M::Rules;

    fn begin_day(&mut self, rules: &M::Rules, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        if !context.is_calculation_day {
            return Ok(());
        }
        self.replace_underlying(rules, context, journal)?;
        if let Some(last) = self.close.as_mut().filter(|close| close.date >= context.definition().start_date) {
            rules.begin_day(&mut self.memory, last, context, journal)?;
        }
        self.apply_actions(rules, context, journal)
    }

    fn lacks_fixing(&self, rules: &M::Rules, context: Context<'_>) -> Result<bool, Fault> {
        Ok(context.has_close()
            && !self.is_close_cancelled(context)
            && rules
                .inputs_in_use(&self.memory, context)
                .into_iter()
                .any(|input| self.last_prices.lacks_fixing(input, context)))
    }

    fn fix(&mut self, rules: &M::Rules, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        if !context.is_calculation_day {
            return Ok(());
        }
        if self.is_close_cancelled(context) {
            journal.announce(IndexEvent::CloseCancelled);
            return Ok(());
        }
        let inputs = rules.inputs_in_use(&self.memory, context);
        let close = match self.last_prices.closing(&inputs, context) {
            Ok(closing) if context.has_close() => self.strike_close(rules, &inputs, closing, context, journal)?,
            Ok(ClosingPrices { prices, .. }) => {
                Close { date: context.day.date, level: context.definition().start_value.into(), prices }
            }
            Err(_) if !context.has_close() => return Ok(()),
            Err(fault) => return Err(fault),
        };
        if close.level.is_positive() {
            rules.after_close(&mut self.memory, self.close.as_ref(), &close, context, journal)?;
        }
        self.last_prices.0 = close.prices.0.clone();
        self.last_prices.0.retain(|&id, _| !context.day.follows(id));
        self.underlying = rules.underlying();
        self.close = Some(close);
        Ok(())
    }

    fn end_day(&mut self, _: &M::Rules, _: Context<'_>, _: &mut Journal<'_>) -> Result<Life, Fault> {
        Ok(if self.is_wiped_out() { Life::Ended } else { Life::Running })
    }

    fn tick(
        &mut self,
        rules: &M::Rules,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        journal: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        if context.day.parent(tick.instrument).is_some() {
            return Ok(TickEffect::Priced);
        }
        let Some(input) =
            rules.inputs_in_use(&self.memory, context).into_iter().find(|input| input.id() == tick.instrument)
        else {
            return Ok(TickEffect::Ignored);
        };
        if let (Input::Price(_), Some(reason)) = (input, unusable(tick, context)) {
            if self.last_close(context).is_some() {
                journal.skip(tick.instrument, position, reason);
            }
            return Ok(TickEffect::Ignored);
        }
        self.last_prices.0.insert(tick.instrument, context.quote(tick, position));
        Ok(TickEffect::Priced)
    }

    /// A later tick has already replaced the price of an out-of-order one.
    fn out_of_order_tick(
        &mut self,
        _: &M::Rules,
        _: Context<'_>,
        _: &Tick,
        _: Position,
        _: Time,
        _: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        Ok(TickEffect::Priced)
    }

    fn rescale(&mut self, _: &M::Rules, parent: IndexId, factor: &Exact) -> Result<bool, Fault> {
        self.convert_prices::<M::Rules>(parent, parent, factor)?;
        Ok(self.close.as_ref().is_some_and(|close| close.prices.0.contains_key(&parent)))
    }

    fn unit_error(&self, _: &M::Rules, context: Context<'_>, tick: &Tick) -> Option<(Decimal, Decimal)> {
        let last = self.last_prices.0.get(&tick.instrument)?.value;
        context.definition().limits.is_unit_error(tick.price, last).then_some((tick.price, last))
    }

    fn level(&self, rules: &M::Rules, context: Context<'_>) -> Result<Option<Level>, Fault> {
        let Some(last) = self.last_close(context).filter(|_| !self.is_wiped_out()) else { return Ok(None) };
        let prices = self.last_prices.current(&rules.inputs_in_use(&self.memory, context), context)?;
        let (exact, terms) = rules.evaluate(&self.memory, last, &prices, context)?;
        Ok(Some(context.level(Series::Intraday, context.round(&exact)?, Status::Live, terms)))
    }

    /// An instrument may have only fixings, so it is not suspect if it never ticks.
    fn expected(&self, rules: &M::Rules, context: Context<'_>) -> Vec<Expected> {
        rules
            .inputs_in_use(&self.memory, context)
            .into_iter()
            .map(|input| Expected { instrument: input.id(), must_tick: false })
            .collect()
    }

    fn follows_from(&self, _: &M::Rules, definition: &Definition, outputs: &[Output]) -> bool {
        last_close(outputs).is_none_or(|(published, _)| {
            let is_published = |close: &Close| definition.rounding.apply(&close.level) == Ok(published.level.value);
            self.close.as_ref().is_some_and(|close| close.date == published.date && is_published(close))
        })
    }
}

impl<M: Memory> DerivedState<M> {
    fn is_wiped_out(&self) -> bool {
        self.close.as_ref().is_some_and(|close| !close.level.is_positive())
    }

    fn is_close_cancelled(&self, context: Context<'_>) -> bool {
        self.last_close(context).is_some() && context.is_close_cancelled()
    }

    /// Publishes today's close. A close that rounds to zero ends the index.
    fn strike_close(
        &self,
        rules: &M::Rules,
        inputs: &[Input],
        ClosingPrices { prices, status, warnings }: ClosingPrices,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<Close, Fault> {
        let date = context.day.date;
        let (exact, terms) = match (self.last_close(context), inputs.first()) {
            (Some(last), _) => rules.evaluate(&self.memory, last, &prices, context)?,
            (None, Some(first)) => {
                let start = Terms::Start { instrument: first.id(), price: prices.of(first.id(), date)? };
                (context.definition().start_value.into(), start)
            }
            (None, None) => return Err(Fault::NoConstituents { date }),
        };
        journal.warn_of(warnings);
        let close = context.close(context.round(&exact)?, status, terms)?;
        if close.value.is_zero() {
            journal.announce(IndexEvent::Terminated);
        }
        let is_exact = close.status != Status::Overridden && !close.value.is_zero();
        let level = if is_exact { rules.chaining().base(exact, close.value)? } else { close.value.into() };
        journal.publish(close);
        Ok(Close { date, level, prices })
    }
}

/// Returns the reason why the tick of an underlying cannot be used, if there is one.
fn unusable(tick: &Tick, context: Context<'_>) -> Option<Reason> {
    context.closed().or_else(|| context.view.is_halted(tick.instrument, tick.time).then_some(Reason::Halted))
}
