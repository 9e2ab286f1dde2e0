//! A seeded property: in a random graph of indices, with corrections, restarts and late inputs, every close and every
//! restrike equals that of `calc`, and the ledger verifies. Set `SEEDS=100..200` to try other seeds.

use std::{collections::BTreeMap, fmt::Write};

use chrono::{Days, NaiveDate, TimeDelta};
use engine::{Time, midnight, timestamp};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;

use crate::support::{Simulation, date};

const START: &str = "2024-03-18";
/// The number of days that are over at the launch, and the number that run live. A month ends among the latter.
const DAYS: (u64, u64) = (8, 7);
/// The instruments that have ticks and fixings, with their first prices in ten-thousandths.
const PRICED: [(&str, i64); 6] =
    [("A", 1_000_000), ("U", 500_000), ("S1", 300_000), ("S2", 700_000), ("EURUSD", 11_000), ("FORWARD", 11_020)];

const ROOTS: &str = r#"
instrument = [
  { id = "A", kind = "spot", name = "A", currency = "EUR" },
  { id = "U", kind = "spot", name = "U", currency = "USD" },
  { id = "FORWARD", kind = "spot", name = "Forward", currency = "USD" },
]
calendar = [
  { id = "HOME", from = 2024-01-01, to = 2024-12-31, closed = [2024-03-29] },
  { id = "AWAY", from = 2024-01-01, to = 2024-12-31, closed = [2024-03-27], open = [2024-03-30] },
]
[defaults]
name = "Random"
family = "first"
currency = "EUR"
start_date = 2024-03-18
start_value = 1000
calendar = "HOME"
time_zone = "UTC"
opens = "09:00"
closes = "17:00"
cadence_seconds = 1200
rounding.decimals = 3
[[index]]
id = "NOON"
factor = { underlying = "A", leverage = 3, fixing.time = "12:00", restrike.threshold = 3, splits = { rule = "countdown", below = 1000, factor = 10, days = 6 } }
[[index]]
id = "DOLLAR"
currency = "USD"
calendar = "AWAY"
closes = "18:00"
factor = { underlying = "U", leverage = -2, fixing.time = "18:00", carry.rate = "ESTR" }
[[index]]
id = "SHARES"
divisor.weighting = "equal"
"#;
const MEMBERS: &str =
    "index,date,instrument,currency,member\nSHARES,2024-03-18,S1,EUR,yes\nSHARES,2024-03-18,S2,EUR,yes\n";

struct Index {
    id: String,
    is_in_dollars: bool,
    start: &'static str,
    /// Whether it is launched in the middle of a later day.
    is_launched_later: bool,
}

/// Returns a definition file of three roots and eight indices, each on earlier ones.
fn random_graph(random: &mut StdRng) -> (String, Vec<Index>) {
    let root =
        |id: &str| Index { id: id.to_owned(), is_in_dollars: id == "DOLLAR", start: START, is_launched_later: false };
    let mut indices = Vec::from(["NOON", "DOLLAR", "SHARES"].map(root));
    let mut file = ROOTS.to_owned();
    for number in 0..8 {
        let parents = Vec::from_iter(indices.sample(random, 2));
        let [parent, other] = [&parents[0].id, &parents[1].id];
        let mut start = parents[0].start.max(parents[1].start);
        let mut is_in_dollars = parents[0].is_in_dollars;
        let leverage = [-2, 2, 3].choose(random).unwrap();
        let rules = match random.random_range(0..7) {
            0 if start == START => {
                start = "2024-03-25";
                format!(
                    "volatility_target = {{ underlying = '{parent}', target = 20, windows = [2, 3], lag = 2, rate = 'ESTR' }}"
                )
            }
            1 if !is_in_dollars => {
                format!(
                    "hedge = {{ underlying = '{parent}', currencies = [{{ spot = 'EURUSD', forward = 'FORWARD', weight = 80 }}] }}"
                )
            }
            2 | 3 => {
                is_in_dollars = false;
                let own = *["", ", { underlying = 'A', weight = -20 }"].choose(random).unwrap();
                let components = format!(
                    "{{ underlying = '{parent}', weight = 70 }}, {{ underlying = '{other}', weight = 40 }}{own}"
                );
                format!("blend = {{ components = [{components}], rebalance = 'daily' }}")
            }
            4 | 5 => format!(
                "factor = {{ underlying = '{parent}', leverage = {leverage}, fixing.time = '17:00', restrike.threshold = 3 }}"
            ),
            _ => {
                format!("decrement = {{ underlying = '{parent}', percent = 5, rate = 'ESTR', chaining = 'unrounded' }}")
            }
        };
        let is_launched_later = parents.iter().any(|parent| parent.is_launched_later) || random.random_ratio(1, 6);
        _ = writeln!(
            file,
            "[[index]]\nid = 'CHILD-{number}'\nfamily = '{}'\ncurrency = '{}'\nstart_date = {start}\ncalendar = '{}'\nopens = '{}'\ncadence_seconds = {}\n{rules}",
            if is_launched_later { "later" } else { "first" },
            if is_in_dollars { "USD" } else { "EUR" },
            ["HOME", "AWAY"].choose(random).unwrap(),
            ["09:00", "10:00"].choose(random).unwrap(),
            [1200, 900].choose(random).unwrap(),
        );
        indices.push(Index { id: format!("CHILD-{number}"), is_in_dollars, start, is_launched_later });
    }
    (file, indices)
}

/// The generated market, with everything that it has sent so far.
struct Market {
    random: StdRng,
    prices: BTreeMap<&'static str, i64>,
    ticks: String,
    fixings: BTreeMap<(&'static str, NaiveDate), String>,
}

impl Market {
    fn next_price(&mut self, instrument: &'static str) -> String {
        let basis_points = if matches!(instrument, "EURUSD" | "FORWARD") { 20 } else { 130 };
        let price = self.prices.get_mut(instrument).unwrap();
        *price += *price * self.random.random_range(-basis_points..=basis_points) / 10_000;
        rust_decimal::Decimal::new(*price, 4).to_string()
    }

    /// Returns a file of ticks of a few instruments, all stamped `at`.
    fn ticks_at(&mut self, at: Time) -> String {
        let count = self.random.random_range(1..4);
        let mut rows = String::new();
        for (instrument, _) in Vec::from_iter(PRICED.sample(&mut self.random, count)) {
            _ = writeln!(rows, "{instrument},{},{}", timestamp(at), self.next_price(instrument));
        }
        self.ticks += &rows;
        format!("instrument,time,price\n{rows}")
    }

    fn fixing(&mut self, instrument: &'static str, day: NaiveDate) -> String {
        let price = self.next_price(instrument);
        self.fixings.insert((instrument, day), price.clone());
        format!("instrument,date,price\n{instrument},{day},{price}\n")
    }

    /// Returns the files of one day, each with the time at which it arrives. A fixing comes before its close, while the
    /// close waits, or too late, and a tick is sometimes too late as well.
    fn day(&mut self, day: NaiveDate) -> Vec<(Time, String)> {
        let at = |minutes: i64| midnight(day) + TimeDelta::minutes(minutes);
        let mut files = Vec::new();
        for slot in 0..27 {
            let after_cadence_time = *[0, 500, 1_500, 200_000].choose(&mut self.random).unwrap();
            let stamped = at(530 + 20 * slot + 10) + TimeDelta::milliseconds(after_cadence_time);
            let delay = if self.random.random_ratio(1, 60) { TimeDelta::hours(16) } else { TimeDelta::zero() };
            files.push((stamped + delay, self.ticks_at(stamped)));
        }
        for (instrument, _) in PRICED {
            let due =
                [("A", 720), ("U", 1080)].iter().find(|(own, _)| *own == instrument).map_or(1020, |(_, due)| *due);
            let minutes = *[-5, -5, -5, 0, 10, 10, 25, 45].choose(&mut self.random).unwrap();
            files.push((at(due + minutes), self.fixing(instrument, day)));
        }
        files
    }
}

async fn check(seed: u64) {
    let mut random = StdRng::seed_from_u64(seed);
    let (definition, indices) = random_graph(&mut random);
    let mut market = Market {
        random: StdRng::seed_from_u64(!seed),
        prices: PRICED.into(),
        ticks: String::new(),
        fixings: BTreeMap::new(),
    };
    let launch_day = date(START) + Days::new(DAYS.0);
    let last_day = launch_day + Days::new(DAYS.1 - 1);
    let days = || date(START).iter_days().take_while(|day| *day <= last_day);
    let rates = format!("instrument,date,rate\n{}", String::from_iter(days().map(|day| format!("ESTR,{day},3.9\n"))));
    let mut files = Vec::from_iter(days().flat_map(|day| market.day(day)));
    files.extend(
        days().map(|day| (midnight(day) + TimeDelta::hours(8), format!("instrument,date,rate\nESTR,{day},3.9\n"))),
    );
    files.sort_by_key(|(arrives, _)| *arrives);
    let live = files.split_off(files.partition_point(|(arrives, _)| *arrives < midnight(launch_day)));

    let mut simulation = Simulation::at(&format!("{launch_day}T00:30:00Z")).await;
    simulation.decide(json!({"kind": "register_index", "definition": definition})).await;
    for file in [MEMBERS].into_iter().chain(files.iter().map(|(_, file)| file.as_str())) {
        simulation.client("feed").submit(file).await.ok();
    }
    let backfilled = [indices.choose(&mut random).unwrap().id.parse().unwrap()];
    simulation.ledger().backfill(record::SYSTEM, &backfilled, launch_day - Days::new(1), &|_, _| {}).await.unwrap();
    simulation.decide(json!({"kind": "launch_index", "family": "first"})).await;

    let later_launch = random.random_range(0..live.len());
    for (number, (arrives, file)) in live.iter().enumerate() {
        match random.random_range(0..45) {
            0 => simulation = simulation.restart(*arrives).await,
            1..20 => simulation.pass(*arrives).await,
            _ => simulation.clock.set(*arrives),
        }
        simulation.client("feed").submit(file).await.ok();
        if number == later_launch && indices.iter().any(|index| index.is_launched_later) {
            simulation.decide(json!({"kind": "launch_index", "family": "later"})).await;
        }
        if random.random_ratio(1, 70) {
            let (instrument, _) = *PRICED.choose(&mut random).unwrap();
            let day = arrives.date_naive() - Days::new(random.random_range(1..4));
            market.fixing(instrument, day);
            let price = &market.fixings[&(instrument, day)];
            simulation
                .decide(json!({"kind": "correct_fixing", "instrument": instrument, "date": day, "price": price}))
                .await;
        }
    }
    let simulation = simulation.restart(midnight(last_day + Days::new(3)) + TimeDelta::hours(1)).await;
    while let Some(draft) = simulation.client("committee1").items("/v1/decisions?status=draft").await.first() {
        simulation.adopt_draft(draft).await;
    }

    let fixings = market.fixings.iter().map(|((instrument, day), price)| format!("{instrument},{day},{price}\n"));
    let installation = &simulation.installation;
    installation.write("graph.toml", &definition);
    installation.write("members.csv", MEMBERS);
    installation.write("rates.csv", rates);
    installation.write("ticks.csv", format!("instrument,time,price\n{}", market.ticks));
    installation.write("fixings.csv", format!("instrument,date,price\n{}", String::from_iter(fixings)));
    let ids = Vec::from_iter(indices.iter().map(|index| index.id.as_str()));
    for what in ["closes", "events"] {
        let arguments = format!(
            "calc --definition graph.toml --to {last_day} --show {what} members.csv rates.csv ticks.csv fixings.csv"
        );
        let calculated = installation.run(&arguments);
        let mut calculated = Vec::from_iter(calculated.lines().skip(1));
        calculated.sort_unstable();
        let published = simulation.published(&ids, what, &format!("to={last_day}")).await;
        let first_difference =
            published.iter().zip(&calculated).find(|(published, calculated)| published != *calculated);
        assert_eq!((first_difference, published.len()), (None, calculated.len()), "seed {seed}: {what}\n{definition}");
    }
    simulation.assert_verifies(&ids[ids.len() - 1..], Some("2024-03-28")).await;
}

#[tokio::test]
async fn the_ledger_agrees_with_calc_and_verifies() {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "0..4".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        println!("seed {seed}");
        check(seed).await;
    }
}
