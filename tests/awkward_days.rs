//! Tests that the ledger gives the closes expected of `calc`, for cases in the layout of the conformance suite. The
//! cases are not in the repository, so the test is ignored by default.

use std::{fs, path::Path};

use engine::{Action, ActionTerms, Observation};
use market_data::{Options, Source};
use serde_json::json;

use crate::support::{Simulation, date};

/// Launches a case's indices once all its days are over, and compares their closes with the expected ones.
async fn check(case: &Path) {
    let expected = fs::read_to_string(case.join("expected-closes.csv")).unwrap();
    let mut expected = Vec::from_iter(expected.lines().skip(1));
    expected.sort_unstable();
    let field = |line: &&str, place: usize| line.split(',').nth(place).unwrap().to_owned();
    let last = expected.iter().map(|line| field(line, 1)).max().unwrap();
    let mut indices = Vec::from_iter(expected.iter().map(|line| field(line, 0)));
    indices.dedup();

    let arguments = fs::read_to_string(case.join("args")).unwrap();
    let arguments = Vec::from_iter(arguments.lines().last().unwrap().split(' '));
    let start = arguments.windows(2).find(|pair| pair[0] == "--start").map(|pair| pair[1]);
    let files = arguments.iter().filter(|argument| argument.ends_with(".csv"));
    let files = Vec::from_iter(files.map(|name| (Source::from_path(&case.join(name)).unwrap(), Options::default())));

    let simulation = Simulation::at("2036-01-05T00:30:00Z").await;
    if let Some(pair) = arguments.windows(2).find(|pair| pair[0] == "--definition") {
        let definition = fs::read_to_string(case.join(pair[1])).unwrap();
        simulation.decide(json!({"kind": "register_index", "definition": definition})).await;
    }
    simulation.ledger().import(record::SYSTEM, &files, false, &|_, _| {}).await.unwrap();
    let state = simulation.ledger().snapshot().state;
    let mut decisions = Vec::new();
    for (source, options) in &files {
        let mut note = |row: market_data::Row| {
            if let Observation::Action(Action { instrument, ex_date, terms }) = row.observation {
                decisions.extend(match terms {
                    ActionTerms::RFactor { ratio } => {
                        Some(json!({"kind": "r_factor", "instrument": instrument, "ex_date": ex_date, "ratio": ratio}))
                    }
                    ActionTerms::Removal { .. } => {
                        Some(json!({"kind": "remove_member", "instrument": instrument, "ex_date": ex_date}))
                    }
                    _ => None,
                });
            }
            std::ops::ControlFlow::Continue(())
        };
        market_data::read(source, options, state.view().instruments(), &mut note).unwrap();
    }
    decisions.extend(indices.iter().map(|index| json!({"kind": "cease_index", "index": index, "last_date": last})));
    for decision in decisions {
        simulation.decide(decision).await;
    }
    match start {
        Some(start) => {
            _ = simulation.decide(json!({"kind": "launch_index", "index": indices[0], "start_date": start})).await
        }
        None => {
            let indices = Vec::from_iter(indices.iter().map(|index| index.parse().unwrap()));
            simulation.ledger().backfill(record::SYSTEM, &indices, date(&last), &|_, _| {}).await.unwrap();
        }
    }
    let indices = Vec::from_iter(indices.iter().map(String::as_str));
    assert_eq!(simulation.published(&indices, "closes", "").await, expected, "{}", case.display());
    simulation.installation.run("verify");
}

#[tokio::test]
#[ignore = "needs the folders of cases, separated by spaces, in CASES"]
async fn the_ledger_gives_the_expected_closes() {
    let cases = std::env::var("CASES").unwrap();
    let cases =
        Vec::from_iter(cases.split(' ').map(Path::new).filter(|case| case.join("expected-closes.csv").exists()));
    assert!(!cases.is_empty());
    for case in cases {
        check(case).await;
    }
}
