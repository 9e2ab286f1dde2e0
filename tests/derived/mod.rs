//! Tests of indices that are built on other indices.

mod access;
mod decisions;
mod interruptions;
mod live;
mod random_graphs;

use serde_json::{Value, json};

use crate::support::{Installation, SMALL_FACTOR, Simulation, small_definition, small_factor};

/// Launches the small factor indices, and two more: `DEC` follows `X3` less 3.65% a year, and `TWICE` is a factor index
/// on `DEC` that restrikes after a fall of 10%.
async fn chain(limits: &str) -> Simulation {
    let simulation = small_factor(Installation::new(), limits).await;
    add(&simulation, &format!("id = 'DEC'\ndecrement = {{ underlying = '{SMALL_FACTOR}', percent = 3.65 }}")).await;
    add(
        &simulation,
        "id = 'TWICE'\nfactor = { underlying = 'DEC', leverage = 2, fixing.time = '17:00', restrike.threshold = 10 }",
    )
    .await;
    simulation
}

/// Registers and launches one more small index, in a family of its own to which the licensee is not entitled.
async fn add(simulation: &Simulation, fields: &str) {
    let definition = small_definition(&format!("family = 'built-on'\ncadence_seconds = 600\n{fields}"));
    simulation.decide(json!({"kind": "register_index", "definition": definition})).await;
    simulation.decide(json!({"kind": "launch_index", "family": "built-on"})).await;
}

async fn get(simulation: &Simulation, path: &str) -> Value {
    simulation.client("auditor").get(&format!("/v1/indices/{path}")).await.ok()
}

/// Returns the closes of an index, each as its level and its status.
async fn closes(simulation: &Simulation, index: &str) -> Vec<String> {
    let closes = simulation.client("auditor").items(&format!("/v1/indices/{index}/closes")).await;
    closes.iter().map(|close| format!("{} {}", text(&close["level"]), text(&close["status"]))).collect()
}

/// Returns the status of an index, with its cause.
async fn status(simulation: &Simulation, index: &str) -> String {
    let index = get(simulation, index).await;
    format!("{}: {}", text(&index["status"]), text(&index["cause"]))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
