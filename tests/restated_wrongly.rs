//! Tests that `verify` refuses incomplete restatements and groundless withholding, even if signed with the real key.

use record::Envelope;
use serde_json::json;

use crate::support::{
    Installation, events_of, last_of, replace_in_payload, rewrite_log, signing_key, small_definition, small_factor,
    time, without_runs,
};

/// Builds a ledger in which both small factor indices have closed three times, and Wednesday's fixing has just been
/// corrected. Nothing has been published since.
async fn corrected() -> (Installation, Vec<Envelope>) {
    let simulation = small_factor(Installation::new(), "").await;
    for date in ["2024-03-05", "2024-03-06", "2024-03-07"] {
        simulation.close_at(date, &[("A", "101")]).await;
    }
    simulation.pass(time("2024-03-08T05:00:00Z")).await;
    let feed = simulation.client("feed");
    feed.submit("instrument,date,price\nXAGUSD,2024-03-06,25\nXAGUSD,2024-03-07,26\n").await.ok();
    feed.submit(&format!("instrument,ex_date,action,amount\n{},2024-03-20,dividend,1\n", crate::support::ENEL))
        .await
        .ok();
    simulation.pass(time("2024-03-08T05:00:01Z")).await;
    simulation.decide(json!({"kind": "correct_fixing", "instrument": "A", "date": "2024-03-06", "price": "102"})).await;
    let installation = simulation.stop_server().await;
    installation.run("verify");
    let events = events_of(&installation).await;
    (installation, events)
}

async fn assert_refused(installation: &Installation, events: Vec<Envelope>, cause: &str) {
    rewrite_log(installation, events, Some(&signing_key(installation))).await;
    installation.fails("verify", cause);
}

#[tokio::test]
async fn a_restatement_that_leaves_an_index_out_does_not_verify() {
    let (installation, events) = corrected().await;
    assert_refused(
        &installation,
        without_runs(&events, &["X3"]),
        "affects X3 from 2024-03-06, but has not restated it",
    )
    .await;
    assert_refused(
        &installation,
        without_runs(&events, &["X2", "X3"]),
        "affects X2 from 2024-03-06, but has not restated it",
    )
    .await;
}

#[tokio::test]
async fn a_restatement_that_begins_too_late_or_too_early_does_not_verify() {
    let (installation, events) = corrected().await;
    for (from, cause) in [
        ("2024-03-07", "affects X3 from 2024-03-06, but restates it only from 2024-03-07"),
        ("2024-03-05", "begins on 2024-03-05, but its decision changes nothing before 2024-03-06"),
    ] {
        let mut events = events.clone();
        replace_in_payload(
            last_of(&mut events, "run_started", "X3"),
            r#""from":"2024-03-06""#,
            &format!(r#""from":"{from}""#),
        );
        assert_refused(&installation, events, cause).await;
    }
}

#[tokio::test]
async fn a_fact_that_is_withheld_with_no_grounds_does_not_verify() {
    let (installation, events) = corrected().await;
    let conflict = format!(
        r#"{{"conflicts_with":{}}}"#,
        events.iter().find(|event| event.kind == "fixing_recorded").unwrap().position
    );
    for (kind, text) in [("fixing_recorded", "\"26\""), ("action_recorded", "dividend")] {
        for reason in ["\"implausible\"", "\"needs_decision\"", "\"early\"", &conflict] {
            let mut events = events.clone();
            replace_in_payload(
                last_of(&mut events, kind, text),
                "\"source\"",
                &format!("\"withheld\":{reason},\"source\""),
            );
            assert_refused(&installation, events, "is withheld, but nothing on record gives grounds").await;
        }
    }
}

/// Exports the small equity index for an account, and returns what `verify` says of the pack.
async fn verified_pack(simulation: &crate::support::Simulation, account: &str) -> String {
    let pack = simulation.client(account).get("/v1/audit/export?index=EQ").await;
    simulation.installation.write("own.zip", &pack.bytes);
    simulation.installation.run("verify own.zip")
}

#[tokio::test]
async fn a_pack_that_cannot_show_the_grounds_for_withholding_says_so_and_verifies() {
    let simulation = crate::support::small_equity("").await;
    let strict = small_definition(
        r#"id = "STRICT"
family = "other"
name = "Strict"
cadence_seconds = 600
limits = { dividend_percent = 10 }
divisor = { weighting = "capitalisation", return = "gross" }"#,
    );
    simulation.decide(json!({"kind": "register_index", "definition": strict})).await;
    let feed = simulation.client("feed");
    feed.submit("index,date,instrument,currency,member,shares\nSTRICT,2024-03-04,S2,EUR,yes,1\n").await.ok();
    simulation.close_at("2024-03-05", &[("S1", "31.54"), ("S2", "50")]).await;
    let receipt = feed.submit("instrument,ex_date,action,amount\nS2,2024-03-08,dividend,7.5\n").await.ok();
    assert_eq!(receipt["withheld"], 1);
    assert!(!verified_pack(&simulation, "auditor").await.contains("rightly withheld"));
    assert!(verified_pack(&simulation, "licensee").await.contains("rightly withheld"));

    feed.submit("instrument,date,price\nEURUSD,2024-03-05,0.2\n").await.ok();
    let receipt = feed.submit("instrument,ex_date,action,amount,currency\nS1,2024-03-08,dividend,3,USD\n").await.ok();
    assert_eq!(receipt["withheld"], 1);
    assert!(verified_pack(&simulation, "auditor").await.contains("rightly withheld"));
}

#[tokio::test]
async fn a_launch_that_claims_an_older_engine_does_not_verify() {
    let (installation, events) = corrected().await;
    for older in 1..engine::VERSION {
        let mut events = events.clone();
        let launch = events.iter_mut().find(|event| event.kind == "run_started").unwrap();
        replace_in_payload(launch, &format!("\"engine\":{}", engine::VERSION), &format!("\"engine\":{older}"));
        assert_refused(&installation, events, "back to an earlier engine").await;
    }
}
