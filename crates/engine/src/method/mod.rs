//! The methods by which an index can be calculated. Each has a folder, and only this file lists them.
//!
//! A method is three types: its table in a definition ([`Rules`] and [`Table`]), its state ([`Method`]), and the terms
//! that it records with a level ([`Formula`]).

pub mod action;
mod agenda;
pub mod basket;
pub mod blend;
pub mod cash;
pub mod context;
pub mod decrement;
pub mod derived;
pub mod divisor;
pub mod equity;
pub mod explanation;
pub mod factor;
pub(crate) mod feeds;
pub mod hedge;
mod inputs;
pub(crate) mod parents;
pub(crate) mod published;
mod rules;
pub(crate) mod state;
mod steps;
pub mod volatility_target;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::{
    agenda::{Due, IndexDay, Planned},
    rules::Rules,
    state::{Life, State},
    steps::Expected,
};
use self::{
    basket::{BasketState, BasketTerms},
    blend::{BlendMemory, BlendTerms},
    cash::{CashState, CashTerms},
    decrement::{DecrementMemory, DecrementTerms},
    derived::DerivedState,
    divisor::{DivisorState, DivisorTerms},
    explanation::Formula,
    factor::{FactorState, FactorTerms},
    hedge::{HedgeMemory, HedgeTerms},
    volatility_target::{VolatilityMemory, VolatilityTargetTerms},
};
pub(crate) use self::{
    rules::{Needs, Table},
    steps::{Method, TickEffect},
};
use crate::{Definition, InstrumentId, Position, Quote};

/// The state that is specific to an index's method.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MethodState {
    Factor(Box<FactorState>),
    Basket(Box<BasketState>),
    Cash(CashState),
    Divisor(Box<DivisorState>),
    Hedge(Box<DerivedState<HedgeMemory>>),
    Blend(Box<DerivedState<BlendMemory>>),
    VolatilityTarget(Box<DerivedState<VolatilityMemory>>),
    Decrement(Box<DerivedState<DecrementMemory>>),
}

/// Evaluates `$step` with the index's concrete [`Method`] state and its table. Gives a fault if the two do not match.
macro_rules! dispatch {
    ($state:expr, $definition:expr, |$method:ident, $rules:ident| $step:expr) => {{
        use $crate::{Definition, method::MethodState};
        match ($state, $definition) {
            (MethodState::Factor($method), Definition { factor: Some($rules), .. }) => Ok($step),
            (MethodState::Basket($method), Definition { basket: Some($rules), .. }) => Ok($step),
            (MethodState::Cash($method), Definition { cash: Some($rules), .. }) => Ok($step),
            (MethodState::Divisor($method), Definition { divisor: Some($rules), .. }) => Ok($step),
            (MethodState::Decrement($method), Definition { decrement: Some($rules), .. }) => Ok($step),
            (MethodState::VolatilityTarget($method), Definition { volatility_target: Some($rules), .. }) => Ok($step),
            (MethodState::Blend($method), Definition { blend: Some($rules), .. }) => Ok($step),
            (MethodState::Hedge($method), Definition { hedge: Some($rules), .. }) => Ok($step),
            _ => Err($crate::Fault::StateOfAnotherKind),
        }
    }};
}
pub(crate) use dispatch;

impl Definition {
    /// Returns the method tables that are present. A valid definition has exactly one.
    pub(crate) fn tables(&self) -> impl Iterator<Item = &dyn Table> {
        fn table<T: Table>(table: &Option<T>) -> Option<&dyn Table> {
            Some(table.as_ref()?)
        }
        let tables = [
            table(&self.factor),
            table(&self.basket),
            table(&self.cash),
            table(&self.divisor),
            table(&self.decrement),
            table(&self.volatility_target),
            table(&self.blend),
            table(&self.hedge),
        ];
        tables.into_iter().flatten()
    }

    pub(crate) fn table_mut(&mut self) -> Option<&mut dyn Table> {
        fn table<T: Table>(table: &mut Option<T>) -> Option<&mut dyn Table> {
            Some(table.as_mut()?)
        }
        let tables = [
            table(&mut self.factor),
            table(&mut self.basket),
            table(&mut self.cash),
            table(&mut self.divisor),
            table(&mut self.decrement),
            table(&mut self.volatility_target),
            table(&mut self.blend),
            table(&mut self.hedge),
        ];
        tables.into_iter().flatten().next()
    }
}

/// The names of the method tables, for the error message about a definition that has none or several.
pub(crate) const TABLE_NAMES: &str =
    "`factor`, `basket`, `cash`, `divisor`, `decrement`, `volatility_target`, `blend` or `hedge`";

/// The numbers that a level is calculated from. The engine evaluates exactly what it records.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "formula", rename_all = "snake_case")]
pub enum Terms {
    /// The first close, which is the start value, struck at `price`.
    Start {
        instrument: InstrumentId,
        price: Quote,
    },
    Factor(Box<FactorTerms>),
    /// The level after a wipe-out. The calculation in `cause` reached zero on `since`, and the level has been fixed
    /// from then on.
    WipedOut {
        since: NaiveDate,
        cause: Box<FactorTerms>,
    },
    Basket(BasketTerms),
    Cash(CashTerms),
    Divisor(DivisorTerms),
    Hedge(Box<HedgeTerms>),
    Blend(Box<BlendTerms>),
    VolatilityTarget(Box<VolatilityTargetTerms>),
    Decrement(Box<DecrementTerms>),
    /// The level of the rolling futures position: `previous * price / reference`.
    Strategy {
        instrument: InstrumentId,
        previous: Decimal,
        reference: Decimal,
        price: Quote,
    },
    /// A level that the committee set in place of the result of `replaced`.
    Override {
        decision: Position,
        replaced: Box<Terms>,
    },
    /// The terms of a cadence level were left out. Replaying the level's day derives them.
    #[schemars(skip)]
    Omitted,
}

impl Terms {
    /// Whether the level moves with prices. It does until the index is wiped out.
    pub fn follows_prices(&self) -> bool {
        !matches!(self, Self::WipedOut { .. })
    }

    /// Returns the terms that the engine calculated, ignoring any override by the committee.
    pub(crate) fn calculated(&self) -> &Self {
        match self {
            Self::Override { replaced, .. } => replaced,
            terms => terms,
        }
    }

    /// Calls `read` with the formula of these terms.
    fn with_formula<T>(&self, read: impl FnOnce(&dyn Formula) -> T) -> T {
        match *self {
            Self::Start { instrument, price } => read(&factor::Start { instrument, price }),
            Self::Factor(ref terms) => read(&**terms),
            Self::WipedOut { since, ref cause } => read(&factor::Fixed { since, cause }),
            Self::Strategy { instrument, previous, reference, price } => {
                read(&factor::Unleveraged { instrument, previous, reference, price })
            }
            Self::Basket(ref terms) => read(terms),
            Self::Cash(ref terms) => read(terms),
            Self::Divisor(ref terms) => read(terms),
            Self::Hedge(ref terms) => read(&**terms),
            Self::Blend(ref terms) => read(&**terms),
            Self::VolatilityTarget(ref terms) => read(&**terms),
            Self::Decrement(ref terms) => read(&**terms),
            Self::Override { decision, ref replaced } => read(&explanation::Override { decision, replaced }),
            Self::Omitted => read(&explanation::Omitted),
        }
    }
}
