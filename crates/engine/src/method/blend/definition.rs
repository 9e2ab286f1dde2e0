//! The rules of a blend.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Calendar, Definition, InstrumentId, View,
    definition::{Chaining, Rebalances},
};

/// An index that holds other indices and instruments in given weights.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Blend {
    pub components: Vec<Component>,
    /// When the weights are reset. If omitted, they never are.
    pub rebalance: Option<BlendRebalance>,
    #[serde(default)]
    pub chaining: Chaining,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Component {
    /// An instrument or an index.
    pub underlying: InstrumentId,
    /// The weight in percent, which is negative for a short position. A constituent row can change it from a date.
    pub weight: Decimal,
    /// The exchange rate that converts the component, quoted either way round. If omitted, it is the index currency
    /// followed by the component's, such as `EURUSD`.
    pub fx: Option<InstrumentId>,
}

/// Either `"daily"`, or a schedule as for a divisor index.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(
    rename_all = "snake_case",
    expecting = "\"daily\", or a table such as { months = [6, 12], effective = { nth = -1 } }"
)]
#[non_exhaustive]
pub enum BlendRebalance {
    Daily,
    #[serde(untagged)]
    Scheduled(Rebalances),
}

impl Blend {
    /// Whether the weights are reset at the close of `date`, which is a calculation day.
    pub(super) fn rebalances_on(&self, date: NaiveDate, calendar: &Calendar) -> bool {
        match &self.rebalance {
            None => false,
            Some(BlendRebalance::Daily) => true,
            Some(BlendRebalance::Scheduled(schedule)) => {
                schedule.under_way(date, calendar).iter().any(|rebalance| rebalance.effective == date)
            }
        }
    }
}

impl Component {
    /// Returns the exchange rate that converts the component into the index currency, if the two differ.
    pub(super) fn exchange_rate(&self, definition: &Definition, view: View<'_>) -> Option<InstrumentId> {
        let currency =
            view.currency_of(self.underlying).filter(|own| own.major().0 != definition.currency.major().0)?;
        Some(self.fx.unwrap_or(definition.currency.pair(currency)))
    }
}
