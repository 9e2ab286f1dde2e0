//! Currency hedged indices, which sell each foreign currency one month forward at the end of each month:
//! `B_R * U / U_R + B_P * sum of weight * S_P * (1 / F_R - 1 / M)`.

pub mod definition;
mod rules;
mod steps;
mod terms;

use self::definition::Hedge;
pub(crate) use self::steps::HedgeMemory;
pub use self::terms::{HedgeTerms, HedgedCurrencyTerms};
