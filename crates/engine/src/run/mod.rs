//! Runs the calculation of an index. Nothing here depends on a particular method.

mod calculation;
mod hold;
mod plan;
mod runner;
mod update;
mod used;

pub use self::{
    calculation::Calculation,
    plan::{Plan, RecordedTick, Started},
    runner::{GRACE, Runner, SavedRunner, TimedUpdate},
    update::Update,
};
