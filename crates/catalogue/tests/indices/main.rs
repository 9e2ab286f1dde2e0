//! The engine, run on the built-in definitions. All prices here are invented.

#![allow(clippy::unwrap_used)]

mod basket;
mod calendars;
mod cash;
mod definitions;
mod derived;
mod divisor;
mod divisor_properties;
mod edge_cases;
mod factor;
mod futures;
mod fuzz;
mod live;
mod properties;
mod random_market;
mod recording;
mod scenario;
mod selection;
mod shares;
