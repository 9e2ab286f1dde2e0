//! What is derived on request rather than stored: the level at each tick, the next day's parameters, and holdings.

use std::cmp::Ordering;

use audit::explanation::Member;
use chrono::{DateTime, Days, NaiveDate, Utc};
use engine::{Calculation, Definition, Exact, IndexId, Life, Position, Ties, Time};
use ledger::{Connection, read};
use record::{Run, Stream, Ticks, Topic};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Reader;
use crate::{
    Error, Result,
    store::{
        inputs::ticks_of_days,
        published::{Frontier, frontiers, opening_of},
    },
};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct TickLevel {
    pub time: DateTime<Utc>,
    pub level: Decimal,
    pub status: &'static str,
}

/// What a factor index moves from on its next calculation day, after any split, roll or corporate action.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct NextDay {
    pub index: String,
    /// The day on which these apply.
    pub date: NaiveDate,
    pub instrument: String,
    pub base: Decimal,
    pub base_date: NaiveDate,
    pub reference_price: Decimal,
    pub barrier_price: Option<Decimal>,
    pub leverage: Decimal,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Moment {
    #[default]
    Close,
    /// At the next calculation day's open, after its corporate actions and any rebalance.
    NextOpen,
    /// As the coming rebalance would leave it at that day's prices. Only from its selection or reference day on.
    ProForma,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Composition {
    pub index: String,
    pub date: NaiveDate,
    pub at: Moment,
    /// Of a basket.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chaining_factor: Option<Decimal>,
    /// Of a divisor index: its level is the sum of the members' values, times any `conversion`, over this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub divisor: Option<Decimal>,
    /// Units of the index currency for one of that in which the members are valued, if the two differ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conversion: Option<Decimal>,
    pub members: Vec<Member>,
}

impl Reader {
    fn run_of(&self, index: IndexId, day: NaiveDate) -> Option<&Run> {
        self.state.book.runs_of(index).iter().rfind(|run| run.started.plan.from <= day).filter(|run| run.covers(day))
    }

    /// The run that a day stands in, and how far the index has been determined.
    async fn run_and_frontier(
        &self,
        connection: &mut Connection,
        index: IndexId,
        day: NaiveDate,
    ) -> Result<Option<(&Run, Frontier)>> {
        Ok(self.run_of(index, day).zip(frontiers(connection, &self.state.book, [index]).await?.remove(&index)))
    }

    pub(super) async fn ticks(
        &self,
        connection: &mut Connection,
        index: IndexId,
        day: NaiveDate,
        through: Position,
    ) -> Result<Ticks> {
        ticks_of_days(connection, &self.state.book, self.state.view().inputs_of(index), day..=day, through).await
    }

    /// Hands out the level at each tick of one UTC day, on the inputs that the published levels of that day rest on.
    pub(super) async fn replay_ticks(
        &self,
        index: IndexId,
        day: NaiveDate,
        mut take: impl FnMut(Time, NaiveDate, engine::Level),
    ) -> Result<Option<Run>> {
        let _room = self.store.room_to_compute().await;
        let mut connection = self.connection().await?;
        let Some((run, frontier)) = self.run_and_frontier(&mut connection, index, day).await? else { return Ok(None) };
        let streams = read::families(&mut connection, &[Stream::daily(Topic::Levels, index, day)].into()).await?;
        let last_direct = streams.iter().find(|end| end.stream.job.is_none()).map(|end| end.last_position);
        let through = match day.cmp(&frontier.next_day) {
            Ordering::Equal if frontier.life == Life::Running => self.head,
            Ordering::Less => run.published.position.max(last_direct.unwrap_or_default()),
            _ => return Ok(None),
        };
        let facts = &self.state.book.facts;
        let view = facts.as_of(through).under(run.behaviour_on(facts, day)?);
        let mut calculation = match opening_of(&mut connection, &self.state.book, run, day).await? {
            Some(state) => Calculation::resume(view, index, state)?,
            None => Calculation::start(view, index)?,
        };
        let late = self
            .state
            .book
            .late
            .iter()
            .filter(|(position, late)| *position > run.stamp.position && (late.from..=late.to).contains(&day));
        let late = Vec::from_iter(late.flat_map(|(_, late)| &late.positions));
        let ticks = self.ticks(&mut connection, index, day, through).await?;
        let mut outputs = Vec::new();
        for engine::RecordedTick { position, tick, .. } in ticks.in_order_of_time() {
            if view.disregarding(tick, *position).is_some()
                || late.iter().any(|(first, last)| (first..=last).contains(&position))
            {
                continue;
            }
            if calculation.advance(view, tick.time, &mut outputs).is_err() {
                break;
            }
            if calculation.unit_error(view, tick).is_some() {
                continue;
            }
            match calculation.tick_level(view, tick, *position, &mut outputs) {
                Ok(level) => level.into_iter().for_each(|level| take(tick.time, calculation.date(), level)),
                Err(_) => break,
            }
            outputs.clear();
        }
        Ok(Some(*run))
    }

    pub async fn tick_levels(&self, index: IndexId, day: NaiveDate) -> Result<Vec<TickLevel>> {
        let mut levels = Vec::new();
        self.replay_ticks(index, day, |time, _, level| {
            levels.push(TickLevel { time, level: level.value, status: level.status.into() })
        })
        .await?;
        Ok(levels)
    }

    /// The calculation at the open after `date`, if that day is over and the index goes on.
    async fn at_next_open(&self, definition: &Definition, date: NaiveDate) -> Result<Option<Calculation>> {
        let index = definition.id;
        let view = self.state.view();
        let mut connection = self.connection().await?;
        let calendar = view.calendar(definition.on(date + Days::new(1)).calendar)?.value;
        let Ok(next) = calendar.shift(date, 1) else { return Ok(None) };
        let opens = definition.opens.on(next, definition.time_zone);
        let ends = definition.closes.on(date, definition.time_zone).max(definition.fixes_at(date));
        let day = ends.date_naive();
        let Some((run, frontier)) = self.run_and_frontier(&mut connection, index, day).await? else { return Ok(None) };
        let book = &self.state.book;
        let is_in_progress = day == frontier.next_day && frontier.life == Life::Running;
        // The state that ends a UTC day will do, unless the next open came before that.
        let mut calculation = if day < frontier.next_day && opens.date_naive() > day {
            let Some(state) = opening_of(&mut connection, book, run, day + Days::new(1)).await? else {
                return Ok(None);
            };
            Calculation::resume(view, index, state)?
        } else if day < frontier.next_day || is_in_progress {
            let opening = opening_of(&mut connection, book, run, day).await?;
            let ticks = self.ticks(&mut connection, index, day, self.head).await?;
            let now = engine::Stamp { position: self.head, recorded_at: self.store.now() };
            let discarded = &mut Vec::new();
            let mut runner = run.runner(&book.facts, day, opening)?;
            runner.stop_after(ends);
            run.feed(&mut runner, &book.facts, &ticks, discarded);
            runner.pass_time(&book.facts, now, discarded);
            runner.calculation().clone()
        } else {
            return Ok(None);
        };
        // What follows a held close would give its value away.
        let state = calculation.state();
        if calculation.date() <= date || state.life != Life::Running || state.held_since().is_some() {
            return Ok(None);
        }
        calculation.refresh(view)?;
        calculation.advance(view, opens, &mut Vec::new())?;
        Ok(Some(calculation))
    }

    /// `None` for an index without leverage, until `date` is over, and once the index has ended.
    pub async fn next_day(&self, definition: &Definition, date: NaiveDate) -> Result<Option<NextDay>> {
        let Some(leverage) = definition.rules().leverage() else { return Ok(None) };
        let Some(calculation) = self.at_next_open(definition, date).await? else { return Ok(None) };
        let Some(parameters) = calculation.parameters() else { return Ok(None) };
        let shown = |price: Exact| price.round(10, Ties::AwayFromZero).map(|price| price.normalize());
        Ok(Some(NextDay {
            index: definition.id.to_string(),
            date: calculation.date(),
            instrument: parameters.instrument.to_string(),
            base: parameters.strike.base.held()?,
            base_date: parameters.strike.date,
            reference_price: parameters.strike.reference.value,
            barrier_price: parameters.barrier.map(shown).transpose()?,
            leverage,
        }))
    }

    /// The holdings, weights and exchange rates. A day without a close has those of the last close before it.
    pub async fn composition(&self, definition: &Definition, date: NaiveDate, at: Moment) -> Result<Composition> {
        let index = definition.id;
        if !definition.rules().has_members() {
            return Err(Error::NotFound(format!("{index} has no members")));
        }
        let close = self
            .close_by(definition, date)
            .await?
            .ok_or_else(|| Error::NotFound(format!("{index} has no close by {date}")))?;
        let terms = if at == Moment::Close {
            self.recorded_level(close.event).await?.and_then(|level| level.terms.holdings())
        } else {
            let calculation = self.at_next_open(definition, close.date).await?;
            calculation
                .map(|calculation| calculation.holdings(self.state.view(), at == Moment::ProForma))
                .transpose()?
                .flatten()
        };
        let cause =
            if at == Moment::ProForma { "no rebalance is pending after" } else { "there is no next open after" };
        let terms = terms.ok_or_else(|| Error::NotFound(format!("{index}: {cause} {}", close.date)))?;
        Ok(Composition {
            index: index.to_string(),
            date: close.date,
            at,
            chaining_factor: terms.chaining_factor,
            divisor: terms.divisor,
            conversion: terms.conversion,
            members: Member::all(terms)?,
        })
    }
}
