//! The steps that a calculation calls on a method's state. Each default suits a method with nothing to do in that step.

use rust_decimal::Decimal;

use super::{
    context::{Context, Journal},
    equity::Prices,
};
use crate::{
    Batch, Definition, Exact, Fault, Holdings, IndexId, InstrumentId, Level, Life, Output, Parameters, Position, Tick,
    Time,
};

/// What a tick did to a method's state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TickEffect {
    Ignored,
    /// The price was kept for later and does not move the level, as for a share about to join or an unused exchange
    /// rate.
    Followed,
    /// The tick's price counts towards the level.
    Priced,
    /// The tick changed the barrier that later ticks are tested against, or the timetable.
    Triggered,
}

impl TickEffect {
    /// Whether the tick counts towards the level.
    pub fn counts(self) -> bool {
        matches!(self, Self::Priced | Self::Triggered)
    }
}

/// An instrument from which an index expects ticks.
#[derive(Clone, Copy, Debug)]
pub struct Expected {
    pub instrument: InstrumentId,
    /// Whether the absence of any tick since the open is suspect. It is not for a member, whose venue may open later.
    pub must_tick: bool,
}

/// The state machine of one method. Every day has four moments, whether or not it is a calculation day: `begin_day`,
/// `open`, `fix` and `end_day`.
#[expect(unused_variables, reason = "the defaults name their parameters for the reader")]
pub(crate) trait Method {
    type Rules;

    /// Recomputes derived data after the state or the facts have changed. Returns the time of the method's next own
    /// moment, if it has one besides the four daily ones.
    fn derive(&mut self, rules: &Self::Rules, context: Context<'_>) -> Result<Option<Time>, Fault> {
        Ok(None)
    }

    fn pass_own_moment(
        &mut self,
        rules: &Self::Rules,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        Ok(())
    }

    /// Starts the day, at local midnight.
    fn begin_day(&mut self, rules: &Self::Rules, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        Ok(())
    }

    fn open(&mut self, rules: &Self::Rules, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        Ok(())
    }

    /// Whether `fix` needs fixings or rates that are not all known yet.
    fn lacks_fixing(&self, rules: &Self::Rules, context: Context<'_>) -> Result<bool, Fault>;

    /// Returns members whose fixings `fix` lacks. While any one of them is missing, `lacks_fixing` must hold.
    fn members_without_fixing(&self, rules: &Self::Rules, context: Context<'_>) -> Result<Vec<InstrumentId>, Fault> {
        Ok(Vec::new())
    }

    /// Strikes the close, if the day has one.
    fn fix(&mut self, rules: &Self::Rules, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault>;

    fn end_day(&mut self, rules: &Self::Rules, context: Context<'_>, journal: &mut Journal<'_>) -> Result<Life, Fault> {
        Ok(Life::Running)
    }

    fn tick(
        &mut self,
        rules: &Self::Rules,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        journal: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        Ok(TickEffect::Ignored)
    }

    /// Applies an out-of-order tick. `next` is the time of the first later tick of its instrument that was already
    /// applied.
    fn out_of_order_tick(
        &mut self,
        rules: &Self::Rules,
        context: Context<'_>,
        tick: &Tick,
        position: Position,
        next: Time,
        journal: &mut Journal<'_>,
    ) -> Result<TickEffect, Fault> {
        Ok(TickEffect::Ignored)
    }

    /// Multiplies every price of a parent that the state holds by the factor of the parent's split. Returns whether it
    /// holds any.
    fn rescale(&mut self, rules: &Self::Rules, parent: IndexId, factor: &Exact) -> Result<bool, Fault> {
        Ok(false)
    }

    /// Skips the leading ticks of `stretch` that cannot affect any level, and returns their number. Within the stretch,
    /// no moment passes and the hours neither begin nor end.
    fn skip_irrelevant_ticks(
        &self,
        rules: &Self::Rules,
        context: Context<'_>,
        batch: &Batch<'_>,
        stretch: &[(Position, Tick)],
        journal: &mut Journal<'_>,
    ) -> usize {
        0
    }

    /// Returns the tick's price and the last price used, if they look like different units.
    fn unit_error(&self, rules: &Self::Rules, context: Context<'_>, tick: &Tick) -> Option<(Decimal, Decimal)> {
        None
    }

    /// Returns the intraday level. This is called only while the index is open.
    fn level(&self, rules: &Self::Rules, context: Context<'_>) -> Result<Option<Level>, Fault> {
        Ok(None)
    }

    /// Returns the last prices, if the level is the value of holdings at those prices.
    fn prices(&self, rules: &Self::Rules) -> Option<&Prices> {
        None
    }

    /// Returns the instruments that should be ticking now. This is called only within the calculation hours.
    fn expected(&self, rules: &Self::Rules, context: Context<'_>) -> Vec<Expected> {
        Vec::new()
    }

    /// Whether the state is consistent with a day's outputs, as far as that can be checked without the day's inputs.
    fn follows_from(&self, rules: &Self::Rules, definition: &Definition, outputs: &[Output]) -> bool;

    fn parameters(&self, rules: &Self::Rules) -> Option<Parameters> {
        None
    }

    /// Returns the holdings at the latest prices: those in force, or those that the next rebalance would give.
    fn holdings(&self, rules: &Self::Rules, context: Context<'_>, pro_forma: bool) -> Result<Option<Holdings>, Fault> {
        Ok(None)
    }
}
