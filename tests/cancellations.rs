//! Tests decisions that take effect on a date: their previews and warnings, and how they are corrected or cancelled.

use serde_json::{Value, json};

use crate::support::{
    ENEL, FIXINGS, Installation, RATES, SMALL_EQUITY, SMALL_FACTOR, Simulation, column, small_definition, small_equity,
    small_factor, time,
};

/// A Milan listing that replaces Enel in a merger.
const NEW: &str = "IT0003132476.XMIL";

fn cancel(decision: &Value) -> Value {
    json!({"kind": "cancel_decision", "decision": decision["id"]})
}

fn merger(instrument: &str, r_factor: &str) -> Value {
    json!({"kind": "replace_underlying", "index": "ICFENEL3", "from": "2024-03-06", "instrument": instrument, "r_factor": r_factor})
}

fn warnings(proposal: &Value) -> String {
    proposal["preview"]["warnings"].to_string()
}

/// Launches ICFENEL3, with Enel's close at 10, the close of `NEW` at 4, and an interest rate of zero.
async fn enel() -> Simulation {
    let simulation = Simulation::at("2024-03-04T20:00:00Z").await;
    let listing = format!(r#"instrument = [{{ id = "{NEW}", kind = "share", name = "New", currency = "EUR" }}]"#);
    simulation
        .client("committee1")
        .post("/v1/decisions", json!({"kind": "register_index", "definition": listing, "reason": "New."}))
        .await;
    for open in simulation.client("auditor").items("/v1/decisions?status=proposed").await {
        simulation.approve(&open).await.ok();
    }
    simulation.client("feed").submit(&format!("{FIXINGS}\n{ENEL},2024-03-04,10\n{NEW},2024-03-04,4\n")).await.ok();
    simulation.client("feed").submit(&format!("{RATES}\nEONIA,2024-03-04,0\n")).await.ok();
    simulation.decide(json!({"kind": "launch_index", "index": "ICFENEL3", "start_date": "2024-03-04"})).await;
    simulation
}

async fn close_enel(simulation: &Simulation, date: &str) -> Value {
    simulation.pass(time(&format!("{date}T16:34:00Z"))).await;
    simulation.client("feed").submit(&format!("{FIXINGS}\n{ENEL},{date},10\n{NEW},{date},4\n")).await.ok();
    simulation.pass(time(&format!("{date}T16:36:00Z"))).await;
    last_close(simulation).await
}

async fn last_close(simulation: &Simulation) -> Value {
    simulation.client("auditor").items("/v1/indices/ICFENEL3/closes").await.pop().unwrap()["level"].clone()
}

#[tokio::test]
async fn an_inverted_merger_ratio_shows_in_its_preview_and_can_be_corrected_afterwards() {
    let simulation = enel().await;
    let right = simulation.propose(merger(NEW, "0.4")).await["preview"].clone();
    assert_eq!(json!([right["level_outlook"][0]["change_percent"], right["warnings"]]), json!(["0.00", null]));
    let wrong = simulation.decide(merger(NEW, "2.5")).await;
    assert!(warnings(&wrong).contains("this ends ICFENEL3 by 2024-03-06. Wiped out"), "{wrong}");
    assert_eq!(wrong["preview"]["level_outlook"][0]["new"], "0.0001");

    close_enel(&simulation, "2024-03-05").await;
    assert_eq!(close_enel(&simulation, "2024-03-06").await, "0.0001");
    let corrected = simulation.decide(merger(NEW, "0.4")).await;
    assert_eq!(
        corrected["preview"]["values"],
        json!([{"what": format!("ICFENEL3: R-factor of {NEW} on 2024-03-06"), "old": "2.5", "new": "0.4"}])
    );
    assert_eq!(last_close(&simulation).await, right["level_outlook"][0]["new"]);
    simulation.assert_verifies(&["ICFENEL3"], None).await;
}

#[tokio::test]
async fn an_unknown_listing_is_added_only_in_the_currency_of_a_known_exchange() {
    let simulation = enel().await;
    simulation.refuses(merger("DE0007164600.XTER", "1"), "check the MIC").await;
    simulation.refuses(merger("DE0007164601.XETR", "1"), "DE0007164601").await;
    let abroad = simulation.propose(merger("US0378331005.XNAS", "1")).await;
    assert!(warnings(&abroad).contains("is quoted in USD, and ICFENEL3 in EUR"), "{abroad}");
    let proposal = simulation.propose(merger("DE000A1EWWW0.XFRA", "2.5")).await;
    for warning in ["is added as a share that is quoted in EUR", "is worth 25 while"] {
        assert!(warnings(&proposal).contains(warning), "{proposal}");
    }
}

#[tokio::test]
async fn a_cancelled_decision_never_takes_effect_and_leaves_later_ones_in_force() {
    let simulation = small_factor(Installation::new(), "").await;
    let mut decided = Vec::new();
    for decision in [
        json!({"kind": "change_parameters", "index": "X3", "from": "2024-03-06", "fee": "90"}),
        json!({"kind": "suspend", "index": "X3", "from": "2024-03-06T12:00:00Z"}),
        json!({"kind": "amend_calendar", "calendar": "XETR", "close": ["2024-03-06"]}),
        json!({"kind": "cease_index", "index": "X3", "last_date": "2024-03-05"}),
    ] {
        decided.push(simulation.decide(decision).await);
    }
    assert_eq!(decided[0]["preview"]["level_outlook"][0]["change_percent"], "-0.25");
    simulation.decide(json!({"kind": "change_parameters", "index": "X3", "from": "2024-03-07", "spread": "12"})).await;
    let resumed = simulation.decide(json!({"kind": "resume", "index": "X3", "from": "2024-03-08T12:00:00Z"})).await;
    let mut too_soon = cancel(&decided[1]);
    too_soon["reason"] = "Too soon.".into();
    simulation
        .client("committee1")
        .post("/v1/decisions", too_soon)
        .await
        .refused(409, "builds on it: cancel that one first");
    for decision in [&resumed].into_iter().chain(&decided) {
        simulation.decide(cancel(decision)).await;
    }
    let notice = simulation.client("licensee").items("/v1/notices?index=X3").await.remove(0);
    assert_eq!(notice["message"], "Cancelled: Cease X3 after 2024-03-05");

    for date in ["2024-03-05", "2024-03-06", "2024-03-07"] {
        simulation.close_at(date, &[("A", "100")]).await;
    }
    assert_eq!(simulation.licensed_closes(SMALL_FACTOR).await, ["100.00 r1", "100.00 r1", "100.00 r1", "99.90 r1"]);
    simulation.assert_verifies(&[SMALL_FACTOR], None).await;
}

#[tokio::test]
async fn cancelling_a_decision_that_has_taken_effect_restates_and_brings_back_what_it_replaced() {
    let simulation = small_equity("").await;
    simulation.client("feed").submit("instrument,ex_date,action,ratio\nS2,2024-03-06,split,2\n").await.ok();
    let split =
        json!({"kind": "correct_action", "instrument": "S2", "ex_date": "2024-03-06", "action": "split", "ratio": "4"});
    let split = simulation.decide(split).await;
    simulation.close_at("2024-03-05", &[("S1", "31.54"), ("S2", "50")]).await;
    simulation.close_at("2024-03-06", &[("S1", "31.54"), ("S2", "25")]).await;
    assert_eq!(simulation.licensed_closes(SMALL_EQUITY).await[2], "1500.00 r1");

    let cancellation = simulation.decide(cancel(&split)).await;
    assert_eq!(simulation.licensed_closes(SMALL_EQUITY).await[2], "1000.00 r2");
    let path = format!("/v1/decisions/{}", split["id"].as_str().unwrap());
    assert_eq!(simulation.client("auditor").get(&path).await.ok()["cancelled_by"], cancellation["id"]);
    simulation.refuses(cancel(&cancellation), "a cancel_decision cannot be cancelled").await;
    let simulation = simulation.restart(time("2024-03-07T10:00:00Z")).await;
    simulation.assert_verifies(&[SMALL_EQUITY], None).await;
}

#[tokio::test]
async fn registering_a_file_again_keeps_what_decisions_have_changed() {
    let simulation = Simulation::at("2024-03-07T05:00:00Z").await;
    let file = |fee: u32| {
        let definition = small_definition(&format!(
            r#"id = "MINE"
name = "Mine"
family = "mine"
currency = "USD"
factor = {{ underlying = "XAGUSD", leverage = 2, fixing.time = "17:00", carry = {{ rate = "SOFR", fee = {fee} }} }}"#
        ));
        json!({"kind": "register_index", "definition": definition})
    };
    simulation.decide(file(1)).await;
    let from = "2024-03-05";
    simulation
        .decide(json!({"kind": "successor_rate", "rate": "SOFR", "successor": "ESTR", "spread": "0", "from": from}))
        .await;
    simulation.decide(json!({"kind": "replace_underlying", "index": "MINE", "from": from, "instrument": "XPDUSD", "r_factor": "40"})).await;
    let again = simulation.decide(file(0)).await;
    assert!(warnings(&again).contains("MINE keeps what earlier decisions have changed"), "{again}");
    assert_eq!(column(again["preview"]["values"].as_array().unwrap(), "what"), ["MINE: factor.carry.fee"]);

    let prices = format!("{FIXINGS}\nXAGUSD,2024-03-04,25\nXAGUSD,2024-03-05,20\nXPDUSD,2024-03-05,1100\n");
    simulation.client("feed").submit(&prices).await.ok();
    simulation.client("feed").submit(&format!("{RATES}\nSOFR,2024-03-04,360\nESTR,2024-03-04,36\n")).await.ok();
    let launch = simulation.decide(json!({"kind": "launch_index", "index": "MINE"})).await;
    assert_eq!(launch["preview"]["indices"][0]["closes"][1]["new"], "119.90");
    simulation.assert_verifies(&["MINE"], None).await;
}

#[tokio::test]
async fn a_launch_on_old_prices_and_a_backdated_cessation_are_warned_of() {
    let simulation = Simulation::at("2024-04-04T05:00:00Z").await;
    simulation.client("feed").submit(&format!("{FIXINGS}\nXAGUSD,2024-03-04,25\n")).await.ok();
    let launch = json!({"kind": "launch_index", "index": "ICFAGL2X", "start_date": "2024-03-04"});
    assert!(warnings(&simulation.propose(launch.clone()).await).contains("the inputs of ICFAGL2X end on 2024-03-04"));
    simulation.client("feed").submit("instrument,time,price\nXAGUSD,2024-04-03T10:00:00Z,25\n").await.ok();
    assert_eq!(warnings(&simulation.decide(launch).await), "null");

    let cease = |date| json!({"kind": "cease_index", "index": "ICFAGL2X", "last_date": date});
    assert!(
        warnings(&simulation.propose(cease("2024-04-02")).await).contains("the cessation of ICFAGL2X is backdated")
    );
    assert_eq!(warnings(&simulation.propose(cease("2024-04-30")).await), "null");
}
