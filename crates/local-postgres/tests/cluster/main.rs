//! The private database on real Postgres. Run these both as root and as an ordinary user: the two start it differently.

#![cfg(test)]

mod directories;
mod lifecycle;
mod processes;
mod support;
