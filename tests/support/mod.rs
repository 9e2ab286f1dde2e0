//! Helpers and sample data that the end-to-end tests and the benchmarks share.

mod archive;
mod calculator;
mod client;
mod forger;
mod installation;
mod peers;
mod relay;
mod round_the_clock;
mod schema;
mod silver;
mod simulation;
mod small_book;
mod storm;
mod subscription;
mod template;

pub use self::{
    archive::{Files, unzip, zip},
    calculator::assert_recomputes,
    client::{Client, Reply, eventually},
    forger::{
        DISABLE_TRIGGERS, Pack, events_of, last_of, payload, replace_in_payload, rewrite_log, sign_files, signing_key,
        without_runs,
    },
    installation::{Installation, Process, Server},
    peers::{Call, Hook, Peer, openssl},
    relay::{COMMIT, Injection, Relay},
    round_the_clock::{
        ALWAYS, assert_no_level_missing_or_doubled, decide, launch_children_of_always, launch_round_the_clock,
        round_the_clock_definition, wait_for_a_new_level,
    },
    schema::first_schema_violation,
    silver::{quiet_silver, quiet_silver_on, silver_fixing},
    simulation::{Running, Simulation},
    small_book::{SMALL_EQUITY, SMALL_FACTOR, small_definition, small_equity, small_factor},
    storm::{ACTIONS, ENEL, FIXINGS, HALTS, RATES, Storm, file, tick_a_second},
    subscription::Subscription,
};

pub fn time(text: &str) -> engine::Time {
    text.parse().unwrap()
}

pub fn date(text: &str) -> chrono::NaiveDate {
    text.parse().unwrap()
}

/// Reads a file in `examples/`.
pub fn example(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../../examples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Returns the header of a CSV file and the rows whose date, which must be in 2024, is within `days`.
pub fn rows<'a>(csv: &'a str, days: impl std::ops::RangeBounds<&'a str>) -> String {
    let (header, rows) = csv.split_once('\n').unwrap();
    let is_wanted = |row: &&'a str| {
        let date = row.split(',').find(|cell| cell.starts_with("2024-")).unwrap();
        days.contains(&date)
    };
    format!("{header}\n{}\n", Vec::from_iter(rows.lines().filter(is_wanted)).join("\n"))
}

/// Returns one field of each item, as text.
pub fn column(items: &[serde_json::Value], field: &str) -> Vec<String> {
    items.iter().map(|item| item[field].as_str().map_or_else(|| item[field].to_string(), str::to_owned)).collect()
}

/// Asserts that a committed file equals `generated`. Run with `UPDATE_SNAPSHOTS=1` to rewrite the file.
#[track_caller]
pub fn assert_is_committed(name: &str, generated: &str) {
    let path = format!("{}/../../{name}", env!("CARGO_MANIFEST_DIR"));
    let generated = format!("{generated}\n");
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    let is_current = std::fs::read_to_string(path).unwrap() == generated;
    assert!(is_current, "{name} is out of date: run this test with UPDATE_SNAPSHOTS=1");
}
