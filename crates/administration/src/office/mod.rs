//! The office: people and their access, alerts, registers and layouts. No level depends on any of it.

pub mod alerts;
pub mod entitlements;
pub mod identities;
pub mod layouts;
pub mod people;
pub mod registers;
pub mod roll;
pub mod sessions;
pub mod tokens;
mod vigilance;
