//! Decrement and excess return indices: `B * (U / A - (percent + r) / 100 * D / Y) - points * D / Y`.

pub mod definition;
mod rules;
mod terms;

use self::definition::Decrement;
pub(crate) use self::rules::DecrementMemory;
pub use self::terms::DecrementTerms;
