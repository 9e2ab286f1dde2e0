//! The office: people, tokens, alerts, registers and layouts. No level depends on any of it.

pub mod alerts;
pub mod layouts;
pub mod people;
pub mod registers;
