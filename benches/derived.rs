//! Measures the latency through a chain of indices, and live latency while a parent with many children is restated.

use std::time::Instant;

use chrono::{Days, Utc};
use serde_json::json;

use crate::{
    probe::Probe,
    support::{Installation, Server, decide},
    tools::{Target, middle, quantile, report, scaled, serve_new_ledger},
};

const ROUNDS: usize = 3;
const HISTORY: Days = Days::new(30);

pub async fn measure() {
    let installation = Installation::new();
    let server = serve_new_ledger(&installation).await;
    let mut alone = Probe::launch(&server).await;
    let mut chain = Probe::launch_above(&server, "CHAIN", 5).await;
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        rounds.push((chain.p99().await, alone.p99().await));
    }
    let work = "p99 from tick to the restrike of an index with five ancestors, against one with none";
    report(work, middle(rounds), "ms", Target::AtMost(2.0));

    let correction = launch_parent_of_many(&server).await;
    installation.sql("VACUUM ANALYZE").unwrap();
    installation.sql("CHECKPOINT").unwrap();
    let idle = alone.p99().await;
    let [first, second] = ["committee1", "committee2"].map(|account| server.client(account));
    let began = Instant::now();
    let (samples, ()) =
        alone.sample_during(tokio::spawn(async move { drop(decide(&first, &second, correction).await) })).await;
    let during = format!("during a correction with 1,000 dependants ({:.0} s)", began.elapsed().as_secs_f64());
    report(
        &format!("p99 from tick to restrike {during}, against no job"),
        (quantile(samples.clone(), 0.99), idle),
        "ms",
        Target::AtMost(10.0),
    );
    report(
        &format!("the longest time from tick to restrike {during}"),
        (quantile(samples, 1.0), 1000.0),
        "ms",
        Target::AtMost(1.0),
    );
}

/// Launches an index with a month of history and 1,000 children. Returns a correction of its second fixing.
async fn launch_parent_of_many(server: &Server) -> serde_json::Value {
    let start = Utc::now().date_naive() - HISTORY;
    let mut definition = format!(
        "instrument = [{{ id = 'SPOT', kind = 'spot', name = 'Spot', currency = 'USD' }}]
         defaults = {{ name = 'Built on', family = 'many', currency = 'USD', start_date = {start}, start_value = 1000, calendar = 'PROBING', \
         time_zone = 'UTC', opens = '00:00', closes = '24:00', cadence_seconds = 15, rounding.decimals = 4 }}
         [[index]]
         id = 'PARENT'
         factor = {{ underlying = 'SPOT', leverage = 2, fixing.time = '24:00' }}\n"
    );
    for number in 1..=scaled(1000) {
        definition +=
            &format!("[[index]]\nid = 'CHILD{number}'\ndecrement = {{ underlying = 'PARENT', points = {number} }}\n");
    }
    let [first, second] = ["committee1", "committee2"].map(|account| server.client(account));
    decide(&first, &second, json!({"kind": "register_index", "definition": definition})).await;
    let days = start.iter_days().take_while(|day| *day < start + HISTORY);
    let fixings = days.enumerate().map(|(number, day)| format!("SPOT,{day},{}\n", 100 + number % 3));
    server.client("feed").submit(&format!("instrument,date,price\n{}", String::from_iter(fixings))).await.ok();
    decide(&first, &second, json!({"kind": "launch_index", "family": "many"})).await;
    json!({"kind": "correct_fixing", "instrument": "SPOT", "date": start + Days::new(1), "price": "104"})
}
