//! The steps that all derived indices share. A derived index is a formula on the values of its underlyings, each of
//! which is an instrument or another index.
//!
//! This folder follows the prices, strikes the close and chains it. A method adds its formula by implementing
//! [`DerivedRules`].

mod adjustments;
mod prices;
mod state;
mod steps;
mod terms;

use std::fmt::Debug;

pub use self::terms::PriceMove;
pub(crate) use self::{
    prices::{Input, Prices},
    state::{Close, DerivedState},
    steps::Memory,
    terms::{base_term, due_inputs, latest_rate, rate_term},
};
use super::{
    Table,
    context::{Context, Journal},
};
use crate::{Definition, Exact, Fault, Terms, View, definition::Chaining};

/// The page of the methodology manual with the rules that this folder implements.
pub(crate) const CHAPTER: &str = "derived";

/// The formula of one derived method.
#[expect(unused_variables, reason = "the defaults name their parameters for the reader")]
pub(crate) trait DerivedRules: Table {
    /// What the method keeps from day to day, besides the last close.
    type Memory: Clone + Debug + Default;

    fn chaining(&self) -> Chaining;

    /// Returns everything whose price the formula needs. The first is the one that the start value is struck at.
    fn inputs(&self, definition: &Definition, view: View<'_>) -> Vec<Input>;

    /// Returns those of the inputs that count today.
    fn inputs_in_use(&self, memory: &Self::Memory, context: Context<'_>) -> Vec<Input> {
        self.inputs(context.definition(), context.view)
    }

    /// Returns the unrounded level at `prices`, and its terms. `last` is the last close.
    fn evaluate(
        &self,
        memory: &Self::Memory,
        last: &Close,
        prices: &Prices,
        context: Context<'_>,
    ) -> Result<(Exact, Terms), Fault>;

    /// Starts a calculation day after the first.
    fn begin_day(
        &self,
        memory: &mut Self::Memory,
        last: &mut Close,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        Ok(())
    }

    /// Takes note of a close. It is also called for the days before the start, with the start value as the level.
    fn after_close(
        &self,
        memory: &mut Self::Memory,
        previous: Option<&Close>,
        close: &Close,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        Ok(())
    }

    /// Returns the earlier close that the formula refers to, if it has one. A split adjusts its prices too.
    fn earlier_close(memory: &mut Self::Memory) -> Option<&mut Close> {
        None
    }
}
