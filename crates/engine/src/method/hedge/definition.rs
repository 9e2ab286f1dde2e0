//! The rules of a currency hedged index.

use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{InstrumentId, definition::Chaining};

/// An index that follows its underlying, with the risk of foreign currencies hedged monthly.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Hedge {
    /// The unhedged instrument or index, in this index's own currency.
    pub underlying: InstrumentId,
    pub currencies: Vec<HedgedCurrency>,
    #[serde(default)]
    pub chaining: Chaining,
}

/// One foreign currency. Both of its rates are units of that currency for one of the index's.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct HedgedCurrency {
    pub spot: InstrumentId,
    /// The outright rate of the one-month forward.
    pub forward: InstrumentId,
    /// The part of the index that is hedged, in percent. If omitted, it is the currency's weight in the parent's holdings.
    pub weight: Option<Decimal>,
}
