//! Tests upgrading a ledger that engine 1 wrote, on days that engine 2 calculates differently.
//!
//! Release 6e59fda wrote `fixtures/engine-1` from the invented files that are kept beside its dump. Its eight indices
//! exercise every difference in `behaviour.rs` and in the catalogue, and it was stopped at 08:02 on 2021-12-29.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    compatibility::{fixtures, restore, revisions_of_closes},
    support::{ENEL, Simulation, date, eventually, small_definition, time},
};

const SHARES: [&str; 6] = ["ICFENEL3", "ICFASL3", "ICFTOTL3", "ICFSTML3", "ICFENIL3", "ICFALLS3"];

async fn upgraded() -> (Simulation, BTreeMap<String, String>) {
    let (installation, kept) = restore(&fixtures().join("engine-1"));
    let simulation = Simulation::on(installation, "2021-12-29T08:02:30Z").await;
    let is_previewed = async || {
        let drafts = adoptions(&simulation).await;
        let id = |draft: &Value| draft["id"].as_str().unwrap().parse().unwrap();
        for draft in &drafts {
            simulation.ledger().latest_preview(id(draft)).await.unwrap()?;
        }
        (drafts.len() == 3).then_some(())
    };
    eventually("three drafts with their previews", is_previewed).await;
    (simulation, kept)
}

async fn adoptions(simulation: &Simulation) -> Vec<Value> {
    let mut drafts = simulation.client("auditor").items("/v1/decisions?status=draft").await;
    drafts.retain(|draft| draft["kind"] == "adopt_catalogue");
    drafts
}

#[tokio::test]
async fn an_upgrade_changes_no_level_until_the_committee_adopts_the_catalogue() {
    let (simulation, kept) = upgraded().await;
    assert_eq!(revisions_of_closes(&simulation).await, kept["closes"].lines().map(str::to_owned).collect());
    for draft in adoptions(&simulation).await {
        let draft =
            simulation.client("auditor").get(&format!("/v1/decisions/{}", draft["id"].as_str().unwrap())).await.ok();
        assert!(
            draft["preview"]["indices"].as_array().unwrap().iter().any(|index| index["closes"] != json!([])),
            "{draft}"
        );
        simulation.adopt_draft(&draft).await;
    }

    let files = ["universe.csv", "actions.csv", "decided.csv", "fixings.csv", "ticks.csv", "halts.csv", "rates.csv"];
    files.iter().for_each(|name| simulation.installation.write(name, &kept[*name]));
    let shares = SHARES.map(|index| (index, "2021-12-22", "2021-12-28"));
    for (index, start, to) in [("ICFAGL15X", "2021-12-22", "2021-12-28"), ("ICFGTECHSEL", "2021-09-20", "2021-10-01")]
        .into_iter()
        .chain(shares)
    {
        let calculated =
            simulation.installation.run(&format!("calc --index {index} --start {start} --to {to} {}", files.join(" ")));
        let calculated = Vec::from_iter(calculated.lines().skip(1));
        assert_eq!(simulation.published(&[index], "closes", &format!("to={to}")).await, calculated);
        let old = kept["closes"].lines().filter(|line| line.starts_with(index));
        assert!(
            !old.map(|line| line.strip_suffix("|1").unwrap().replace('|', ",")).eq(calculated),
            "{index} has not changed"
        );
    }
    let view = simulation.ledger().snapshot().state;
    assert_eq!(view.index("a2dbry").unwrap().wkn.as_deref(), Some("A2DBRY"));
    simulation.ledger().run_housekeeping().await.unwrap();
    assert!(adoptions(&simulation).await.is_empty());
    simulation.assert_verifies(&["ICFGTECHSEL", "ICFSTML3"], None).await;
}

#[tokio::test]
async fn live_indices_change_engines_at_midnight_and_a_catalogue_can_be_adopted_from_a_date() {
    let (simulation, kept) = upgraded().await;
    let out_of_order = async |day: &str| {
        simulation.tick(ENEL, &format!("{day}T08:10:00.001Z"), "5.5").await;
        simulation.client("feed").submit(&format!("instrument,time,price\n{ENEL},{day}T08:10:00Z,5.4\n")).await.ok()["late"].take()
    };
    assert_eq!(out_of_order("2021-12-29").await, 1);
    for family in ["icf-leva3", "icf-silver", "icf-green-tech"] {
        simulation.decide(json!({"kind": "adopt_catalogue", "family": family, "from": "2021-12-31"})).await;
    }
    assert!(adoptions(&simulation).await.is_empty());
    assert_eq!(out_of_order("2021-12-30").await, 0);

    let published = revisions_of_closes(&simulation).await;
    assert!(kept["closes"].lines().all(|close| published.contains(close)));
    assert!(published.iter().all(|close| close.ends_with("|1")));
    let state = simulation.ledger().snapshot().state;
    let rules = |on: &str| state.index("ICFAGL15X").unwrap().on(date(on)).factor.unwrap().fixing;
    assert_eq!((rules("2021-12-30").calendar, rules("2021-12-31").calendar), (None, "XLON".parse().ok()));
    let basket_runs = state.ledger_state().runs_of("ICFGTECHSEL".parse().unwrap());
    let restatements = basket_runs.iter().filter(|run| run.started.cause == record::RunCause::Restatement);
    assert!(restatements.map(|run| run.started.plan.from).all(|from| from >= date("2021-12-29")));
    let paris = state.view().calendar("XPAR".parse().unwrap()).unwrap().value;
    assert_eq!(paris.early_closes.range(date("2017-01-01")..).next().unwrap().0, &date("2021-12-31"));
    simulation.pass(time("2021-12-31T00:01:00Z")).await;
    simulation.assert_verifies(&["ICFENEL3", "ICFSTML3"], Some("2021-12-29")).await;
}

#[tokio::test]
async fn a_calendar_gets_its_earlier_years_by_an_adoption_that_restates_nothing() {
    let (simulation, _) = upgraded().await;
    let definition = small_definition("id = 'OLD'\nstart_date = 2005-01-03\ncash.rate = 'EONIA'");
    let register = json!({"kind": "register_index", "definition": definition});
    simulation.refuses(register.clone(), "outside calendar XETR, which covers 2017-01-01").await;

    let before = revisions_of_closes(&simulation).await;
    let adopted = simulation.decide(json!({"kind": "adopt_catalogue", "family": "icf-palladium"})).await;
    assert_eq!(adopted["indices"], json!([]));
    assert_eq!(revisions_of_closes(&simulation).await, before);
    simulation.decide(register).await;
    let state = simulation.ledger().snapshot().state;
    assert_eq!(state.view().calendar("XETR".parse().unwrap()).unwrap().value.is_open(date("2005-03-25")), Ok(false));
    simulation.assert_verifies(&["ICFAGL15X"], None).await;
}
