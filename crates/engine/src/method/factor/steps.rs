//! The daily steps of a factor index.

use rust_decimal::Decimal;

use super::{Factor, FactorState, FactorTerms, Parameters, WipeOut, definition::TickPrice, exchange, restrike::Window};
use crate::{
    Batch, Definition, Exact, Expected, Fault, IndexEvent, IndexId, Level, Life, Output, Position, Quote, Reason,
    Series, Status, Terms, Tick, Time,
    method::{
        Method, TickEffect,
        context::{Context, Journal, within},
    },
};

impl Method for FactorState {
    type Rules = Factor;

    /// A factor index's own moment is the end of a restrike window.
    fn derive(&mut self, rules: &Factor, context: Context<'_>) -> Result<Option<Time>, Fault> {
        let reference = self.strike.as_ref().map(|strike| strike.reference.value);
        self.derived.update(self.instrument, reference, rules, context);
        self.window.as_ref().map(|window| window.end(self.instrument, context)).transpose()
    }

    fn pass_own_moment(
        &mut self,
        rules: &Factor,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        self.end_window(rules, context, journal)
    }

    fn open(&mut self, rules: &Factor, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        self.apply_actions(rules, context, journal)
    }

    fn lacks_fixing(&self, rules: &Factor, context: Context<'_>) -> Result<bool, Fault> {
        self.lacks_closing_price(rules, context)
    }

    fn fix(&mut self, rules: &Factor, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        self.check_path(context, journal);
        self.apply_fixing(rules, context, journal)
    }

    fn skip_irrelevant_ticks(
        &self,
        _: &Factor,
        context: Context<'_>,
        batch: &Batch<'_>,
        stretch: &[(Position, Tick)],
        journal: &mut Journal<'_>,
    ) -> usize {
        if !context.day.suspensions.is_empty() || self.follows_rates_in(context, batch) {
            return 0;
        }
        let is_wiped_out = self.wiped_out.is_some() && self.derived.halts.is_empty();
        let Some(reason) = context.closed().or(is_wiped_out.then_some(Reason::WipedOut)) else {
            return self.superseded(batch, stretch);
        };
        if self.strike.is_some() {
            let own = stretch.iter().filter(|(_, tick)| tick.instrument == self.instrument);
            journal.skip_all(self.instrument, own.map(|(position, _)| *position), reason);
        }
        stretch.len()
    }

    fn expected(&self, _: &Factor, context: Context<'_>) -> Vec<Expected> {
        let is_priced = self.strike.is_some()
            && self.wiped_out.is_none()
            && !context.view.is_insolvent(self.instrument, context.day.date);
        Vec::from_iter(is_priced.then_some(Expected { instrument: self.instrument, must_tick: true }))
    }

    /// Before the start, also chooses the instrument on which the first close will be struck.
    fn begin_day(&mut self, rules: &Factor, context: Context<'_>, _: &mut Journal<'_>) -> Result<(), Fault> {
        self.exchange_ticks.begin_day();
        if self.strike.is_none() {
            let instrument = match &rules.roll {
                Some(roll) => roll.held_on(rules.underlying, context.definition().start_date, context.calendar())?.id(),
                None => rules.underlying,
            };
            self.last = self.last.filter(|_| instrument == self.instrument);
            self.instrument = instrument;
        }
        Ok(())
    }

    fn tick(
        &mut self,
        rules: &Factor,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        journal: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        if tick.instrument != self.instrument {
            if !exchange::is_followed(context, self.instrument, tick.instrument) {
                return Ok(TickEffect::Ignored);
            }
            self.exchange_ticks.record(tick.instrument, Quote::tick(tick, position));
            return Ok(TickEffect::Followed);
        }
        if let Some(reason) = self.unusable(context) {
            // Before the start no tick gives a level, so none is reported as unused.
            if self.strike.is_some() {
                journal.skip(tick.instrument, position, reason);
            }
            return Ok(TickEffect::Ignored);
        }
        let value = rules.price_of(tick)?;
        let price = Quote { value, ..context.quote(tick, position) };
        self.last = Some(price);
        if let Some(window) = &mut self.window {
            window.observe(rules, tick, price)?;
        } else if self.derived.is_breached_by(value) {
            self.trigger(rules, context, price, journal)?;
            return Ok(TickEffect::Triggered);
        }
        Ok(TickEffect::Priced)
    }

    /// An out-of-order tick counts like any other, but becomes the last price only if it triggers.
    fn out_of_order_tick(
        &mut self,
        rules: &Factor,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        _: Time,
        journal: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        if tick.instrument != self.instrument {
            return Ok(TickEffect::Ignored);
        }
        let last = self.last;
        let effect = self.tick(rules, context, tick, position, journal)?;
        if effect != TickEffect::Triggered {
            self.last = last;
        }
        Ok(effect)
    }

    fn rescale(&mut self, _: &Factor, parent: IndexId, factor: &Exact) -> Result<bool, Fault> {
        if parent == self.instrument { self.follow_split(factor).map(|()| true) } else { Ok(false) }
    }

    fn unit_error(&self, rules: &Factor, context: Context<'_>, tick: &Tick) -> Option<(Decimal, Decimal)> {
        let is_underlying = tick.instrument == self.instrument;
        let last = if is_underlying { self.last } else { self.exchange_ticks.latest(tick.instrument) }?.value;
        let quotes = quotes(rules, tick).into_iter().flatten();
        let limits = &context.definition().limits;
        let wrong = [tick.price].into_iter().chain(quotes).find(|&price| limits.is_unit_error(price, last))?;
        // Ignore a tick that cannot be used anyway: before the open, the last price is not yet adjusted for the day's
        // split.
        (!is_underlying || self.unusable(context).is_none()).then_some((wrong, last))
    }

    fn level(&self, rules: &Factor, context: Context<'_>) -> Result<Option<Level>, Fault> {
        if within(&self.derived.halts, context.time) {
            return Ok(None);
        }
        if let Some(wiped_out) = &self.wiped_out {
            let is_floored = matches!(rules.wipe_out, WipeOut::Floor { .. });
            return Ok(
                is_floored.then(|| context.level(Series::Intraday, wiped_out.level, Status::Live, wiped_out.terms()))
            );
        }
        let price = context.parents.latest(self.instrument).or(self.last);
        let (Some(strike), Some(price)) = (&self.strike, price) else { return Ok(None) };
        let (worst, status) = match self.window {
            None => (None, Status::Live),
            Some(Window::Observation { worst, .. }) => (Some(worst), Status::Indicative),
            Some(Window::Vwap { .. }) => return Ok(None),
        };
        let terms = FactorTerms { worst, ..self.terms(rules, context, strike, price)? };
        let value = context.round(&terms.value()?.max(Exact::ZERO))?;
        Ok(Some(context.level(Series::Intraday, value, status, Terms::Factor(Box::new(terms)))))
    }

    /// Reviews splits, or ends the index after a wipe-out. For the latter, see ICF Leva 3, 3.5, and Solactive, 2.4.
    fn end_day(&mut self, rules: &Factor, context: Context<'_>, journal: &mut Journal<'_>) -> Result<Life, Fault> {
        let Some(wiped_out) = &self.wiped_out else {
            if context.is_calculation_day {
                self.review_splits(rules, context, journal)?;
            }
            return Ok(Life::Running);
        };
        match rules.wipe_out {
            WipeOut::Floor { days, .. } if (context.day.date - wiped_out.since).num_days() < days.into() => {
                return Ok(Life::Running);
            }
            WipeOut::Floor { .. } => journal.announce(IndexEvent::Discontinued),
            // The wipe-out came after the day's close, so one more close, of zero, must be published.
            WipeOut::Terminate if !self.last_close.is_zero() => return Ok(Life::Running),
            WipeOut::Terminate => {}
        }
        Ok(Life::Ended)
    }

    fn follows_from(&self, _: &Factor, _: &Definition, outputs: &[Output]) -> bool {
        self.has_base_of(outputs) == Ok(true) && self.has_last_close_of(outputs) == Ok(true)
    }

    fn parameters(&self, _: &Factor) -> Option<Parameters> {
        let (strike, last) = self.strike.clone().zip(self.last).filter(|_| self.wiped_out.is_none())?;
        Some(Parameters {
            instrument: self.instrument,
            strike,
            last_price: last.value,
            barrier: self.derived.barrier_price(),
        })
    }
}

impl FactorState {
    /// Returns the reason why a tick cannot be used now, if there is one. ICF silver, D.VIII, and ICF Leva 3, 4.2 and
    /// 7.
    fn unusable(&self, context: Context<'_>) -> Option<Reason> {
        context
            .closed()
            .or_else(|| within(&self.derived.halts, context.time).then_some(Reason::Halted))
            .or_else(|| self.wiped_out.is_some().then_some(Reason::WipedOut))
    }

    /// Whether a batch has exchange rates that have to be kept, whatever the hour.
    fn follows_rates_in(&self, context: Context<'_>, batch: &Batch<'_>) -> bool {
        batch.instruments().any(|instrument| exchange::is_followed(context, self.instrument, instrument))
    }

    /// Returns how many leading `ticks` can be skipped, because they would only set a last price that a later tick
    /// replaces. The index must be open.
    fn superseded(&self, batch: &Batch<'_>, ticks: &[(Position, Tick)]) -> usize {
        let is_quiet = self.window.is_none()
            && self.wiped_out.is_none()
            && self.derived.halts.is_empty()
            && !batch.extremes(self.instrument).any(|price| self.derived.is_breached_by(price));
        if is_quiet {
            ticks.iter().rposition(|(_, tick)| tick.instrument == self.instrument).unwrap_or(ticks.len())
        } else {
            0
        }
    }
}

impl Factor {
    /// Returns the price that a tick gives the index: the trade, or its mean with the bid and the ask.
    #[inline]
    pub(super) fn price_of(&self, tick: &Tick) -> Result<Decimal, Fault> {
        match quotes(self, tick) {
            Some([bid, ask]) => (Exact::from(tick.price) + bid + ask).over(3)?.held(),
            None => Ok(tick.price),
        }
    }
}

/// Returns the bid and the ask, if they count towards a tick's price. Solactive, 3, "Most recent price".
fn quotes(rules: &Factor, tick: &Tick) -> Option<[Decimal; 2]> {
    (rules.tick_price == TickPrice::MeanOfThree).then_some([tick.bid?, tick.ask?])
}
