//! What the tests share.

mod archive;
mod calculator;
mod client;
mod forger;
mod installation;
mod peers;
mod relay;
mod round_the_clock;
mod schema;
mod simulation;
mod storm;
mod subscription;

pub use self::{
    archive::*, calculator::assert_recomputes, client::*, forger::*, installation::*, peers::*, relay::*,
    round_the_clock::*, schema::*, simulation::*, storm::*, subscription::*,
};

pub fn time(text: &str) -> engine::Time {
    text.parse().unwrap()
}

pub fn date(text: &str) -> chrono::NaiveDate {
    text.parse().unwrap()
}

/// One field of each item, as text.
pub fn column(items: &[serde_json::Value], field: &str) -> Vec<String> {
    items.iter().map(|item| item[field].as_str().map_or_else(|| item[field].to_string(), str::to_owned)).collect()
}

/// Run with `UPDATE_SNAPSHOTS=1` to rewrite the committed file.
#[track_caller]
pub fn assert_is_committed(name: &str, generated: &str) {
    let (path, generated) = (format!("{}/../../{name}", env!("CARGO_MANIFEST_DIR")), format!("{generated}\n"));
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    let is_current = std::fs::read_to_string(path).unwrap() == generated;
    assert!(is_current, "{name} is out of date: run this test with UPDATE_SNAPSHOTS=1");
}
