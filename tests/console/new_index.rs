//! Tests creating an index from a template: the back-test and the proposal.

use serde_json::json;

use super::{
    browser::Browser,
    visitor::{Visitor, between},
};
use crate::support::{Installation, Simulation};

#[tokio::test]
async fn a_template_is_back_tested_on_uploaded_prices_and_proposed() {
    let simulation = Simulation::at("2025-03-04T12:00:00Z").await;
    simulation.installation.write("prices.csv", "instrument,date,price\nXAGUSD,2024-03-04,20\nXAGUSD,2024-03-05,22\n");
    let browser = Browser::start(simulation.installation.directory.path()).await;
    browser.sign_in(simulation.client("committee1")).await;
    for label in ["Queue", "Propose a decision", "New index", "Factor index on a spot price", "Back-test"] {
        browser.click(label).await;
    }
    browser.reads("#refusal", &["it has no prices from its start, 2024-03-04"]).await;
    browser.fill("files", simulation.installation.path("prices.csv").to_str().unwrap()).await;
    browser.click("Back-test").await;

    // 100 * (1 + 3 * 0.1 - 0.01 / 360)
    browser.reads("#result", &["Close of 2024-03-05 129.9972", "Since the start +30.00%"]).await;
    assert_eq!(browser.chart().await["lines"][0]["values"], json!(["100.0000", "129.9972"]));
    assert_eq!(browser.accessibility_violations().await, json!([]));
    browser.fill("reason", "The issuer has asked for it.").await;
    browser.click("Propose and preview").await;
    browser.reads("main", &["This is your proposal", "NEW-FACTOR"]).await;
    assert!(simulation.client("auditor").items("/v1/instruments/XAGUSD/fixings").await.is_empty());
}

#[tokio::test]
async fn every_template_runs_on_the_demo_or_on_a_file() {
    let installation = Installation::new();
    let server = installation.start("demo");
    let member = Visitor::signed_in(&server, "committee1").await;
    let definition = async |page: &str| {
        let form = member.get(page).await.text();
        between(between(&form, "name=\"definition\"", "textarea>"), ">", "</").replace("&quot;", "\"")
    };
    for name in ["factor", "share", "futures", "cash", "decrement", "volatility_target", "blend", "hedge"] {
        let page = format!("/new-index/{name}");
        member.submit(&page, &[("definition", &definition(&page).await)]).await.shows(200, &["Return and risk"]);
    }
    let equity = definition("/new-index/equity").await;
    let start = between(&equity, "start_date = ", "\n");
    let files = json!([
        {"name": "closes", "text": format!("date,ALFA\n{start},50\n")},
        {"name": "members", "text": format!("index,date,instrument,currency,member,shares\nNEW-EQUITY,{start},ALFA,EUR,yes,10\n")},
    ]);
    let tried = server.client("committee1").post("/v1/backtests", json!({"definition": equity, "files": files})).await;
    assert_eq!(tried.ok()["items"][0]["closes"][0]["level"], "1000.00");
}
