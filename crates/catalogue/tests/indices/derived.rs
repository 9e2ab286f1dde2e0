//! Tests of the derived methods on instruments, of two rates for an exchange rate, and of mistakes in their
//! definitions.

use engine::{Facts, Outcome, Stamp, Terms};
use indexledger_catalogue::Catalogue;

use crate::scenario::{BUILT_IN, Scenario, index_with, mistake_in};

const ALLIANZ: &str = "DE0008404005.XETR";

fn file(rules: &str) -> String {
    index_with(&format!("start_value = 1000; rounding.decimals = 2; {rules}"))
}

fn index(rules: &str, data: &str) -> Scenario {
    Scenario::new(&file(rules), "2024-03-08").given(data)
}

#[test]
fn a_decrement_deducts_percent_points_and_a_rate_for_each_calendar_day() {
    let data = "03-08 fix 100; 03-08 ESTR rate 7.3; 03-11 fix 101";
    index("decrement = { underlying = 'XAGUSD', percent = 3.65 }", data).gives("03-11 close 1009.70");
    index("decrement = { underlying = 'XAGUSD', points = 365 }", data).gives("03-11 close 1007.00");
    index("decrement = { underlying = 'XAGUSD', rate = 'ESTR' }", data).gives("03-11 close 1009.40");
}

#[test]
fn a_close_that_rounds_to_zero_ends_a_derived_index() {
    index("decrement = { underlying = 'XAGUSD', points = 200000 }", "03-08..03-12 fix 100")
        .gives("03-11 terminated; 03-11 close 0.00");
}

#[test]
fn a_missing_fixing_is_replaced_by_the_last_tick() {
    index("decrement = { underlying = 'XAGUSD', points = 0 }", "03-08 fix 100; 03-11 10:00 tick 102")
        .gives("03-11 10:00 level 1020.00; 03-11 warning missing_fixing; 03-11 close 1020.00 fallback");
}

#[test]
fn a_derived_index_follows_the_price_of_a_share_through_a_split() {
    let data = "03-08 fix 100; 03-11 split 4; 03-11 fix 25; 03-12 dividend 1; 03-12 fix 24";
    index(&format!("decrement = {{ underlying = '{ALLIANZ}', points = 0 }}"), data)
        .gives("03-11 corporate_action; 03-11 close 1000.00; 03-12 close 960.00");
}

/// Returns the exposure of each day after the start. The price moves by 2% in logarithms up to then, and later by 1%.
fn exposures(more_rules: &str) -> Vec<String> {
    let rules = "underlying = 'XAGUSD', target = 10, windows = [2], lag = 1, rate = 'ESTR'";
    let data = "03-06 fix 100; 03-07 fix 102.020134002676; 03-08 fix 100; 03-08 rate 0
                03-11 fix 101.005016708417; 03-12 fix 100; 03-13 fix 100";
    let outputs = index(&format!("volatility_target = {{ {rules}{more_rules} }}"), data).outputs();
    let exposures = outputs.into_iter().filter_map(|output| match output.outcome {
        Outcome::Level(engine::Level { terms: Terms::VolatilityTarget(terms), .. }) => Some(terms.exposure.value),
        _ => None,
    });
    exposures.map(|exposure| exposure.round_dp(4).normalize().to_string()).collect()
}

#[test]
fn the_exposure_follows_windows_or_exponential_weights_within_its_limits_and_its_band() {
    // 0.1 / sqrt(252 * variance), with variances of 0.0004, 0.00025 and 0.0001.
    assert_eq!(exposures(""), ["0.315", "0.3984", "0.6299"]);
    // The variances are 0.0004, 0.00037 and 0.000343.
    assert_eq!(exposures(", decays = [0.5, 0.9]"), ["0.315", "0.3275", "0.3401"]);
    assert_eq!(exposures(", band = 10"), ["0.315", "0.315", "0.6299"]);
    assert_eq!(exposures(", min_exposure = 35, max_exposure = 50"), ["0.35", "0.3984", "0.5"]);
}

#[test]
fn a_volatility_target_says_how_much_history_it_needs() {
    let rules = "volatility_target = { underlying = 'XAGUSD', target = 10, windows = [5], lag = 2, rate = 'ESTR' }";
    let fault = index(rules, "03-01..03-08 fix 100").calculate(&mut Vec::new()).unwrap_err();
    assert!(fault.to_string().starts_with("the volatility needs 7 closes of XAGUSD"), "{fault}");
}

#[test]
fn a_blend_converts_a_component_at_a_rate_that_is_quoted_either_way_round() {
    let data = |id| format!("03-08..03-11 {id} fix 100; 03-08 EURUSD fix 1; 03-11 EURUSD fix 1.25");
    index("blend.components = [{ underlying = 'XAGUSD', weight = 100 }]", &data("XAGUSD")).gives("03-11 close 800.00");
    let in_dollars = file(&format!("blend.components = [{{ underlying = '{ALLIANZ}', weight = 100, fx = 'EURUSD' }}]"));
    let in_dollars = in_dollars.replace("currency = 'EUR'", "currency = 'USD'");
    Scenario::new(&in_dollars, "2024-03-08").given(&data(ALLIANZ)).gives("03-11 close 1250.00");
}

#[test]
fn a_factor_index_on_an_exchange_rate_accrues_the_rates_of_both_currencies() {
    let rules = "factor = { underlying = 'EURUSD', leverage = 5, fixing.time = '17:00', carry.rate = 'SOFR' }";
    let with_both = rules.replace(" }", ", carry.base_currency_rate = 'ESTR' }");
    let data = "03-08..03-11 fix 1.1; 03-08 SOFR rate 4.5; 03-08 ESTR rate 3";
    index(rules, data).gives("03-11 close 998.50");
    index(&with_both, data).gives("03-11 close 999.75");

    let cautions = |rules: &str| Catalogue::parse(&file(rules)).unwrap().indices[0].cautions(BUILT_IN.latest());
    assert!(cautions(rules)[0].contains("only one of the two currencies"));
    assert_eq!(
        cautions(&with_both),
        ["TEST is in EUR, and follows the return of EURUSD in USD. It does not convert that return"]
    );
}

#[test]
fn a_chain_of_any_depth_is_ordered_with_parents_first() {
    let child = |number| {
        file(&format!("decrement = {{ underlying = 'X{}', points = 0 }}", number + 1))
            .replace("TEST", &format!("X{number}"))
    };
    let text = Vec::from_iter((0..300).map(child)).join("\n").replace("X300", "XAGUSD");
    let catalogue = Catalogue::parse(&text).unwrap();
    catalogue.check(&BUILT_IN).unwrap();
    let mut facts = Facts::clone(&BUILT_IN);
    catalogue.add_to(&mut facts, Stamp::default());
    let order = facts.latest().with_ancestors(["X0".parse().unwrap()]);
    assert!(order.iter().map(ToString::to_string).eq((0..300).rev().map(|number| format!("X{number}"))));
    assert_eq!(engine::Graph::new(facts.latest()).depth(order[299]), 299);
}

#[test]
fn mistakes_name_their_field_and_their_remedy() {
    let on = |parent: &str| file(&format!("decrement = {{ underlying = '{parent}', points = 1 }}"));
    let with_parent = |parent: String| format!("{}\n{}", on("P"), parent.replace("id = 'TEST'", "id = 'P'"));
    let hedge = |rest: &str| file(&format!("hedge = {{ currencies = [{{ spot = 'EURUSD', forward = 'EURUSD'{rest} }}"));
    for (text, expected) in [
        (with_parent(on("TEST")), "the index would depend on itself: TEST -> P -> TEST"),
        (on("TEST"), "the index would depend on itself: TEST -> TEST"),
        (on("NOTHING"), "decrement.underlying: unknown instrument NOTHING"),
        (
            with_parent(on("XAGUSD").replace("2024-03-04", "2024-03-05")),
            "P starts on 2024-03-05, and is needed from 2024-03-04",
        ),
        (
            with_parent(on("XAGUSD").replace("Europe/Berlin", "America/Los_Angeles")),
            "P closes after midnight in Europe/Berlin",
        ),
        (
            with_parent(index_with("rounding.decimals = 2; cash = { rate = 'ESTR', average_days = 3 }")),
            "P publishes a rate",
        ),
        (file("decrement.underlying = 'XAGUSD'"), "give `percent`, `points` or `rate`"),
        (file("blend.components = []"), "blend.components: list 1 to 100 components"),
        (file("blend = { components = [], rebalance = 'weekly' }"), "\"daily\", or a table"),
        (hedge(", weight = 50 }], underlying = 'XAGUSD'"), "XAGUSD is in USD: convert it into EUR first"),
        (hedge(&format!(" }}], underlying = '{ALLIANZ}'")), "has no members from which to take one"),
    ] {
        assert!(mistake_in(&text).contains(expected), "{}", mistake_in(&text));
    }
}
