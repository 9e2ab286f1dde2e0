//! Drives any method, and names none.

mod calculation;
mod hold;
mod plan;
mod runner;
mod used;

pub use self::{
    calculation::Calculation,
    plan::{Plan, RecordedTick, Started},
    runner::{GRACE, Runner},
};
