//! Back-tests: calculates the indices of a definition file as `calc` would, on recorded or uploaded prices. Nothing is
//! recorded.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
};

use catalogue::Catalogue;
use chrono::{DateTime, Days, NaiveDate, Utc};
use engine::{
    Calculation, Definition, Facts, IndexEvent, IndexId, InstrumentId, Observation, Outcome, Output, Position, Series,
    Stamp, State, Tick, TimeOfDay, View, Warning,
};
use ledger::read;
use market_data::{Options, Repeats, Source};
use record::Topic;
use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use crate::{
    Error, Result, decisions::new_definitions, error::invalid, progress::on_worker_thread, store::inputs::Window,
};

const MAX_INDICES: usize = 10;
const MAX_ROWS: usize = 500_000;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Backtest {
    pub index: String,
    pub name: String,
    /// Whether the level is a rate in percent, for which a return has no meaning.
    pub is_rate: bool,
    pub closes: Vec<BacktestClose>,
    pub events: Vec<BacktestEvent>,
    /// Each distinct warning, with the days on which it arose.
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct BacktestClose {
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    pub level: Decimal,
    /// `official`, or `fallback` if an earlier price replaced a missing one.
    pub status: &'static str,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct BacktestEvent {
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    pub event: &'static str,
    pub summary: String,
    #[serde(skip)]
    pub details: IndexEvent,
}

/// The inputs of a back-test: a copy of the ledger's facts, overlaid with the given definitions and files.
struct Scenario {
    facts: Facts,
    /// The stamp of the fact that was added last. Added facts get positions beyond the head of the log.
    next: Stamp,
    /// The ticks from the files, by UTC day.
    ticks: BTreeMap<NaiveDate, Vec<(Position, Tick)>>,
    /// The instruments that have prices in the files. Their recorded ticks are ignored.
    priced: BTreeSet<InstrumentId>,
    /// The last day with a price in the files.
    last_day: Option<NaiveDate>,
}

impl Reader {
    /// Back-tests the indices in `definition`. A value in the files replaces the recorded value for the same day.
    ///
    /// The test ends on `to`. The default is the day of the last price in the files, or else the last day before today
    /// with a recorded price.
    pub async fn backtest(
        &self,
        definition: &str,
        files: Vec<(Source, Options)>,
        to: Option<NaiveDate>,
    ) -> Result<Vec<Backtest>> {
        let _permit = self.store.computation_permit().await;
        let reader = self.clone();
        let definition = definition.to_owned();
        on_worker_thread(async move { reader.run_backtest(&definition, &files, to).await }).await
    }

    async fn run_backtest(
        &self,
        definition: &str,
        files: &[(Source, Options)],
        to: Option<NaiveDate>,
    ) -> Result<Vec<Backtest>> {
        let catalogue = new_definitions(&self.state, definition)?;
        let indices = Vec::from_iter(catalogue.indices.iter().map(|index| index.id));
        if !(1..=MAX_INDICES).contains(&indices.len()) {
            return Err(invalid(format!("a back-test takes 1 to {MAX_INDICES} indices")));
        }
        let scenario = Scenario::new(self, catalogue, files)?;
        let view = scenario.facts.latest();
        let parents = view.ancestors_of(indices.iter().copied());
        let mut updates = BTreeMap::new();
        let mut last_days = BTreeMap::new();
        let mut results = BTreeMap::new();
        for index in view.with_ancestors(indices.iter().copied()) {
            let mut calculation = Calculation::start(view, index)?;
            calculation.collect_updates(parents.contains(&index));
            for of_parent in view.parents_of(index).iter().filter_map(|parent| updates.get(parent)) {
                calculation.receive_updates(Vec::clone(of_parent));
            }
            let outputs =
                self.calculate(&scenario, index, &mut calculation, &mut last_days, to).await.map_err(|error| {
                    match error {
                        Error::Invalid(cause) => invalid(format!("cannot calculate {index}: {cause}")),
                        other => other,
                    }
                })?;
            updates.insert(index, calculation.take_updates());
            results.insert(index, Backtest::new(view.definition(index)?.value, outputs));
        }
        Ok(indices.iter().filter_map(|index| results.remove(index)).collect())
    }

    async fn calculate(
        &self,
        scenario: &Scenario,
        index: IndexId,
        calculation: &mut Calculation,
        last_days: &mut BTreeMap<IndexId, NaiveDate>,
        to: Option<NaiveDate>,
    ) -> Result<Vec<Output>> {
        let view = scenario.facts.latest();
        let ledger_state = self.state.ledger_state();
        let definition = view.definition(index)?.value;
        let inputs = view.inputs_of(index);
        let yesterday = self.store.now().date_naive() - Days::new(1);
        let first_day = State::first_day(definition);
        let mut connection = self.connection().await?;
        let recorded = Vec::from_iter(inputs.difference(&scenario.priced).copied());
        let mut streams = BTreeMap::<NaiveDate, Vec<_>>::new();
        for end in read::daily_streams(&mut connection, Topic::Ticks, recorded, first_day..=NaiveDate::MAX).await? {
            streams.entry(end.stream.day.unwrap_or(first_day)).or_default().push(end);
        }
        let last_recorded = last_value(view, definition, &inputs).max(streams.keys().next_back().copied());
        // A child ends where the first of its parents does.
        let of_parents = view.parents_of(index).into_iter().filter_map(|parent| last_days.get(&parent).copied()).min();
        let last_recorded = of_parents.or(last_recorded);
        let to = to.or(scenario.last_day).or(last_recorded.map(|day| day.min(yesterday)));
        let to = to.filter(|to| *to >= definition.start_date).ok_or_else(|| {
            invalid(format!(
                "it has no prices from its start, {}: upload some, or move the start",
                definition.start_date
            ))
        })?;
        last_days.insert(index, to);
        let ends = TimeOfDay::END.on(to, definition.time_zone);

        let mut outputs = Vec::new();
        for day in first_day.iter_days().take_while(|day| *day <= ends.date_naive()) {
            tokio::task::coop::consume_budget().await;
            let of_day = streams.remove(&day).unwrap_or_default();
            let recorded = Window::through(self.head).ticks(&mut connection, ledger_state, &of_day).await?;
            let given =
                scenario.ticks.get(&day).into_iter().flatten().filter(|(_, tick)| inputs.contains(&tick.instrument));
            let mut ticks = Vec::from_iter(recorded.iter().map(|own| (own.position, own.tick)).chain(given.copied()));
            ticks.retain(|(position, tick)| tick.time < ends && view.disregarding(tick, *position).is_none());
            ticks.sort_by_key(|(_, tick)| tick.time);
            for (position, tick) in ticks {
                calculation.advance(view, tick.time, &mut outputs)?;
                match calculation.unit_error(view, &tick) {
                    Some(warning) => {
                        outputs.push(Output { time: tick.time, date: day, outcome: Outcome::Warning(warning) })
                    }
                    None => _ = calculation.tick(view, &tick, position, &mut outputs)?,
                }
            }
        }
        calculation.finish_day(view, to, &mut outputs)?;
        Ok(outputs)
    }
}

/// Returns the last day on which an input has a fixing or, for an index that needs no prices, a rate.
fn last_value(view: View<'_>, definition: &Definition, inputs: &BTreeSet<InstrumentId>) -> Option<NaiveDate> {
    let rules = definition.rules();
    let counted = inputs.iter().filter(|&&input| !rules.has_prices() || Some(input) != rules.rate());
    counted.filter_map(|&input| Some(view.values_back_from(input, NaiveDate::MAX).next()?.0)).max()
}

impl Scenario {
    fn new(reader: &Reader, catalogue: Catalogue, files: &[(Source, Options)]) -> Result<Self> {
        let needs_prices = catalogue.indices.iter().any(|index| index.rules().has_prices());
        let mut scenario = Self {
            facts: Facts::clone(&reader.state.ledger_state().facts),
            next: Stamp { position: reader.head, recorded_at: reader.store.now() },
            ticks: BTreeMap::new(),
            priced: BTreeSet::new(),
            last_day: None,
        };
        let stamp = scenario.stamp();
        catalogue.add_to(&mut scenario.facts, stamp);
        let mut files = Vec::from_iter(files);
        files.sort_by_cached_key(|(source, options)| !market_data::introduces_instruments(source, options));
        let mut repeats = Repeats::default();
        let mut replaced = BTreeSet::new();
        let mut rows_left = MAX_ROWS;
        for (source, options) in files {
            let mut rows = Vec::new();
            let reading = market_data::read(source, options, scenario.facts.latest().instruments(), &mut |row| {
                rows.push(row);
                if rows.len() > rows_left { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
            let too_many = || invalid(format!("a back-test takes at most {MAX_ROWS} rows: use `indexledger calc`"));
            rows_left = rows_left.checked_sub(rows.len()).ok_or_else(too_many)?;
            for row in rows {
                if !matches!(row.observation, Observation::Tick(_)) && !repeats.is_new(source.name(), &row)? {
                    continue;
                }
                let stamp = scenario.stamp();
                match row.observation {
                    Observation::Tick(tick) => {
                        scenario.mark_priced(tick.instrument, tick.time.date_naive());
                        scenario.ticks.entry(tick.time.date_naive()).or_default().push((stamp.position, tick));
                        continue;
                    }
                    Observation::Fixing(fixing) => scenario.mark_priced(fixing.instrument, fixing.date),
                    Observation::Rate(rate) if !needs_prices => scenario.mark_priced(rate.instrument, rate.date),
                    Observation::Action(engine::Action { instrument, ex_date, terms })
                        if replaced.insert((instrument, ex_date, terms.kind())) =>
                    {
                        scenario.facts.cancel_actions(stamp, instrument, ex_date, terms.kind());
                    }
                    Observation::Constituent(ref constituent) => {
                        let checked = scenario.facts.latest().check_constituent(constituent);
                        checked.map_err(|cause| invalid(format!("{}, line {}: {cause}", source.name(), row.line)))?;
                    }
                    _ => {}
                }
                scenario.facts.observe(stamp, row.observation);
            }
            repeats.end_source(&reading)?;
        }
        Ok(scenario)
    }

    fn stamp(&mut self) -> Stamp {
        self.next.position += 1;
        self.next
    }

    fn mark_priced(&mut self, instrument: InstrumentId, date: NaiveDate) {
        self.priced.insert(instrument);
        self.last_day = self.last_day.max(Some(date));
    }
}

impl Backtest {
    fn new(definition: &Definition, outputs: Vec<Output>) -> Self {
        let mut closes = Vec::new();
        let mut events = Vec::new();
        let mut warnings = BTreeMap::<String, BTreeSet<NaiveDate>>::new();
        for Output { time, date, outcome } in outputs {
            match outcome {
                Outcome::Level(level) if level.series == Series::Close => {
                    closes.push(BacktestClose { date, time, level: level.value, status: level.status.into() });
                }
                Outcome::Event(details) => {
                    events.push(BacktestEvent {
                        date,
                        time,
                        event: details.name(),
                        summary: details.to_string(),
                        details,
                    });
                }
                Outcome::Warning(warning) => _ = warnings.entry(kind_of(&warning)).or_default().insert(date),
                Outcome::Level(_) | Outcome::Unused(_) | Outcome::DayEnded(_) | Outcome::CloseHeld(_) => {}
            }
        }
        let warnings = warnings.into_iter().filter_map(|(warning, dates)| {
            Some(match (dates.first()?, dates.last()?) {
                (first, last) if first == last => format!("{warning} (on {first})"),
                (first, last) => format!("{warning} (on {} days from {first} to {last})", dates.len()),
            })
        });
        Self {
            index: definition.id.to_string(),
            name: definition.name.clone(),
            is_rate: definition.rules().publishes_rate(),
            closes,
            events,
            warnings: warnings.collect(),
        }
    }
}

/// Returns a warning's text without the details of the single occurrence, so that repeats can be grouped.
fn kind_of(warning: &Warning) -> String {
    match warning {
        Warning::UnitError { instrument, .. } => format!("{instrument} ticks that look like another unit are not used"),
        Warning::MissingRate { instrument, .. } => format!("a {instrument} rate is missing: an earlier one stands in"),
        other => other.to_string(),
    }
}
