//! Tests of decisions that concern parents and children.

use serde_json::json;

use super::{add, chain, closes, get, status, text};
use crate::support::{
    Installation, assert_recomputes, column, events_of, rewrite_log, signing_key, small_definition, small_factor, time,
    without_runs,
};

#[tokio::test]
async fn one_correction_restates_a_parent_and_its_descendants_and_verify_insists_on_that() {
    let simulation = chain("").await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    simulation.close_at("2024-03-06", &[("A", "101")]).await;
    simulation.pass(time("2024-03-07T05:00:00Z")).await;
    let correction = json!({"kind": "correct_fixing", "instrument": "A", "date": "2024-03-06", "price": "102"});
    let proposal = simulation.propose(correction).await;
    let previewed = proposal["preview"]["indices"].as_array().unwrap();
    assert_eq!(column(previewed, "index"), ["DEC", "TWICE", "X2", "X3"]);
    simulation.approve(&proposal).await.ok();
    assert_eq!(closes(&simulation, "TWICE").await, ["100.00 official", "105.98 official", "112.26 official"]);

    // The first revision still leads to the parent's level that it was calculated from.
    for (query, level) in [("?revision=1", "102.98"), ("", "106.04")] {
        let explanation = get(&simulation, &format!("TWICE/closes/2024-03-06/explanation{query}")).await;
        let link = text(&explanation["parents"][0]["explanation"]);
        assert_eq!(simulation.client("auditor").get(link).await.ok()["level"], level);
    }

    simulation.assert_verifies(&["TWICE"], Some("2024-03-06")).await;
    let installation = simulation.stop_server().await;
    let mut events = events_of(&installation).await;
    events.truncate(events.iter().rposition(|event| event.kind == "run_published").unwrap() + 1);
    rewrite_log(&installation, without_runs(&events, &["TWICE"]), Some(&signing_key(&installation))).await;
    installation.fails("verify", "affects TWICE from 2024-03-06, but has not restated it");
}

#[tokio::test]
async fn a_child_that_is_restated_alone_keeps_to_what_its_parent_published() {
    let simulation = chain("").await;
    simulation.tick("A", "2024-03-05T16:00:00Z", "101").await;
    simulation.pass(time("2024-03-06T10:00:00Z")).await;
    // The parent closed on the tick. Its fixing comes a day late, and the committee has not decided on it.
    simulation.client("feed").submit("instrument,date,price\nA,2024-03-05,105\n").await.ok();
    simulation.decide(json!({"kind": "change_parameters", "index": "DEC", "from": "2024-03-05", "fee": "7.3"})).await;
    assert_eq!(closes(&simulation, "DEC").await, ["100.00 official", "102.98 fallback"]);
    assert_eq!(closes(&simulation, "TWICE").await[1], "105.96 fallback");
    simulation.close_at("2024-03-06", &[("A", "101")]).await;
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn a_cessation_names_the_children_and_they_go_on_as_a_fallback_until_they_get_another_parent() {
    let simulation = chain("").await;
    let proposal = simulation.propose(json!({"kind": "cease_index", "index": "X3", "last_date": "2024-03-05"})).await;
    let warnings = proposal["preview"]["warnings"].to_string();
    assert!(warnings.contains("built on X3") && warnings.contains("DEC, TWICE"), "{warnings}");
    simulation.approve(&proposal).await.ok();
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    simulation.close_at("2024-03-06", &[("A", "101")]).await;
    assert_eq!(status(&simulation, "DEC").await, "stale: its parent X3 has ended");
    assert_eq!(simulation.alerts_of("parent_ended").await[0]["indices"], json!(["DEC"]));

    // X2 is at 102 and X3 ended at 103.
    let replacement = json!({"kind": "replace_underlying", "index": "DEC", "from": "2024-03-07", "instrument": "X2", "r_factor": "0.990291262136"});
    simulation.decide(replacement).await;
    simulation.close_at("2024-03-07", &[("A", "102.01")]).await;
    assert_eq!(closes(&simulation, "DEC").await[1..], ["102.99 official", "102.98 fallback", "105.03 official"]);
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn an_index_can_take_the_place_of_an_instrument_but_not_close_a_cycle() {
    let simulation = chain("").await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    let replacement = |by| json!({"kind": "replace_underlying", "index": "X3", "from": "2024-03-06", "instrument": by, "r_factor": "1.009900990099"});
    simulation.refuses(replacement("TWICE"), "X3 -> TWICE -> DEC -> X3").await;
    simulation.decide(replacement("X2")).await;
    simulation.tick("A", "2024-03-06T10:09:00Z", "102.01").await;
    simulation.close_at("2024-03-06", &[("A", "102.01")]).await;
    assert_eq!(closes(&simulation, "X3").await[2], "109.18 official");
    let dependencies = get(&simulation, "X2/dependencies").await;
    assert_eq!(dependencies, json!({"parents": [], "children": ["X3"], "descendants": ["X3", "DEC", "TWICE"]}));
    simulation.assert_verifies(&["TWICE"], None).await;
}

#[tokio::test]
async fn a_listing_in_another_currency_and_with_other_hours_can_replace_the_underlying() {
    const NEW: &str = "US0378331005.XNAS";
    let simulation = small_factor(Installation::new(), "").await;
    let replacement = json!({
        "kind": "replace_underlying", "index": "X3", "from": "2024-03-06", "instrument": NEW, "r_factor": "2",
        "opens": "13:30", "closes": "21:00", "fixing_time": "16:00", "fixing_time_zone": "America/New_York",
    });
    let proposal = simulation.propose(replacement).await;
    assert!(proposal["preview"]["warnings"].to_string().contains("does not convert"));
    simulation.approve(&proposal).await.ok();
    simulation.close_at("2024-03-05", &[("A", "100")]).await;
    let feed = simulation.client("feed");
    feed.submit(&format!("instrument,ex_date,action,amount,currency\n{NEW},2024-03-06,dividend,2,USD\n")).await.ok();
    simulation.tick(NEW, "2024-03-06T20:00:00Z", "199.98").await;
    feed.submit(&format!("instrument,date,price\n{NEW},2024-03-06,199.98\n")).await.ok();
    simulation.pass(time("2024-03-06T21:01:00Z")).await;
    // The reference price is 100 * 2 - 2, and the share is 1% above that.
    let close = simulation.client("auditor").items("/v1/indices/X3/closes?from=2024-03-06").await.remove(0);
    assert_eq!((text(&close["level"]), text(&close["time"])), ("103.00", "2024-03-06T21:00:00Z"));
    simulation.assert_verifies(&["X3"], None).await;
}

#[tokio::test]
async fn a_row_or_the_committee_changes_the_weights_of_a_blend_from_a_date() {
    let simulation = chain("").await;
    add(
        &simulation,
        "id = 'MIX'\nblend.components = [{ underlying = 'X2', weight = 50 }, { underlying = 'A', weight = 50 }]",
    )
    .await;
    let feed = simulation.client("feed");
    let rows = |rows: &str| format!("index,date,instrument,currency,weight\n{rows}\n");
    feed.submit(&rows("MIX,2024-03-06,X3,EUR,10")).await.refused(422, "X3 is not a component of MIX");
    feed.submit(&rows("MIX,2024-03-06,X2,EUR,0\nMIX,2024-03-06,A,EUR,-100")).await.ok();
    simulation.close_at("2024-03-05", &[("A", "102")]).await;
    simulation.close_at("2024-03-06", &[("A", "103.02")]).await;
    assert_eq!(closes(&simulation, "MIX").await[1..], ["103.00 official", "101.97 official"]);

    let decision =
        json!({"kind": "set_constituent", "index": "MIX", "from": "2024-03-06", "instrument": "X2", "weight": "100"});
    simulation.decide(decision).await;
    assert_eq!(closes(&simulation, "MIX").await[2], "104.03 official");
    assert_recomputes(&get(&simulation, "MIX/closes/2024-03-06/explanation").await);
    simulation.assert_verifies(&["MIX"], None).await;
}

#[tokio::test]
async fn a_backfill_includes_the_parents_and_a_launch_needs_them_launched() {
    let simulation = small_factor(Installation::new(), "").await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    simulation.pass(time("2024-03-06T10:00:00Z")).await;
    for fields in [
        "id = 'LOWER'\ndecrement = { underlying = 'X3', points = 0 }",
        "id = 'UPPER'\ndecrement = { underlying = 'LOWER', points = 365 }",
    ] {
        simulation.decide(json!({"kind": "register_index", "definition": small_definition(fields)})).await;
    }
    let (upper, to) = (["UPPER".parse().unwrap()], crate::support::date("2024-03-05"));
    let backfilled = simulation.ledger().backfill(record::SYSTEM, &upper, to, &|_, _| {}).await.unwrap();
    assert_eq!(backfilled.notes, ["LOWER is backfilled too, because another index is built on it"]);
    assert_eq!(closes(&simulation, "UPPER").await, ["100.00 official", "102.00 official"]);

    let launch = json!({"kind": "launch_index", "index": "UPPER", "reason": "Ready."});
    simulation.client("committee1").post("/v1/decisions", launch).await.refused(409, "LOWER, which is not launched");
    simulation.assert_verifies(&["UPPER"], None).await;
}

#[tokio::test]
async fn a_new_parent_that_is_closed_on_its_first_day_counts_with_its_last_close() {
    let simulation = chain("").await;
    let calendar = "calendar = [{ id = 'AWAY', from = 2024-01-01, to = 2024-12-31, closed = [2024-03-06] }]";
    let parent = small_definition("id = 'AWAY-1'\ncalendar = 'AWAY'\ndecrement = { underlying = 'A', points = 0 }");
    simulation.decide(json!({"kind": "register_index", "definition": format!("{calendar}\n{parent}")})).await;
    simulation.decide(json!({"kind": "launch_index", "index": "AWAY-1"})).await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    let replacement = json!({"kind": "replace_underlying", "index": "DEC", "from": "2024-03-06", "instrument": "AWAY-1", "r_factor": "0.980582524272"});
    simulation.decide(replacement).await;
    simulation.close_at("2024-03-06", &[("A", "110")]).await;
    assert_eq!(closes(&simulation, "DEC").await[1..], ["102.99 official", "102.98 official"]);
    simulation.assert_verifies(&["DEC"], None).await;
}

#[tokio::test]
async fn a_component_with_a_weight_of_zero_has_no_effect_until_it_gets_a_weight() {
    let simulation = chain("").await;
    add(
        &simulation,
        "id = 'MIX'\nblend.components = [{ underlying = 'X3', weight = 100 }, { underlying = 'X2', weight = 0 }]",
    )
    .await;
    simulation.decide(json!({"kind": "cease_index", "index": "X3", "last_date": "2024-03-05"})).await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    let rows = "index,date,instrument,currency,weight\nMIX,2024-03-06,X3,EUR,0\nMIX,2024-03-06,X2,EUR,100\n";
    simulation.client("feed").submit(rows).await.ok();
    simulation.tick("A", "2024-03-06T10:09:00Z", "102.01").await;
    simulation.pass(time("2024-03-06T10:10:05Z")).await;
    assert_eq!(status(&simulation, "MIX").await, "live: ");
    simulation.close_at("2024-03-06", &[("A", "102.01")]).await;
    assert_eq!(closes(&simulation, "MIX").await[1..], ["103.00 official", "105.06 official"]);
    simulation.assert_verifies(&["MIX"], None).await;
}
