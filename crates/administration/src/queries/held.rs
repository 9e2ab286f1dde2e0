//! The closes that are held for review, with the prices that moved them. Only staff may see them.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use engine::{Exact, IndexId, InstrumentId, Outcome, Position, Ties, View, previous_price};
use ledger::read;
use record::{Determined, Topic, change_percent};
use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use crate::{Result, store::published::frontiers};

const MAX_CONTRIBUTORS: usize = 5;

/// A close that is held until the committee has reviewed it.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct HeldClose {
    pub index: String,
    pub family: String,
    pub date: NaiveDate,
    /// The value that a release would publish.
    pub provisional: Decimal,
    /// The previous close, adjusted for any split of the level.
    pub previous: Option<Decimal>,
    pub change_percent: Option<Decimal>,
    /// The reasons why the close is held, in words.
    pub causes: Vec<String>,
    /// The prices and exchange rates that moved the close most, the largest effect first.
    pub contributors: Vec<Contributor>,
    /// The next open of the index. From then on, levels and restrikes build on the held close.
    pub next_open: Option<DateTime<Utc>>,
    /// The position of the `close_held` event, which has the terms of the calculation.
    pub position: Position,
}

/// One price or exchange rate in a held close.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Contributor {
    pub instrument: String,
    pub price: Decimal,
    /// The instrument's last fixing before that day, adjusted for any corporate action since.
    pub previous_price: Decimal,
    pub change_percent: Decimal,
    /// How many points lower the close would be at the previous price.
    pub points: Decimal,
}

impl Reader {
    /// Returns the held closes of some indices, by index and then by date.
    pub async fn held_closes(&self, indices: &[IndexId]) -> Result<Vec<HeldClose>> {
        let ledger_state = self.state.ledger_state();
        let mut connection = self.store.reader(self.news).await?;
        let mut closes = Vec::new();
        for (index, frontier) in frontiers(&mut connection, ledger_state, indices.to_vec()).await? {
            let Some((first, last)) = frontier.held else { continue };
            let definition = self.state.view().definition(index)?.value;
            let days = self.state.view().fixes_at(definition, first).date_naive()..=NaiveDate::MAX;
            let mut streams = read::daily_streams(&mut connection, Topic::Levels, [index], days).await?;
            streams.retain(|end| ledger_state.is_in_force(end.stream));
            // Each restatement that changes a held close records it again.
            let mut newest = BTreeMap::new();
            for envelope in read::of_kinds(&mut connection, &streams, &[record::CLOSE_HELD]).await? {
                if let Determined { date, run, outcome: Outcome::CloseHeld(held), .. } = Determined::decode(&envelope)?
                {
                    newest.insert((date, run), (envelope.position, held));
                }
            }
            let by_date = BTreeMap::from_iter(newest.into_iter().map(|((date, _), found)| (date, found)));
            closes.extend(by_date.range(first..=last).map(|(&date, (position, held))| HeldClose {
                index: index.to_string(),
                family: definition.family.clone(),
                date,
                provisional: held.level.value,
                previous: held.previous,
                change_percent: change_percent(held.previous, Some(held.level.value)),
                causes: held.causes.iter().map(ToString::to_string).collect(),
                contributors: contributors(self.state.view(), definition.rate_base(), date, held),
                next_open: self.state.next_open(index, date),
                position: *position,
            }));
        }
        Ok(closes)
    }
}

fn contributors(
    view: View<'_>,
    rate_base: engine::Currency,
    date: NaiveDate,
    held: &engine::HeldClose,
) -> Vec<Contributor> {
    let describe = |(instrument, (price, exposure)): (InstrumentId, (Exact, Exposure))| {
        let (_, previous) = previous_price(view, instrument, date)?;
        let growth = price.clone().over(&previous).ok()?;
        let points = match exposure {
            Exposure::Holding(points) => points.clone() - points.over(&growth).ok()?,
            Exposure::Currency(points) => points.clone() - points * &growth,
            Exposure::Whole => Exact::from(held.level.value) - held.previous?,
        };
        let shown = |value: Exact, decimals| value.round(decimals, Ties::AwayFromZero).ok();
        Some(Contributor {
            instrument: instrument.to_string(),
            price: shown(price, 6)?.normalize(),
            previous_price: shown(previous, 6)?.normalize(),
            change_percent: shown((growth - 1) * 100, 2)?,
            points: shown(points, held.level.value.scale())?,
        })
    };
    let mut all = Vec::from_iter(exposures(rate_base, &held.level).into_iter().flatten().filter_map(describe));
    all.retain(|contributor| !contributor.change_percent.is_zero());
    all.sort_by_key(|contributor| std::cmp::Reverse(contributor.points.abs()));
    all.truncate(MAX_CONTRIBUTORS);
    all
}

/// How much of a close depends on one price.
enum Exposure {
    /// The index points that are proportional to the price.
    Holding(Exact),
    /// The index points that are inversely proportional to the exchange rate.
    Currency(Exact),
    /// The index follows this one price.
    Whole,
}

/// Returns each price and exchange rate of a close, with the part of the close that depends on it.
fn exposures(rate_base: engine::Currency, close: &engine::Level) -> Option<BTreeMap<InstrumentId, (Exact, Exposure)>> {
    let Some(holdings) = close.terms.holdings() else {
        let prices = close.terms.prices().into_iter();
        return Some(prices.map(|(instrument, price)| (instrument, (price.value.into(), Exposure::Whole))).collect());
    };
    let points_for_value = Exact::from(close.value).over(holdings.value().ok()?).ok()?;
    let mut exposures = BTreeMap::new();
    let mut by_rate = BTreeMap::new();
    for member in holdings.members {
        let points = member.value().ok()? * &points_for_value;
        if let Some(rate) = member.fx {
            let (_, total) = by_rate.entry(rate_base.pair(member.currency)).or_insert((rate.value, Exact::ZERO));
            *total = points.clone() + &*total;
        }
        exposures.insert(member.instrument, (member.price, Exposure::Holding(points)));
    }
    exposures
        .extend(by_rate.into_iter().map(|(pair, (rate, points))| (pair, (rate.into(), Exposure::Currency(points)))));
    Some(exposures)
}
