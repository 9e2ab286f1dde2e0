//! The state of a derived index.

use std::collections::btree_map::Entry;

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Input, Prices};
use crate::{Exact, Fault, InstrumentId, method::context::Context};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DerivedState{M}")]
pub(crate) struct DerivedState<M> {
    /// The latest tick or fixing of each instrument. The levels of parents are kept for all methods alike.
    pub(super) last_prices: Prices,
    /// The last close. Before the start, it has the prices of the last calculation day.
    pub(super) close: Option<Close>,
    /// The underlying of the last close, if the method has only one.
    pub(super) underlying: Option<InstrumentId>,
    /// The ex-date up to which corporate actions have been applied.
    pub(super) actions_through: Option<NaiveDate>,
    pub(super) memory: M,
}

/// A close, with the prices at which it was struck, adjusted for any split since.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DerivedClose")]
pub(crate) struct Close {
    pub date: NaiveDate,
    /// The level from which later levels are chained.
    pub level: Exact,
    pub prices: Prices,
}

impl Close {
    /// Adds the price that each of `inputs` had at this close, if the close was struck without it.
    pub fn complete(&mut self, inputs: &[Input], context: Context<'_>) -> Result<(), Fault> {
        for id in inputs.iter().map(|input| input.id()) {
            if let Entry::Vacant(missing) = self.prices.0.entry(id) {
                missing.insert(context.latest_fixing(id, self.date, |_| true)?);
            }
        }
        Ok(())
    }
}

impl<M> DerivedState<M> {
    /// Returns the last close, if the index has started.
    pub(super) fn last_close(&self, context: Context<'_>) -> Option<&Close> {
        self.close.as_ref().filter(|close| close.date >= context.definition().start_date)
    }
}
