//! Tests that children keep to their parents across restarts, and across jobs that run beside live ticks.

use std::time::Duration;

use administration::{Administration, Config};
use chrono::{TimeDelta, Utc};
use engine::timestamp;
use serde_json::json;

use super::{add, chain, closes, get};
use crate::support::{
    ALWAYS, DISABLE_TRIGGERS, Installation, assert_recomputes, decide, eventually, launch_children_of_always,
    launch_round_the_clock, time,
};

#[tokio::test]
async fn a_restart_begins_from_the_saved_states_of_children_and_their_parents() {
    let simulation = chain("").await;
    add(
        &simulation,
        "id = 'MIX'\nblend.components = [{ underlying = 'TWICE', weight = 50 }, { underlying = 'A', weight = 50 }]",
    )
    .await;
    let at = |number: i64| timestamp(time("2024-03-05T09:01:00Z") + TimeDelta::milliseconds(10 * number));
    let ticks = (0..18_000).map(|number| format!("A,{},100.{}\n", at(number), number % 7));
    simulation.clock.set(time("2024-03-05T09:05:00Z"));
    simulation.client("feed").submit(&format!("instrument,time,price\n{}", String::from_iter(ticks))).await.ok();
    simulation.pass(time("2024-03-05T09:11:00Z")).await;
    let saved = || simulation.installation.sql("SELECT count(*) FROM saved_states").unwrap();
    eventually("the saved states", async || (saved() == "5").then_some(())).await;
    simulation.tick("A", "2024-03-05T09:12:00Z", "96").await;

    // A replay of the whole day would fail on this tick.
    let first_tick = "SELECT min(position) FROM events WHERE kind = 'tick_recorded'";
    let reverse =
        format!("{DISABLE_TRIGGERS} UPDATE events SET payload = reverse(payload) WHERE position = ({first_tick})");
    simulation.installation.sql(&reverse).unwrap();
    let simulation = simulation.restart(time("2024-03-05T09:45:00Z")).await;
    simulation.close_at("2024-03-05", &[("A", "100")]).await;
    assert_eq!(closes(&simulation, "MIX").await, ["100.00 official", "98.35 official"]);
    assert_recomputes(&get(&simulation, "MIX/levels/2024-03-05T09:30:00Z/explanation").await);
    simulation.installation.sql(&reverse).unwrap();
    simulation.assert_verifies(&["MIX"], None).await;
}

#[tokio::test]
async fn a_server_takes_over_a_child_that_another_process_has_restated() {
    let simulation = chain("").await;
    simulation.tick("A", "2024-03-05T09:05:00Z", "101").await;
    simulation.pass(time("2024-03-05T09:15:00Z")).await;
    let installation = &simulation.installation;
    let config = Config {
        database_url: installation.database_url(),
        replica_url: None,
        signing_key: installation.path("data/signing-key"),
        clock: simulation.clock.clone(),
    };
    let other = Administration::open(config).await.unwrap();
    let change = json!({"kind": "change_parameters", "index": "DEC", "from": "2024-03-05", "fee": "7.3"});
    let [first, second] =
        [other.find_person("committee1").await.unwrap(), other.find_person("committee2").await.unwrap()];
    let proposal = other.propose(first, serde_json::from_value(change).unwrap(), "For the test.").await.unwrap();
    other.approve(second, proposal.id, None, None).await.unwrap();

    simulation.tick("A", "2024-03-05T09:16:00Z", "102").await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    assert_eq!(closes(&simulation, "TWICE").await, ["100.00 official", "105.96 official"]);
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn children_are_launched_and_restated_while_their_parent_takes_ticks() {
    let installation = Installation::new();
    let server = installation.start("demo --empty");
    let start = launch_round_the_clock(&server).await;
    let [feed, proposer, approver] = ["feed", "committee1", "committee2"].map(|account| server.client(account));
    let ticking = async {
        for number in 0.. {
            let tick = format!("instrument,time,price\nXAGUSD,{},25.{:02}\n", timestamp(Utc::now()), number % 30);
            feed.submit(&tick).await.ok();
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    };
    let deciding = async {
        let child = launch_children_of_always(&server, start).await;
        for (index, fee) in [(child, "2"), (ALWAYS, "3"), (child, "4")] {
            decide(
                &proposer,
                &approver,
                json!({"kind": "change_parameters", "index": index, "from": start, "fee": fee}),
            )
            .await;
            tokio::time::sleep(Duration::from_millis(1200)).await;
        }
    };
    tokio::select! { () = ticking => unreachable!("the feed never stops"), () = deciding => {} }
    let restrikes = server.client("auditor").items("/v1/indices/ALWAYS-2X/events").await;
    assert!(!restrikes.is_empty());
    server.stop();
    installation.run("verify");
}
