//! End-to-end tests: the real binary, real HTTP, real Postgres and a real browser. All prices are generated.

#![allow(clippy::unwrap_used)]

mod support;

mod console;
