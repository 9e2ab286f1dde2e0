//! Equity indices with a divisor: `level = sum of holding * price / divisor`.
//!
//! The rules are those common to the large equity indices, and follow no single methodology. A comment such as
//! `See "Members"` names a section of `docs/methodology/divisor.md`.

mod actions;
mod adjustment;
pub mod definition;
mod members;
mod rebalance;
mod rules;
mod schedule;
mod shares;
mod state;
mod steps;
mod terms;
mod validation;
mod weights;

use self::definition::{Divisor, Return, Weighting};
pub(crate) use self::state::DivisorState;
pub use self::terms::DivisorTerms;
pub(crate) use self::validation::check_rebalances;
