//! Tests which roles may call each API route, and when tokens and entitlements are valid.

use reqwest::Method;
use serde_json::json;

use crate::support::{Client, Simulation, Storm, assert_is_committed, column, time};

const PUBLIC: &str = "nobody admin feed committee1 oversight licensee auditor";
const SIGNED_IN: &str = "admin feed committee1 oversight licensee auditor";
const ENTITLED: &str = "committee1 oversight licensee auditor";
const STAFF: &str = "committee1 oversight auditor";

const WHO_MAY: &[(&str, &str)] = &[
    ("get /healthz", PUBLIC),
    ("get /readyz", PUBLIC),
    ("get /metrics", PUBLIC),
    ("get /openapi.json", PUBLIC),
    ("get /v1/keys", PUBLIC),
    ("get /v1/checkpoints/latest", PUBLIC),
    ("get /v1/checkpoint", PUBLIC),
    ("get /v1/checkpoint/consistency", PUBLIC),
    ("get /v1/public/indices", PUBLIC),
    ("get /v1/public/indices/{id}", PUBLIC),
    ("get /v1/public/indices/{id}/closes", PUBLIC),
    ("get /v1/public/indices/{id}/levels", PUBLIC),
    ("get /v1/public/indices/{id}/parameters", PUBLIC),
    ("get /v1/public/indices/{id}/notices", PUBLIC),
    ("get /v1/public/indices/{id}/statement", PUBLIC),
    ("get /v1/public/indices/{id}/methodology", PUBLIC),
    ("get /v1/public/documents/{sha256}", PUBLIC),
    ("get /v1/me", SIGNED_IN),
    // Every account may call these routes, but sees only the indices that it is entitled to.
    ("get /v1/indices", SIGNED_IN),
    ("get /v1/stream", SIGNED_IN),
    ("get /v1/notices", SIGNED_IN),
    ("get /v1/corrections", SIGNED_IN),
    ("get /v1/upcoming", SIGNED_IN),
    ("get /v1/end-of-day/{date}", SIGNED_IN),
    ("get /v1/indices/{id}", ENTITLED),
    ("get /v1/indices/{id}/definition", ENTITLED),
    ("get /v1/indices/{id}/dependencies", ENTITLED),
    ("get /v1/indices/{id}/statement", ENTITLED),
    ("get /v1/indices/{id}/methodology", ENTITLED),
    ("get /v1/indices/{id}/latest", ENTITLED),
    ("get /v1/indices/{id}/closes", ENTITLED),
    ("get /v1/indices/{id}/closes/{date}/revisions", ENTITLED),
    ("get /v1/indices/{id}/closes/{date}/explanation", ENTITLED),
    ("get /v1/indices/{id}/closes/{date}/receipt", ENTITLED),
    ("get /v1/indices/{id}/levels/{time}/receipt", ENTITLED),
    ("get /v1/indices/{id}/levels", ENTITLED),
    ("get /v1/indices/{id}/levels/{time}/revisions", ENTITLED),
    ("get /v1/indices/{id}/levels/{time}/explanation", ENTITLED),
    ("get /v1/indices/{id}/ticks/{date}", ENTITLED),
    ("get /v1/indices/{id}/strategy", ENTITLED),
    ("get /v1/indices/{id}/events", ENTITLED),
    ("get /v1/indices/{id}/next-day/{date}", ENTITLED),
    ("get /v1/indices/{id}/holdings/{date}", ENTITLED),
    ("get /v1/indices/{id}/selection/{date}", ENTITLED),
    ("post /v1/market-data", "feed"),
    ("get /v1/today", STAFF),
    ("get /v1/instruments", STAFF),
    ("get /v1/instruments/{id}", STAFF),
    ("get /v1/instruments/{id}/ticks", STAFF),
    ("get /v1/instruments/{id}/fixings", STAFF),
    ("get /v1/layouts", STAFF),
    ("post /v1/layouts", "committee1"),
    ("post /v1/backtests", "committee1"),
    ("post /v1/alerts/acknowledge", "committee1 oversight"),
    ("get /v1/decisions", STAFF),
    ("get /v1/decisions/{id}", STAFF),
    ("get /v1/decisions/{id}/levels", STAFF),
    ("post /v1/decisions", "committee1"),
    ("post /v1/decisions/{id}/propose", "committee1"),
    ("post /v1/decisions/{id}/preview", "committee1"),
    ("post /v1/decisions/{id}/approve", "committee1"),
    ("post /v1/decisions/{id}/reject", "committee1"),
    ("post /v1/decisions/{id}/withdraw", "committee1"),
    ("get /v1/jobs", STAFF),
    ("get /v1/jobs/{id}", STAFF),
    ("get /v1/alerts", STAFF),
    ("post /v1/alerts/{id}/acknowledge", "committee1 oversight"),
    ("get /v1/audit/events", STAFF),
    ("get /v1/audit/events/{position}", STAFF),
    ("get /v1/audit/events/{position}/receipt", STAFF),
    ("get /v1/audit/verification", STAFF),
    // A licensee also needs an entitlement to each index's inputs, which `packs.rs` tests.
    ("get /v1/audit/export", "oversight licensee auditor"),
    ("get /v1/registers", STAFF),
    ("get /v1/registers/{id}", STAFF),
    ("get /v1/documents/{sha256}", STAFF),
    ("post /v1/registers", "committee1 oversight"),
    ("post /v1/registers/{id}/close", "committee1 oversight"),
    ("post /v1/registers/{id}/assign", "oversight"),
    ("post /v1/registers/{id}/expire", "oversight"),
    ("get /v1/people", "admin oversight auditor"),
    ("post /v1/people", "admin"),
    ("post /v1/people/{id}/deactivate", "admin"),
    ("post /v1/people/{id}/tokens", "admin"),
    ("post /v1/people/{id}/entitlements", "admin"),
    ("post /v1/people/import", "admin"),
    ("post /v1/people/{id}/invitation", "admin"),
    ("delete /v1/people/{id}/invitation", "admin"),
    ("post /v1/people/{id}/name", "admin"),
    ("post /v1/organisations/{id}/name", "admin"),
    ("post /v1/people/{id}/identity", "admin"),
    ("post /v1/people/{id}/organisation", "admin"),
    ("delete /v1/people/{id}/sessions", "admin"),
    ("get /v1/organisations", "admin oversight auditor"),
    ("post /v1/organisations", "admin"),
    ("post /v1/organisations/{id}/entitlements", "admin"),
    ("post /v1/me/tokens", SIGNED_IN),
    ("delete /v1/me/tokens/{id}", SIGNED_IN),
    ("delete /v1/me/sessions", SIGNED_IN),
    ("get /v1/webhooks", ENTITLED),
    ("post /v1/webhooks", ENTITLED),
    ("delete /v1/webhooks/{id}", ENTITLED),
    ("post /v1/webhooks/{id}/secret", ENTITLED),
    ("post /v1/webhooks/{id}/resume", ENTITLED),
    ("post /v1/emails/{id}/resume", ENTITLED),
    ("get /v1/emails", ENTITLED),
    ("post /v1/emails", ENTITLED),
    ("delete /v1/emails/{id}", ENTITLED),
    ("get /v1/deliveries", ENTITLED),
    ("delete /v1/tokens/{id}", "admin"),
    ("delete /v1/entitlements/{id}", "admin"),
    ("post /v1/keys/rotate", "admin"),
];

#[tokio::test]
async fn every_route_admits_exactly_the_roles_in_the_table() {
    let simulation = Simulation::after(&Storm::palladium("2024-03-04", "2024-03-05")).await;
    let nobody = Client::new(&simulation.client("admin").url, None);
    let document = nobody.get("/openapi.json").await.ok();
    let mut routes = 0;
    for (template, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let route = format!("{method} {template}");
            let (_, allowed) = WHO_MAY
                .iter()
                .find(|(known, _)| *known == route)
                .unwrap_or_else(|| panic!("{route} is missing from the table"));
            let status = async |account: &str, id: &str| {
                let values = [
                    ("{id}", id),
                    ("{date}", "2024-03-05"),
                    ("{time}", "2024-03-05T09:00:07Z"),
                    ("{position}", "1"),
                    ("{sha256}", &"0".repeat(64)),
                ];
                let path = values.iter().fold(template.clone(), |path, (name, value)| path.replace(name, value));
                let request = simulation
                    .clients
                    .get(account)
                    .unwrap_or(&nobody)
                    .request(Method::from_bytes(method.to_uppercase().as_bytes()).unwrap(), &path);
                request.send().await.unwrap().status().as_u16()
            };
            let id =
                if template.starts_with("/v1/indices") { "ICFXPDL8" } else { "00000000-0000-0000-0000-000000000001" };
            for account in PUBLIC.split(' ') {
                match (status(account, id).await, allowed.split(' ').any(|allowed| allowed == account)) {
                    (status, true) => {
                        assert!(![401, 403, 405].contains(&status) && status < 500, "{route} gave {account} {status}")
                    }
                    (status, false) => {
                        assert_eq!(status, if account == "nobody" { 401 } else { 403 }, "{route} as {account}")
                    }
                }
            }
            if *allowed == ENTITLED && template.starts_with("/v1/indices") {
                assert_eq!(status("licensee", "ICFAGL8X").await, 403, "{route} on another family");
            }
            routes += 1;
        }
    }
    assert_eq!(routes, WHO_MAY.len());
}

#[tokio::test]
async fn tokens_and_entitlements_hold_only_while_they_are_in_force() {
    let simulation = Simulation::at("2024-03-05T12:00:00Z").await;
    let admin = simulation.client("admin");
    let person = format!(
        "/v1/people/{}",
        admin.post("/v1/people", json!({"name": "Desk", "role": "licensee"})).await.ok()["id"].as_str().unwrap()
    );
    admin.post("/v1/people", json!({"name": "desk", "role": "feed"})).await.refused(409, "already a person");
    let issue = async |days: u32| admin.post(&format!("{person}/tokens"), json!({"days": days})).await.ok();
    let brief = issue(1).await;
    let revoked = issue(30).await;
    let lasting = issue(30).await;
    let holder = |issued: &serde_json::Value| Client::new(&admin.url, issued["token"].as_str());
    assert_eq!(
        simulation
            .installation
            .sql(&format!(
                "SELECT count(*) FROM events WHERE payload LIKE '%{}%'",
                &brief["token"].as_str().unwrap()[3..]
            ))
            .unwrap(),
        "0"
    );
    admin
        .post(&format!("{person}/entitlements"), json!({"index": ".sosif2l", "from": "2024-03-06", "to": "2024-03-07"}))
        .await
        .ok();
    admin.delete(&format!("/v1/tokens/{}", revoked["id"].as_str().unwrap())).await.ok();
    holder(&revoked).get("/v1/me").await.refused(401, "revoked");

    for (now, visible) in [
        ("2024-03-05T23:59:59Z", &[][..]),
        ("2024-03-06T00:00:00Z", &["SOSIF2L"]),
        ("2024-03-07T23:59:59Z", &["SOSIF2L"]),
        ("2024-03-08T00:00:00Z", &[]),
    ] {
        simulation.clock.set(time(now));
        assert_eq!(column(&holder(&lasting).items("/v1/indices").await, "id"), visible, "{now}");
    }
    holder(&brief).get("/v1/me").await.refused(401, "expired");
    admin.post(&format!("{person}/deactivate"), json!({})).await.ok();
    holder(&lasting).get("/v1/me").await.refused(401, "revoked");
    assert!(column(&admin.items("/v1/people").await, "name").contains(&"Desk".to_owned()));
}

#[test]
fn the_committed_openapi_document_is_the_one_served() {
    assert_is_committed("openapi/openapi.json", &server::openapi().to_pretty_json().unwrap());
}
