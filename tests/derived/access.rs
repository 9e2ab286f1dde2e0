//! Tests of what a licensee learns about a parent.

use administration::Grant;
use serde_json::json;

use super::{chain, text};
use crate::support::{Client, Simulation, unzip};

/// Adds a licensee who is entitled to some indices and their inputs.
async fn licensee_of(simulation: &Simulation, indices: &[&str]) -> Client {
    let ledger = simulation.ledger();
    let person = ledger.find_or_add_person(record::SYSTEM, &indices.join(" "), record::Role::Licensee).await.unwrap();
    for index in indices {
        let grant = Grant { index: Some((*index).to_owned()), with_inputs: true, ..Grant::default() };
        ledger.grant(record::SYSTEM, person, grant).await.unwrap();
    }
    Client::new(&simulation.running.url, Some(&ledger.issue_token(record::SYSTEM, person, 30).await.unwrap().secret))
}

#[tokio::test]
async fn a_licensee_of_a_child_gets_nothing_of_its_parent_but_the_levels_that_the_child_used() {
    let simulation = chain("").await;
    simulation.close_at("2024-03-05", &[("A", "101.37")]).await;
    let licensee = licensee_of(&simulation, &["DEC"]).await;

    let explanation = licensee.get("/v1/indices/DEC/closes/2024-03-05/explanation").await.ok();
    let parent = &explanation["parents"][0];
    assert_eq!((text(&parent["level"]), &parent["explanation"]), ("104.11", &json!(null)));
    assert!(!explanation.to_string().contains("101.37"));
    let dependencies = licensee.get("/v1/indices/DEC/dependencies").await.ok();
    assert_eq!(dependencies, json!({"parents": ["X3"], "children": [], "descendants": []}));
    licensee.get("/v1/audit/export?index=DEC").await.refused(403, "the indices that it is built on");

    let files = unzip(&licensee.get("/v1/end-of-day/2024-03-05").await.bytes);
    let expected = "index,date,underlying,exposure,reference_price,price\nDEC,2024-03-05,X3,100,100.00,104.11\n";
    assert_eq!(files["underlyings.csv"], expected);
}

#[tokio::test]
async fn the_pack_of_a_licensee_of_both_holds_the_parent_and_verifies_alone() {
    let simulation = chain("").await;
    simulation.close_at("2024-03-05", &[("A", "101")]).await;
    simulation.decide(json!({"kind": "change_parameters", "index": "X3", "from": "2024-03-05", "fee": "36"})).await;
    let pack = licensee_of(&simulation, &["DEC", "X3"]).await.get("/v1/audit/export?index=DEC").await;
    assert!(unzip(&pack.bytes).keys().all(|name| !name.contains("TWICE") && !name.contains("X2")));
    simulation.installation.write("own.zip", &pack.bytes);
    let report = simulation.installation.run("verify own.zip");
    assert!(report.contains("for DEC, X3 from"), "{report}");
}
