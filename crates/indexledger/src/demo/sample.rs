//! Builds the demo's sample history, with the same commands and decisions as a real ledger uses.

use administration::{Administration, NewEntry};
use anyhow::Result;
use catalogue::Catalogue;
use chrono::{Days, NaiveDate};
use engine::{Definition, IndexId, TimeOfDay};
use record::{Decision, Number, Register};
use rust_decimal::dec;
use serde_json::Value;

use super::{People, market::Market};
use crate::progress::Bar;

/// The length of the sample history. It covers a monthly review and the split that follows it.
const HISTORY: Days = Days::new(75);
const CALENDAR: &str = "DEMO";
/// The day on which the examples start. One that starts later does so in the demo too, by as many days.
const EXAMPLES_START: NaiveDate = NaiveDate::from_ymd_opt(2024, 3, 4).unwrap();
/// The example definitions, which cover each method that no built-in index uses.
const EXAMPLES: [&str; 3] = [
    include_str!("../../../../examples/derived.toml"),
    include_str!("../../../../examples/overnight.toml"),
    include_str!("../../../../examples/equity.toml"),
];

/// Runs the remaining steps of the set-up, and returns the market to feed from. Returns `None`, and changes nothing, if
/// the ledger holds data other than the demo's.
pub async fn set_up(ledger: &Administration, people: &People) -> Result<Option<Market>> {
    let state = ledger.snapshot().state;
    let today = ledger.now().date_naive();
    if state.view().calendar(CALENDAR.parse()?).is_err() {
        let has_prices = state
            .view()
            .instruments()
            .iter()
            .any(|instrument| state.view().values_back_from(instrument.id, NaiveDate::MAX).next().is_some());
        if has_prices || !state.ledger_state().runs.is_empty() {
            return Ok(None);
        }
        let definition = round_the_clock(today - HISTORY)?;
        decide(
            ledger,
            people,
            Decision::RegisterIndex { definition },
            "The demo runs every index round the clock, from a recent start.",
        )
        .await?;
    }
    let state = ledger.snapshot().state;
    let market = Market::new(&state)?;
    let waiting = Vec::from_iter(state.view().families().into_iter().filter(|family| {
        state
            .view()
            .family(family)
            .is_ok_and(|indices| indices.iter().all(|&index| state.ledger_state().launched_at(index).is_none()))
    }));
    if waiting.is_empty() || !state.registers.entries.is_empty() {
        return Ok(Some(market));
    }
    let bar = Bar::new("Generating sample history");
    ledger.import(people["feed"], &market.history(ledger.now()), false, &|_, _| {}).await?;
    let indices: Vec<IndexId> = waiting.iter().flat_map(|family| state.view().family(family)).flatten().collect();
    ledger.backfill(people["admin"], &indices, today - Days::new(1), &|done, total| bar.show(done, total)).await?;
    for family in waiting {
        let launch = Decision::LaunchIndex { index: None, family: Some(family.to_owned()), start_date: None };
        decide(ledger, people, launch, "The back-filled history has been reviewed.").await?;
    }
    add_committee_work(ledger, people, today).await?;
    Ok(Some(market))
}

async fn decide(ledger: &Administration, people: &People, decision: Decision, reason: &str) -> Result<()> {
    let proposal = ledger.propose(people["committee1"], decision, reason).await?;
    Ok(ledger.approve(people["committee2"], proposal.id, None, None).await.map(drop)?)
}

/// Returns a definition file of the built-in and example indices, changed to run all day, every day, from `start_date`.
fn round_the_clock(start_date: NaiveDate) -> Result<String> {
    let calendar = CALENDAR.parse()?;
    let mut indices = Vec::new();
    let mut definitions = Catalogue::built_in().indices;
    definitions.iter_mut().for_each(|index| index.start_date = EXAMPLES_START);
    let mut instruments = Vec::new();
    for example in EXAMPLES {
        let example = Catalogue::parse(example)?;
        definitions.extend(example.indices);
        instruments.extend(example.instruments);
    }
    for index in definitions {
        let start_date = start_date + (index.start_date - EXAMPLES_START);
        let table = index.rules().name();
        let index = Definition { start_date, calendar, opens: TimeOfDay::START, closes: TimeOfDay::END, ..index };
        let mut index = serde_json::to_value(index)?;
        index[table] = without(index[table].take(), &|key, _| key == "calendar");
        indices.push(index);
    }
    let from = start_date - Days::new(400);
    let to = start_date + Days::new(3650);
    let calendar = engine::Calendar {
        id: calendar,
        from,
        to,
        provisional_from: None,
        weekends_open: true,
        closed: [].into(),
        open: [].into(),
        time_zone: None,
        early_closes: [].into(),
    };
    let file = serde_json::json!({ "calendar": [calendar], "instrument": instruments, "index": indices });
    Ok(toml::to_string(&without(file, &|_, value| value.is_null()))?)
}

/// Removes the object fields for which `is_unwanted` holds, at any depth.
fn without(value: Value, is_unwanted: &impl Fn(&str, &Value) -> bool) -> Value {
    match value {
        Value::Object(fields) => {
            let wanted = fields.into_iter().filter(|(key, value)| !is_unwanted(key, value));
            wanted.map(|(key, value)| (key, without(value, is_unwanted))).collect()
        }
        Value::Array(items) => items.into_iter().map(|item| without(item, is_unwanted)).collect(),
        other => other,
    }
}

/// Adds a restatement, a proposal that awaits approval, a public family and a benchmark statement.
async fn add_committee_work(ledger: &Administration, people: &People, today: NaiveDate) -> Result<()> {
    let state = ledger.snapshot().state;
    let correction = |instrument: &str, days_ago, factor| -> Result<Decision> {
        let date = today - Days::new(days_ago);
        let recorded = state.view().value(instrument.parse()?, date).map_or(dec!(1), |fixing| fixing.value);
        let price = Number(rust_decimal::Decimal::round_dp(&(recorded * factor), 3));
        Ok(Decision::CorrectFixing { instrument: instrument.to_owned(), date, price })
    };
    decide(
        ledger,
        people,
        correction("XAGUSD", 6, dec!(1.012))?,
        "Sample: the vendor sent the previous day's fixing, and has corrected it.",
    )
    .await?;
    ledger
        .propose(
            people["committee2"],
            correction("XPDUSD", 3, dec!(0.99))?,
            "Sample: the last tick of the day was off the market.",
        )
        .await?;
    let publicity = Decision::MakePublic { index: None, family: Some("icf-silver".to_owned()), delay_minutes: 15 };
    decide(ledger, people, publicity, "Sample: the methodology promises levels and notices on a website.").await?;
    let statement = NewEntry {
        register: Register::Statements,
        title: "Sample benchmark statement".to_owned(),
        text: "This sample stands in for a benchmark statement. The indices of this demo are calculated from generated prices.".to_owned(),
        family: Some("icf-silver".to_owned()),
        index: None,
        due: None,
        attachments: Vec::new(),
    };
    Ok(ledger.add_register_entry(people["oversight"], statement).await.map(drop)?)
}
