//! The silver indices, on a market that does nothing until a test moves it.

use serde_json::{Value, json};

use super::{Installation, Simulation};

/// The twofold silver index, struck at 100 on Monday, early on Tuesday.
pub async fn quiet_silver() -> Simulation {
    quiet_silver_on(Installation::new()).await
}

pub async fn quiet_silver_on(installation: Installation) -> Simulation {
    let simulation = Simulation::on(installation, "2024-03-05T05:00:00Z").await;
    simulation.client("feed").submit("instrument,date,price\nXAGUSD,2024-03-04,100\n").await.ok();
    simulation.decide(json!({"kind": "launch_index", "index": "ICFAGL2X", "start_date": "2024-03-04"})).await;
    simulation
}

/// The decision that corrects one.
pub fn silver_fixing(date: &str, price: &str) -> Value {
    json!({"kind": "correct_fixing", "instrument": "XAGUSD", "date": date, "price": price})
}
