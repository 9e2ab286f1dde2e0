//! Tests standard calendars in `calc` and in a ledger, and the warning about inputs on closed days.

use serde_json::json;

use crate::support::{Installation, RATES, SMALL_FACTOR, Simulation, small_definition, small_factor};

/// New York is closed on 4 July 2024, a Thursday.
const JULY_RATES: &str = "SOFR,2024-07-03,3.6\nSOFR,2024-07-05,3.6\n";
const OWN_NEW_YORK: &str = "[[calendar]]\nid = 'XNYS'\nfrom = 2024-01-01\nto = 2024-12-31\n";

fn cash_index(id: &str) -> String {
    small_definition(&format!("id = '{id}'\nstart_date = 2024-07-03\ncalendar = 'XNYS'\ncash.rate = 'SOFR'"))
}

#[test]
fn calc_uses_a_standard_calendar_unless_the_file_has_its_own() {
    let installation = Installation::without_postgres();
    installation.write("rates.csv", format!("{RATES}\n{JULY_RATES}"));
    let calc = |definition: String| {
        installation.write("index.toml", definition);
        installation.run("calc --definition index.toml --to 2024-07-05 rates.csv")
    };
    assert_eq!(calc(cash_index("C")), "index,date,level\nC,2024-07-03,100.00\nC,2024-07-05,100.02\n");
    assert!(calc(cash_index("C") + OWN_NEW_YORK).contains("C,2024-07-04,100.01\n"));
}

#[tokio::test]
async fn a_ledger_records_the_standard_calendar_that_is_named_or_the_files_own() {
    for (own, days) in [("", 2), (OWN_NEW_YORK, 3)] {
        let simulation = Simulation::at("2024-07-05T22:00:00Z").await;
        simulation.decide(json!({"kind": "register_index", "definition": cash_index("C") + own})).await;
        simulation.decide(json!({"kind": "register_index", "definition": cash_index("D")})).await;
        let rates = format!("{RATES}\n{JULY_RATES}SOFR,2024-07-04,3.6\n");
        simulation.client("feed").submit(&rates).await.ok();
        simulation.decide(json!({"kind": "launch_index", "family": "small"})).await;
        assert_eq!(simulation.published(&["D"], "closes", "").await.len(), days);
        simulation.assert_verifies(&["D"], None).await;
    }
}

#[tokio::test]
async fn a_new_underlying_can_bring_a_standard_calendar_and_be_cancelled() {
    let simulation = small_factor(Installation::new(), "").await;
    let listing = "instrument = [{ id = 'B', kind = 'spot', name = 'B', currency = 'EUR' }]";
    simulation.decide(json!({"kind": "register_index", "definition": listing})).await;
    for date in ["2024-03-05", "2024-03-06"] {
        simulation.close_at(date, &[("A", "100"), ("B", "100")]).await;
    }
    simulation.close_at("2024-03-07", &[("A", "100"), ("B", "101")]).await;
    let replaced = simulation
        .decide(json!({"kind": "replace_underlying", "index": SMALL_FACTOR, "from": "2024-03-06", "instrument": "B", "r_factor": "1", "calendar": "XNYS"}))
        .await;
    assert_eq!(simulation.licensed_closes(SMALL_FACTOR).await.pop().unwrap(), "103.00 r2");
    simulation.decide(json!({"kind": "cancel_decision", "decision": replaced["id"]})).await;
    assert_eq!(simulation.licensed_closes(SMALL_FACTOR).await.pop().unwrap(), "100.00 r3");
    simulation.assert_verifies(&[SMALL_FACTOR], None).await;
}

#[tokio::test]
async fn inputs_on_closed_days_are_recorded_with_one_warning() {
    let simulation = small_factor(Installation::new(), "").await;
    let submit =
        async |rows: &str| simulation.client("feed").submit(&format!("instrument,date,price\n{rows}")).await.ok();
    assert_eq!(submit("A,2023-12-27,100\n").await.get("warnings"), None);
    let receipt = submit("A,2023-12-25,100\nA,2023-12-28,100\nA,2023-12-30,100\n").await;
    assert_eq!(receipt["recorded"], 3);
    let warnings = receipt["warnings"].to_string();
    assert!(warnings.contains("A is dated 2023-12-25, when calendar XETR is closed (2 rows"), "{warnings}");
}
