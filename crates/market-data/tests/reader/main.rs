//! Files in, observations or a refusal out. Every file is made up here.
#![allow(clippy::unwrap_used)]

mod actions;
mod bad_rows;
mod constituents;
mod containers;
mod headers;
mod json;
mod kinds;
mod layouts;
mod limits;
mod misreads;
mod parquet_files;
mod properties;
mod repeats;
mod support;
mod universe;
mod values;
mod vendors;
mod writers;
