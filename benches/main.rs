//! Measures each performance target beside its baseline, on a private Postgres with fsync on.
//!
//! `cargo bench --bench targets [-- PART...]`, where a part is `calc`, `serving`, `jobs`, `scale`, `fixings`,
//! `indices`, `levels`, `history`, `book`, `equity`, `many`, `alerts` or `derived`. See `docs/performance.md`.
//!
//! `BENCH_SCALE=0.02` shrinks the last six parts, and the comparison with pandas, to check quickly that they run.

#![allow(clippy::unwrap_used)]

mod alerts;
mod book;
mod cadence;
mod calc;
mod clock;
mod commits;
mod derived;
mod disk;
mod equity;
mod factors;
mod fixings;
mod history;
mod indices;
mod jobs;
mod levels;
mod long_file;
mod many;
mod portfolio;
mod probe;
mod scale;
mod serving;
mod shares;
#[allow(dead_code, unused_imports)]
#[path = "../tests/support/mod.rs"]
mod support;
mod tools;
mod trading_day;
#[allow(dead_code)]
#[path = "../tests/console/visitor.rs"]
mod visitor;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let parts = Vec::from_iter(std::env::args().skip(1).filter(|argument| !argument.starts_with('-')));
    let is_wanted = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    println!("| work | measured | baseline | ratio | target | |\n|---|---|---|---|---|---|");
    if is_wanted("calc") {
        calc::measure();
        long_file::measure();
    }
    if is_wanted("serving") {
        serving::measure().await;
    }
    if is_wanted("jobs") {
        jobs::measure().await;
    }
    if is_wanted("scale") {
        scale::measure().await;
    }
    if is_wanted("fixings") {
        fixings::measure().await;
    }
    if is_wanted("indices") {
        indices::measure().await;
    }
    if is_wanted("levels") {
        levels::measure().await;
    }
    if is_wanted("history") {
        history::measure().await;
    }
    if is_wanted("book") {
        book::measure().await;
    }
    if is_wanted("equity") {
        equity::measure().await;
    }
    if is_wanted("many") {
        many::measure().await;
        cadence::measure().await;
    }
    if is_wanted("alerts") {
        alerts::measure().await;
    }
    if is_wanted("derived") {
        derived::measure().await;
    }
}
