//! The state of a derived index.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Prices;
use crate::{Exact, InstrumentId, method::context::Context};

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

impl<M> DerivedState<M> {
    /// Returns the last close, if the index has started.
    pub(super) fn last_close(&self, context: Context<'_>) -> Option<&Close> {
        self.close.as_ref().filter(|close| close.date >= context.definition().start_date)
    }
}
