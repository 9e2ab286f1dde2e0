//! An index that is live at any time of day, for the tests that use the wall clock.

use chrono::{Days, NaiveDate, Utc};
use serde_json::{Value, json};

use super::{Client, Server, eventually, time};

pub const ALWAYS: &str = "ALWAYS2X";

/// Proposes as one member and approves as the other. Returns the proposal, with its preview.
pub async fn decide(proposer: &Client, approver: &Client, mut decision: Value) -> Value {
    decision["reason"] = "For the test.".into();
    let proposal = proposer.post("/v1/decisions", decision).await.ok();
    approver.post(&format!("/v1/decisions/{}/approve", proposal["id"].as_str().unwrap()), json!({})).await.ok();
    proposal
}

/// Returns the definition of a silver index with a leverage of two, which publishes every second.
pub fn round_the_clock_definition(start: NaiveDate) -> String {
    format!(
        r#"calendar = [{{ id = "ALWAYS", from = 2020-01-01, to = 2099-12-31, weekends_open = true }}]
        [[index]]
        id = "{ALWAYS}"
        name = "Round the clock"
        family = "icf-silver"
        currency = "USD"
        start_date = {start}
        start_value = 100
        calendar = "ALWAYS"
        time_zone = "UTC"
        opens = "00:00"
        closes = "24:00"
        cadence_seconds = 1
        fixing_wait_minutes = 0
        rounding.decimals = 4
        factor = {{ underlying = "XAGUSD", leverage = 2, fixing.time = "12:00", restrike.threshold = 10 }}"#
    )
}

/// Registers and launches the round-the-clock index, with silver at 25.00. Returns its start date, three days ago.
pub async fn launch_round_the_clock(server: &Server) -> NaiveDate {
    let start = Utc::now().date_naive() - Days::new(3);
    let definition = round_the_clock_definition(start);
    let fixings = start.iter_days().take(3).map(|date| format!("XAGUSD,{date},25.00\n"));
    server.client("feed").submit(&format!("instrument,date,price\n{}", fixings.collect::<String>())).await.ok();
    let first = server.client("committee1");
    let second = server.client("committee2");
    decide(&first, &second, json!({"kind": "register_index", "definition": definition})).await;
    decide(&first, &second, json!({"kind": "launch_index", "index": ALWAYS})).await;
    start
}

/// Asserts that the round-the-clock index has exactly one level for each second from its first level to its last.
pub async fn assert_no_level_missing_or_doubled(client: &Client) {
    let cadence = async || {
        let table = client.csv(&format!("/v1/indices/{ALWAYS}/levels")).await;
        let times = table.lines().skip(1).map(|line| super::time(line.split(',').nth(1).unwrap()));
        // Keep only the cadence levels. Levels between whole seconds are restrikes.
        let times = Vec::from_iter(times.filter(|time| time.timestamp_subsec_nanos() == 0));
        (times.len() > 1).then_some(times)
    };
    let times = eventually("two levels", cadence).await;
    for pair in times.windows(2) {
        assert_eq!((pair[1] - pair[0]).num_milliseconds(), 1000, "after {}", pair[0]);
    }
}

pub async fn wait_for_a_new_level(client: &Client) {
    let since = Utc::now();
    let latest =
        async || time(client.get(&format!("/v1/indices/{ALWAYS}/latest")).await.ok()["time"].as_str().unwrap());
    eventually("a new level", async || (latest().await > since).then_some(())).await;
}

/// Launches a decrement on the round-the-clock index, and on top of that `ALWAYS-2X`, which restrikes often. Returns
/// the id of the decrement.
pub async fn launch_children_of_always(server: &Server, start: NaiveDate) -> &'static str {
    let mut file: toml::Table = round_the_clock_definition(start).parse().unwrap();
    let mut parent = file.remove("index").unwrap()[0].as_table().unwrap().clone();
    parent.retain(|field, _| !["id", "factor"].contains(&field));
    parent.insert("family".to_owned(), "children".into());
    let definition = format!(
        "[[index]]\nid = 'ALWAYS-DEC'\ndecrement = {{ underlying = '{ALWAYS}', percent = 1 }}
         [[index]]\nid = 'ALWAYS-2X'
         factor = {{ underlying = 'ALWAYS-DEC', leverage = -2, fixing.time = '12:00', restrike.threshold = 1 }}\n{}",
        toml::Table::from_iter([("defaults".to_owned(), parent.into())])
    );
    let [proposer, approver] = ["committee1", "committee2"].map(|account| server.client(account));
    decide(&proposer, &approver, json!({"kind": "register_index", "definition": definition})).await;
    decide(&proposer, &approver, json!({"kind": "launch_index", "family": "children"})).await;
    "ALWAYS-DEC"
}
