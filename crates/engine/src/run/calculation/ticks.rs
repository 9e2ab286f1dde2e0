//! Applies ticks to a calculation, and works out the level at each.

use std::ops::Range;

use super::Calculation;
use crate::{
    Batch, Fault, Level, Life, Outcome, Output, Position, RecordedTick, Status, Tick, Time, View, Warning,
    behaviour::Rule,
    method::{
        Method, TickEffect, dispatch,
        equity::{Prices, Valuation},
        feeds::Feeds,
    },
};

/// How much of the level at a tick the caller needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Nothing,
    Value,
    Terms,
}

impl Calculation {
    /// Advances to a tick's time and applies the tick. Ticks must come in time order. Returns whether the tick counts
    /// towards the level.
    pub fn tick(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        outputs: &mut Vec<Output>,
    ) -> Result<bool, Fault> {
        Ok(self.apply_tick(view, tick, position, outputs)?.counts())
    }

    pub(crate) fn apply_tick(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        outputs: &mut Vec<Output>,
    ) -> Result<TickEffect, Fault> {
        self.advance(view, tick.time, outputs)?;
        Ok(self.take_tick(view, tick, position, Wanted::Nothing, outputs)?.0)
    }

    /// Applies a tick like [`Self::tick`], and returns the resulting intraday level, if any.
    pub fn tick_level(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        outputs: &mut Vec<Output>,
    ) -> Result<Option<Level>, Fault> {
        self.advance(view, tick.time, outputs)?;
        Ok(self.take_tick(view, tick, position, Wanted::Terms, outputs)?.1)
    }

    /// Like [`Self::tick_level`], but the level may lack its terms. When this is called for one tick after another, its
    /// cost does not depend on the number of members.
    pub fn tick_value(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        outputs: &mut Vec<Output>,
    ) -> Result<Option<Level>, Fault> {
        self.advance(view, tick.time, outputs)?;
        Ok(self.take_tick(view, tick, position, Wanted::Value, outputs)?.1)
    }

    /// Applies a tick or a parent's level, once every earlier step has been taken, and passes the new level to the
    /// children.
    pub(super) fn take_tick(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        wanted: Wanted,
        outputs: &mut Vec<Output>,
    ) -> Result<(TickEffect, Option<Level>), Fault> {
        if self.state.life != Life::Running {
            return Ok((TickEffect::Ignored, None));
        }
        let earlier = outputs.len();
        let (method, context, mut journal) = self.parts(view, tick.time, outputs);
        let effect = dispatch!(method, context.definition(), |method, rules| {
            method.tick(rules, context, tick, position, &mut journal)?
        })?;
        if effect == TickEffect::Triggered {
            self.pass_wipe_out_on(tick, position, &outputs[earlier..]);
            self.derive(view)?;
        }
        if !effect.counts() {
            return Ok((effect, None));
        }
        let level = match wanted {
            Wanted::Nothing if !self.outbox.is_open => {
                self.valuation = None;
                None
            }
            // An index must not fail for its children's sake, where it would have gone on without them.
            Wanted::Nothing => self.level_after(view, tick, Wanted::Value, &outputs[earlier..]).unwrap_or_default(),
            wanted => self.level_after(view, tick, wanted, &outputs[earlier..])?,
        };
        self.pass_level_on(tick, position, level.as_ref());
        Ok((effect, level))
    }

    /// Returns the level after a tick that counted and that produced `outputs`.
    fn level_after(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        wanted: Wanted,
        outputs: &[Output],
    ) -> Result<Option<Level>, Fault> {
        let valuation = self.valuation.take().filter(|_| wanted == Wanted::Value);
        let context = self.context(view, tick.time);
        if let Some((mut valuation, prices)) = valuation.zip(self.prices()).filter(|_| context.closed().is_none()) {
            let value = context.round(&valuation.after_tick(prices, context, tick.instrument)?)?;
            self.valuation = Some(valuation);
            return Ok(Some(Level::without_terms(value, Status::Live)));
        }
        let new_base = outputs.iter().find_map(|output| match &output.outcome {
            Outcome::Level(level) => Some(level.clone()),
            _ => None,
        });
        let level = if new_base.is_some() { new_base } else { self.level(view, tick.time)? };
        if wanted == Wanted::Value {
            self.valuation = level.as_ref().and_then(|level| level.terms.holdings()).map(Valuation::new).map(Box::new);
        }
        Ok(level.filter(|level| level.terms.follows_prices()))
    }

    /// Applies an out-of-order tick. `next` is the time of the first later tick of its instrument that was already
    /// applied. No moment may have passed since the tick's time. If it triggers, the later ticks must be applied again.
    pub(crate) fn apply_out_of_order_tick(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        next: Time,
        outputs: &mut Vec<Output>,
    ) -> Result<TickEffect, Fault> {
        if self.state.life != Life::Running {
            return Ok(TickEffect::Ignored);
        }
        let earlier = outputs.len();
        // The level at this tick can still trigger a child's restrike, so the children get it, and then the current
        // one.
        let level_then = self
            .outbox
            .is_open
            .then(|| self.copy_for_estimate().take_tick(view, tick, position, Wanted::Value, &mut Vec::new()).ok()?.1);
        let (method, context, mut journal) = self.parts(view, tick.time, outputs);
        let effect = dispatch!(method, context.definition(), |method, rules| {
            method.out_of_order_tick(rules, context, tick, position, next, &mut journal)?
        })?;
        if effect == TickEffect::Triggered {
            self.pass_wipe_out_on(tick, position, &outputs[earlier..]);
            self.derive(view)?;
        }
        if effect.counts() {
            self.pass_level_on(tick, position, level_then.flatten().as_ref());
        }
        if effect == TickEffect::Priced && self.outbox.is_open {
            let level = self.level(view, self.outbox.reached.0).unwrap_or_default();
            self.pass_level_on(tick, position, level.as_ref());
        }
        Ok(effect)
    }

    /// Returns a warning if a tick looks like a unit error, such as pence for pounds, and the committee has not
    /// accepted it. A ledger withholds such a tick. Advance to the tick's time first.
    pub fn unit_error(&self, view: View<'_>, tick: &Tick) -> Option<Warning> {
        let context = self.context(view, tick.time);
        let found = dispatch!(&self.state.method, context.definition(), |method, rules| {
            method.unit_error(rules, context, tick)
        });
        let (price, last) = found.ok()??;
        let is_withheld =
            self.state.life == Life::Running && view.has(Rule::UnitErrorIsWithheld) && !view.accepts(tick);
        is_withheld.then_some(Warning::UnitError { instrument: tick.instrument, time: tick.time, price, last })
    }

    /// Records which feed sent a tick, and returns whether that feed is now in use. If the instrument's feeds are not
    /// ranked, every feed is in use.
    pub fn choose_feed(&mut self, view: View<'_>, RecordedTick { feed, tick, .. }: &RecordedTick) -> bool {
        let Some(ranking) = view.feed_ranking(tick.instrument, tick.time) else { return true };
        self.state
            .feeds
            .entry(tick.instrument)
            .or_insert_with(|| Feeds::new(*feed, tick.time))
            .record(ranking, *feed, tick)
    }

    /// Returns what [`Self::choose_feed`] would, without changing the state.
    pub(crate) fn admits_feed(&self, view: View<'_>, RecordedTick { feed, tick, .. }: &RecordedTick) -> bool {
        let ranked = view.feed_ranking(tick.instrument, tick.time).zip(self.state.feeds.get(&tick.instrument));
        ranked.is_none_or(|(ranking, feeds)| feeds.admits(ranking, *feed, tick))
    }

    fn prices(&self) -> Option<&Prices> {
        dispatch!(&self.state.method, &*self.day.definition.value, |method, rules| method.prices(rules)).ok()?
    }

    /// Applies the ticks of a batch that are stamped within `times`, like [`Self::tick`] but faster.
    pub fn ticks(
        &mut self,
        view: View<'_>,
        batch: &Batch<'_>,
        times: Range<Time>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Fault> {
        let mut rest = batch.within(times);
        while let [(_, first), ..] = rest {
            self.advance(view, first.time, outputs)?;
            if self.state.life != Life::Running {
                break;
            }
            // Split off a stretch of ticks during which no moment passes and the hours neither begin nor end.
            let changes = [self.day.starts, self.day.opens, self.day.closes].into_iter().filter(|&at| at > first.time);
            let until = changes.fold(self.next_step().0, Time::min);
            let stretch;
            (stretch, rest) = rest.split_at(rest.partition_point(|(_, tick)| tick.time < until));
            // Every tick is relevant to the children, whose barriers are their own.
            let passed = match self.outbox.is_open {
                true => 0,
                false => self.skip_irrelevant_ticks(view, batch, stretch, first.time, outputs)?,
            };
            for (position, tick) in &stretch[passed..] {
                self.tick(view, tick, *position, outputs)?;
            }
        }
        Ok(())
    }

    /// Skips the leading ticks of `stretch`, which begins at `time`, that cannot affect any level. Returns their
    /// number.
    fn skip_irrelevant_ticks(
        &mut self,
        view: View<'_>,
        batch: &Batch<'_>,
        stretch: &[(Position, Tick)],
        time: Time,
        outputs: &mut Vec<Output>,
    ) -> Result<usize, Fault> {
        let (method, context, journal) = &mut self.parts(view, time, outputs);
        let context = *context;
        dispatch!(&**method, context.definition(), |method, rules| {
            method.skip_irrelevant_ticks(rules, context, batch, stretch, journal)
        })
    }
}
