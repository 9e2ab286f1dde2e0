//! Compares recalculated days with what stands published.

use std::collections::BTreeMap;

use chrono::{DateTime, Days, NaiveDate, Utc};
use engine::{IndexId, Outcome, Output, Position, Series, Time, midnight};
use ledger::signed;
use record::{CloseChange, DatedEvent, Impact, IndexImpact, Run, basis_points};
use rust_decimal::Decimal;
use serde::Serialize;
use sqlx::PgConnection;
use utoipa::ToSchema;

use crate::Result;

/// A level that changes, appears or vanishes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct LevelChange {
    pub index: String,
    pub series: String,
    pub date: NaiveDate,
    pub time: DateTime<Utc>,
    pub old: Option<Decimal>,
    pub new: Option<Decimal>,
    pub basis_points: Option<Decimal>,
}

impl LevelChange {
    pub(crate) fn new(
        index: String,
        series: String,
        date: NaiveDate,
        time: Time,
        old: Option<&str>,
        new: Option<&str>,
    ) -> Self {
        let [old, new] = [old, new].map(|value| value?.parse().ok());
        Self { index, series, date, time, old, new, basis_points: basis_points(old, new) }
    }
}

/// A level's value and status, or an event's name.
type Item = (String, String);
/// By index, series (`event` for events), time and date.
type Items = BTreeMap<(String, String, Time, NaiveDate), Vec<Item>>;

pub(crate) struct Comparison {
    /// Each index with the first day of its new run.
    runs: Vec<(IndexId, NaiveDate)>,
    /// What was published up to this position is the old.
    base: Position,
    impacts: BTreeMap<String, IndexImpact>,
}

impl Comparison {
    pub fn new(runs: &[Run], base: Position) -> Self {
        let runs: Vec<_> = runs.iter().map(|run| (run.started.plan.index, run.started.plan.from)).collect();
        Self {
            impacts: runs.iter().map(|&(index, _)| (index.to_string(), IndexImpact::none(index))).collect(),
            runs,
            base,
        }
    }

    /// Adds one UTC day to the impact, and returns its changed levels.
    pub async fn add_day(
        &mut self,
        connection: &mut PgConnection,
        day: NaiveDate,
        determined: &[(Run, Vec<Output>)],
    ) -> Result<Vec<LevelChange>> {
        let (mut old, mut new) = (self.published(connection, day).await?, Items::new());
        for (run, Output { time, date, outcome }) in
            determined.iter().flat_map(|(run, outputs)| outputs.iter().map(move |output| (run, output)))
        {
            let (series, item) = match outcome {
                Outcome::Level(level) if level.series != Series::Strategy => {
                    (level.series.into(), (level.value.to_string(), <&str>::from(level.status).to_owned()))
                }
                Outcome::Event(event) => ("event", (event.name().to_owned(), String::new())),
                _ => continue,
            };
            new.entry((run.started.plan.index.to_string(), series.to_owned(), *time, *date)).or_default().push(item);
        }
        for key in old.keys() {
            new.entry(key.clone()).or_default();
        }
        let mut changes = Vec::new();
        for (key, new) in new {
            let (old, (index, series, time, date)) = (old.remove(&key).unwrap_or_default(), key);
            let Some(impact) = self.impacts.get_mut(&index) else { continue };
            if series == "event" {
                old.into_iter().for_each(|(event, _)| {
                    count(DatedEvent { date, event }, &mut impact.events_vanishing, &mut impact.events_appearing)
                });
                new.into_iter().for_each(|(event, _)| {
                    count(DatedEvent { date, event }, &mut impact.events_appearing, &mut impact.events_vanishing)
                });
                continue;
            }
            impact.through = impact.through.max((series == "close").then_some(date));
            if old != new {
                let [old, new] = [&old, &new].map(|items| items.last().map(|(value, _)| value.as_str()));
                let change = LevelChange::new(index, series, date, time, old, new);
                match change.series.as_str() {
                    "close" => impact.closes.push(CloseChange {
                        date,
                        old: change.old,
                        new: change.new,
                        basis_points: change.basis_points,
                    }),
                    _ => impact.intraday_levels += 1,
                }
                changes.push(change);
            }
        }
        Ok(changes)
    }

    pub fn finish(self) -> Impact {
        let mut indices = Vec::from_iter(self.impacts.into_values());
        for impact in &mut indices {
            impact.events_appearing.sort();
            impact.events_vanishing.sort();
        }
        Impact { indices }
    }

    async fn published(&self, connection: &mut PgConnection, day: NaiveDate) -> Result<Items> {
        let indices =
            Vec::from_iter(self.runs.iter().filter(|(_, from)| *from <= day).map(|(index, _)| index.as_str()));
        let query = "SELECT * FROM (
                         SELECT index_id, series, time, date, value, status, position, superseded_by
                         FROM unnest($1::text[]) wanted, unnest(ARRAY['close', 'intraday', 'restrike']) kind,
                              LATERAL (SELECT * FROM levels WHERE index_id = wanted AND series = kind AND time >= $2 AND time < $3 OFFSET 0) found
                         UNION ALL
                         SELECT index_id, 'event', time, date, event, '', position, superseded_by
                         FROM index_events WHERE index_id = ANY($1) AND time >= $2 AND time < $3
                     ) published WHERE position + 0 <= $4 AND coalesce(superseded_by > $4, true) ORDER BY position + 0";
        let query = sqlx::query_as(query)
            .bind(indices)
            .bind(midnight(day))
            .bind(midnight(day + Days::new(1)))
            .bind(signed(self.base));
        let rows: Vec<(String, String, Time, NaiveDate, String, String)> = query.fetch_all(connection).await?;
        let mut items = Items::new();
        for (index, series, time, date, value, status) in rows {
            items.entry((index, series, time, date)).or_default().push((value, status));
        }
        Ok(items)
    }
}

/// An event that both vanishes and appears on one date has merely stayed.
fn count(event: DatedEvent, own: &mut Vec<DatedEvent>, opposite: &mut Vec<DatedEvent>) {
    match opposite.iter().position(|other| *other == event) {
        Some(place) => drop(opposite.swap_remove(place)),
        None => own.push(event),
    }
}
