//! Volatility target indices: `B * (1 + K * (U / A - 1) + ((w - K) * (r + spread) - fee) / 100 * D / Y)`, where the
//! exposure `K` is the target divided by the underlying's recent volatility.

pub mod definition;
mod exposure;
mod rules;
mod terms;

use self::definition::{TargetReturn, VolatilityTarget};
pub(crate) use self::exposure::VolatilityMemory;
pub use self::terms::{Exposure, VolatilityTargetTerms};
