//! Tests of children in live running.

use serde_json::json;

use super::{add, chain, closes, get, status, text};
use crate::support::{Simulation, assert_recomputes, column, small_definition, small_equity, time};

/// Returns the level of an index at one time, and when it was published.
async fn published(simulation: &Simulation, index: &str, at: &str) -> (String, String) {
    let levels = simulation.client("auditor").items(&format!("/v1/indices/{index}/levels?from={at}&to={at}")).await;
    (text(&levels[0]["level"]).to_owned(), text(&levels[0]["published_at"]).to_owned())
}

#[tokio::test]
async fn a_child_publishes_in_the_commit_of_its_parent_and_on_its_level_of_that_instant() {
    let simulation = chain("").await;
    simulation.tick("A", "2024-03-05T09:05:00Z", "101").await;
    // This tick ends the wait for the levels of 09:10 early. The clock ends the wait for those of 09:20.
    simulation.tick("A", "2024-03-05T09:10:00.5Z", "102").await;
    simulation.pass(time("2024-03-05T09:20:02Z")).await;
    for (at, expected) in [("09:10", ["103.00", "102.99", "105.98"]), ("09:20", ["106.00", "105.99", "111.98"])] {
        let at = format!("2024-03-05T{at}:00Z");
        let (_, with_parent) = published(&simulation, "X3", &at).await;
        for (index, level) in ["X3", "DEC", "TWICE"].into_iter().zip(expected) {
            assert_eq!(published(&simulation, index, &at).await, (level.to_owned(), with_parent.clone()), "{index}");
        }
    }

    // The fixing comes ten minutes after the close, and all three closes go into its commit.
    simulation.pass(time("2024-03-05T17:10:00Z")).await;
    assert_eq!(closes(&simulation, "TWICE").await, ["100.00 official"]);
    assert_eq!(status(&simulation, "DEC").await, "held: its parent X3 has a close that is delayed");
    simulation.client("feed").submit("instrument,date,price\nA,2024-03-05,99\n").await.ok();
    let mut commits = Vec::new();
    for (index, level) in [("X3", "97.00"), ("DEC", "96.99"), ("TWICE", "93.98")] {
        let close = simulation.client("auditor").items(&format!("/v1/indices/{index}/closes")).await.pop().unwrap();
        assert_eq!(close["level"], level);
        commits.push(close["published_at"].clone());
    }
    commits.dedup();
    assert_eq!(commits.len(), 1);
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn a_child_restrikes_on_a_level_of_its_parent_between_two_cadence_times() {
    let simulation = chain("").await;
    simulation.tick("A", "2024-03-05T09:03:00Z", "96").await;
    simulation.tick("A", "2024-03-05T09:04:00Z", "100").await;
    simulation.close_at("2024-03-05", &[("A", "100")]).await;
    // DEC fell to 87.99, so TWICE restruck to 75.98, and closed at 75.98 * (1 + 2 * (99.99 / 87.99 - 1)).
    assert_eq!(closes(&simulation, "TWICE").await, ["100.00 official", "96.70 official"]);
    let at_ticks = simulation.client("auditor").items("/v1/indices/TWICE/ticks/2024-03-05").await;
    assert_eq!(column(&at_ticks, "level"), ["75.98", "96.70"]);

    // Each explanation leads to that of the parent's level, down to the tick.
    let mut explanation = get(&simulation, "TWICE/levels/2024-03-05T09:03:00Z/explanation").await;
    for (parent, level) in [("DEC", "87.99"), ("X3", "88.00")] {
        assert_recomputes(&explanation);
        let cited = explanation["parents"][0].clone();
        assert_eq!((text(&cited["index"]), text(&cited["level"])), (parent, level));
        explanation = simulation.client("auditor").get(text(&cited["explanation"])).await.ok();
        assert_eq!(explanation["level"], level);
    }
    assert_eq!(explanation["inputs"][0]["type"], "tick_recorded");
    let cadence = get(&simulation, "TWICE/levels/2024-03-05T12:00:00Z/explanation").await;
    assert_recomputes(&cadence);
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn one_tick_that_reaches_a_blend_through_two_parents_gives_it_one_level() {
    let simulation = chain("").await;
    let components = "[{ underlying = 'X3', weight = -200 }, { underlying = 'X2', weight = 300 }]";
    add(&simulation, &format!("id = 'NEUTRAL'\nblend.components = {components}")).await;
    add(&simulation, "id = 'ON-TOP'\nfactor = { underlying = 'NEUTRAL', leverage = 2, fixing.time = '17:00', restrike.threshold = 5 }").await;
    simulation.tick("A", "2024-03-05T09:03:00Z", "97").await;
    simulation.tick("A", "2024-03-05T09:04:00Z", "103").await;
    simulation.close_at("2024-03-05", &[("A", "100")]).await;
    let at_ticks = simulation.client("auditor").items("/v1/indices/NEUTRAL/ticks/2024-03-05").await;
    assert_eq!(column(&at_ticks, "level"), ["100.00", "100.00"]);
    assert!(simulation.published(&["ON-TOP"], "events", "").await.is_empty());
    simulation.assert_verifies(&["ON-TOP"], None).await;
}

#[tokio::test]
async fn a_childs_close_is_a_fallback_or_is_held_whenever_its_parents_is() {
    let simulation = chain("hold_percent = 10").await;
    simulation.tick("A", "2024-03-05T16:00:00Z", "101").await;
    simulation.pass(time("2024-03-05T17:31:00Z")).await;
    assert_eq!(closes(&simulation, "TWICE").await, ["100.00 official", "105.98 fallback"]);

    simulation.close_at("2024-03-06", &[("A", "106")]).await;
    assert_eq!(closes(&simulation, "TWICE").await.len(), 2);
    assert_eq!(status(&simulation, "TWICE").await, "held: its parent DEC has a close that is delayed");
    let release = |index| json!({"kind": "release_close", "index": index, "date": "2024-03-06", "reason": "Checked."});
    let refused = simulation.client("committee1").post("/v1/decisions", release("DEC")).await;
    refused.refused(409, "builds on a close of X3, which is held");

    simulation.decide(release("X3")).await;
    for (index, level) in [("X3", "118.30"), ("DEC", "118.28"), ("TWICE", "137.45")] {
        let close = simulation.client("auditor").items(&format!("/v1/indices/{index}/closes")).await.pop().unwrap();
        assert_eq!((text(&close["level"]), &close["revision"]), (level, &json!(1)));
    }
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn a_child_has_no_level_and_no_close_while_its_parent_is_suspended() {
    let simulation = chain("").await;
    simulation.tick("A", "2024-03-05T09:05:00Z", "101").await;
    simulation.pass(time("2024-03-05T09:15:00Z")).await;
    simulation.decide(json!({"kind": "suspend", "index": "X3"})).await;
    simulation.pass(time("2024-03-05T12:00:00Z")).await;
    assert_eq!(status(&simulation, "TWICE").await, "suspended: its parent DEC is suspended");
    assert_eq!(get(&simulation, "TWICE").await["latest"]["time"], "2024-03-05T09:10:00Z");
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    assert_eq!(closes(&simulation, "TWICE").await, ["100.00 official"]);

    simulation.decide(json!({"kind": "resume", "index": "X3"})).await;
    simulation.close_at("2024-03-06", &[("A", "101")]).await;
    assert_eq!(closes(&simulation, "DEC").await, ["100.00 official", "102.98 official"]);
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn a_failed_parent_stops_its_descendants_and_no_other_index() {
    let simulation = chain("").await;
    add(&simulation, "id = 'FINANCED'\ndecrement = { underlying = 'X2', rate = 'ESTR' }").await;
    add(&simulation, "id = 'ABOVE'\ndecrement = { underlying = 'FINANCED', points = 0 }").await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    assert_eq!(status(&simulation, "ABOVE").await, "failed: its parent FINANCED has stopped");
    assert_eq!(closes(&simulation, "TWICE").await.len(), 2);

    simulation.client("feed").submit("instrument,date,rate\nESTR,2024-03-04,3.65\n").await.ok();
    simulation.decide(json!({"kind": "accept_late_inputs", "instrument": "ESTR", "from": "2024-03-04"})).await;
    assert_eq!(closes(&simulation, "ABOVE").await, ["100.00 official", "101.99 official"]);
    simulation.assert_verifies(&["ABOVE"], None).await;
}

#[tokio::test]
async fn a_parent_that_is_wiped_out_raises_an_alert_for_its_child() {
    let simulation = chain("").await;
    simulation.close_at("2024-03-05", &[("A", "60")]).await;
    assert_eq!(closes(&simulation, "DEC").await, ["100.00 official", "0.00 official"]);
    let alerts = simulation.alerts_of("parent_ended").await;
    assert!(
        alerts.iter().any(|alert| text(&alert["message"]).contains("its parent X3 has been wiped out")),
        "{alerts:?}"
    );
    simulation.pass(time("2024-03-06T09:30:00Z")).await;
    assert_eq!(get(&simulation, "TWICE").await["status"], "ended");
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn a_wipe_out_by_a_tick_reaches_the_children_at_once() {
    let simulation = chain("").await;
    add(&simulation, "id = 'SHORT'\nfactor = { underlying = 'X3', leverage = -1, fixing.time = '17:00' }").await;
    add(&simulation, "id = 'HALF'\nblend.components = [{ underlying = 'X3', weight = 50 }]").await;
    simulation.tick("A", "2024-03-05T10:05:00Z", "60").await;
    assert_eq!(get(&simulation, "TWICE").await["status"], "wiped_out");
    assert_eq!(simulation.alerts_of("parent_ended").await.len(), 3);

    // An index on the parent alone has nothing left to follow. A blend goes on.
    simulation.close_at("2024-03-05", &[("A", "60")]).await;
    simulation.pass(time("2024-03-06T09:10:05Z")).await;
    assert_eq!(closes(&simulation, "SHORT").await, ["100.00 official", "200.00 official"]);
    assert_eq!(get(&simulation, "SHORT").await["status"], "ended");
    assert_eq!(published(&simulation, "HALF", "2024-03-06T09:10:00Z").await.0, "50.00");
    simulation.assert_verifies(&["SHORT", "HALF", "TWICE"], None).await;
}

#[tokio::test]
async fn a_hedge_takes_its_weights_from_the_holdings_of_its_parent() {
    let simulation = small_equity("").await;
    let parent = small_definition("id = 'WORLD'\nfamily = 'built-on'\ndivisor.weighting = 'equal'");
    let forward = "instrument = [{ id = 'EURUSD1M', kind = 'spot', name = 'Forward', currency = 'USD' }]";
    simulation.decide(json!({"kind": "register_index", "definition": format!("{forward}\n{parent}")})).await;
    let feed = simulation.client("feed");
    feed.submit("index,date,instrument,currency,member\nWORLD,2024-03-04,S2,EUR,yes\nWORLD,2024-03-04,US,USD,yes\n")
        .await
        .ok();
    feed.submit("instrument,date,price\nUS,2024-03-04,10\nEURUSD,2024-03-04,1.25\nEURUSD1M,2024-03-04,1.25\n")
        .await
        .ok();
    add(
        &simulation,
        "id = 'HEDGED'\nhedge = { underlying = 'WORLD', currencies = [{ spot = 'EURUSD', forward = 'EURUSD1M' }] }",
    )
    .await;

    // The dollar rises by a quarter, on half of the parent, and the hedge takes that gain away.
    simulation
        .close_at("2024-03-05", &[("S1", "31.54"), ("S2", "50"), ("US", "10"), ("EURUSD", "1"), ("EURUSD1M", "1")])
        .await;
    assert_eq!(closes(&simulation, "WORLD").await[1], "112.50 official");
    assert_eq!(closes(&simulation, "HEDGED").await[1], "100.00 official");
    assert_recomputes(&get(&simulation, "HEDGED/closes/2024-03-05/explanation").await);
    simulation.assert_verifies(&["HEDGED"], None).await;
}
