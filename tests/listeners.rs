//! Tests that listeners who share one reader of the stream each get what they would have read alone.

use chrono::{Days, Utc};
use serde_json::{Value, json};

use crate::support::{
    ALWAYS, FIXINGS, Installation, Simulation, Subscription, decide, round_the_clock_definition, time,
};

fn is_cessation(name: &str, data: &Value) -> bool {
    name == "notice" && data["kind"] == "cease_index"
}

#[tokio::test]
async fn listeners_get_live_what_they_would_by_catching_up_and_no_more_than_is_theirs() {
    let simulation = Simulation::at("2024-03-04T22:00:00Z").await;
    simulation.launch_many(3).await;
    let licensee = simulation.client("licensee").get("/v1/me").await.ok()["id"].take();
    let entitle = format!("/v1/people/{}/entitlements", licensee.as_str().unwrap());
    for index in ["MANY-001", "MANY-003"] {
        simulation.client("admin").post(&entitle, json!({"index": index})).await.ok();
    }
    let start = simulation.ledger().position();
    let kinds = [("auditor", ""), ("auditor", "index=MANY-003"), ("licensee", ""), ("licensee", "current=true")];
    let mut listeners = Vec::new();
    for (account, query) in kinds {
        let mut subscription = Subscription::with_query(simulation.client(account), query, Some(start)).await;
        listeners.push(tokio::spawn(async move { subscription.through(is_cessation).await }));
    }
    for minute in 0..5 {
        simulation.tick("SPOT002", &format!("2024-03-05T07:0{minute}:10Z"), &format!("10{minute}")).await;
    }
    simulation.tick("SPOT001", "2024-03-05T07:05:10Z", "55").await;
    simulation.pass(time("2024-03-05T07:30:05Z")).await;
    simulation.decide(json!({"kind": "suspend", "index": "MANY-002"})).await;
    simulation.decide(json!({"kind": "change_parameters", "family": "many", "from": "2024-06-03", "fee": "1"})).await;
    simulation.decide(json!({"kind": "cease_index", "index": "MANY-003", "last_date": "2024-06-28"})).await;

    for ((account, query), listener) in kinds.into_iter().zip(listeners) {
        let live = listener.await.unwrap();
        let mut late = Subscription::with_query(simulation.client(account), query, Some(start)).await;
        assert_eq!(live, late.through(is_cessation).await, "{account} {query}");
        let sees_second = live.iter().any(|(.., data)| data.to_string().contains("\"MANY-002\""));
        assert_eq!(sees_second, (account, query) == ("auditor", ""), "{account} {query}");
        assert!(live.iter().filter(|(_, name, _)| name == "level").count() > 30);
    }
}

#[tokio::test]
async fn a_listener_does_not_wait_while_the_restated_levels_of_other_indices_are_read() {
    const DAYS: usize = 100;
    let installation = Installation::new();
    let server = installation.start("demo --empty");
    let [first, second] = ["committee1", "committee2"].map(|account| server.client(account));
    let start = Utc::now().date_naive() - Days::new(DAYS as u64);
    let definition = round_the_clock_definition(start).replace("cadence_seconds = 1", "cadence_seconds = 3600");
    let fixings = start.iter_days().take(DAYS).map(|date| format!("XAGUSD,{date},25\n"));
    server.client("feed").submit(&format!("{FIXINGS}\n{}", String::from_iter(fixings))).await.ok();
    decide(&first, &second, json!({"kind": "register_index", "definition": definition})).await;
    decide(&first, &second, json!({"kind": "launch_index", "index": ALWAYS})).await;

    let mut listener = Subscription::with_query(&first, "index=ICFXPDL2", None).await;
    let correction = json!({"kind": "correct_fixing", "instrument": "XAGUSD", "date": start, "price": "26"});
    decide(&first, &second, correction).await;
    decide(&first, &second, json!({"kind": "cease_index", "index": "ICFXPDL2", "last_date": start + Days::new(365)}))
        .await;
    assert_eq!(listener.through(is_cessation).await.len(), 1);

    let metrics = first.get("/metrics").await.text();
    let shared = metrics.lines().find_map(|line| line.strip_prefix("indexledger_stream_messages_encoded_total "));
    assert!(shared.map_or(0, |count| count.parse().unwrap()) < DAYS / 2, "{shared:?} messages were read");
}
