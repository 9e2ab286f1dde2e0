//! Blends of indices and instruments: `B * (1 + sum of weight * (V / V_R - 1))`, where `R` is the last rebalance and
//! `V` is a component's price in the index currency.

pub mod definition;
mod rules;
mod steps;
mod terms;

use self::definition::{Blend, BlendRebalance, Component};
pub(crate) use self::steps::BlendMemory;
pub use self::terms::{BlendTerms, ComponentTerms};
