//! The next day's parameters and the composition of an index. Both are derived on request and not stored.

use audit::explanation::Member;
use chrono::{Days, NaiveDate};
use engine::{Calculation, Definition, Exact, IndexId, Life, Output, Position, PriceMove, Stamp, Ties, Time};
use ledger::Connection;
use record::{Run, Ticks, Updates};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Level, Reader};
use crate::{
    Error, Result,
    progress::on_worker_thread,
    store::{
        ancestors::Replay,
        inputs::{Window, ticks_of_days},
        published::{Frontier, frontiers, opening_of},
        saved_states::{self, Wanted},
    },
};

/// The parameters with which a factor index starts its next calculation day, after any split, roll or corporate action.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct NextDay {
    pub index: String,
    /// The calculation day on which the parameters apply.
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
    /// The result of the coming rebalance, at that day's prices. It is available from the rebalance's selection or
    /// reference day on.
    ProForma,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Composition {
    pub index: String,
    pub date: NaiveDate,
    pub at: Moment,
    /// The chaining factor. Only a basket has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chaining_factor: Option<Decimal>,
    /// The divisor. Only a divisor index has one: its level is the sum of the members' values, times any `conversion`,
    /// divided by the divisor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub divisor: Option<Decimal>,
    /// The units of the index currency per unit of the currency in which the members are valued, if the two differ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conversion: Option<Decimal>,
    pub members: Vec<Member>,
}

impl Reader {
    fn run_of(&self, index: IndexId, day: NaiveDate) -> Option<&Run> {
        self.state.ledger_state().run_on(index, day, Time::MAX_UTC)
    }

    /// Returns the run in force for a UTC day, and how far the index has been determined.
    pub(super) async fn run_and_frontier(
        &self,
        connection: &mut Connection,
        index: IndexId,
        day: NaiveDate,
    ) -> Result<Option<(&Run, Frontier)>> {
        Ok(self.run_of(index, day).zip(frontiers(connection, self.state.ledger_state(), [index]).await?.remove(&index)))
    }

    /// Loads one UTC day's ticks of an index's inputs, that became known in a window.
    pub(super) async fn ticks(
        &self,
        connection: &mut Connection,
        index: IndexId,
        day: NaiveDate,
        window: Window,
    ) -> Result<Ticks> {
        let inputs = self.state.view().inputs_of(index);
        Ok(Ticks::new(ticks_of_days(connection, self.state.ledger_state(), inputs, day..=day, window).await?))
    }

    fn stamp(&self) -> Stamp {
        Stamp { position: self.head, recorded_at: self.store.now().max(self.store.snapshot().head.recorded_at) }
    }

    /// Returns the updates that a run's ancestors have calculated on one UTC day so far.
    pub(super) async fn updates_for(
        &self,
        connection: &mut Connection,
        run: &Run,
        day: NaiveDate,
        saved_through: Option<Position>,
    ) -> Result<Updates> {
        let ledger_state = self.state.ledger_state();
        let replay = Replay { day, runs_before: ledger_state.replaced_at(run), saved_through, through: self.stamp() };
        Ok(replay.run(connection, ledger_state, &self.state.view().ancestors_of([run.index()])).await?.updates)
    }

    /// Replays a run's UTC day up to and including `until`, on a worker thread, from its saved state if that
    /// is earlier. Returns the calculation at that time, and the outputs on the way.
    ///
    /// A cadence level at `until` has its terms.
    pub(super) async fn replay_until(&self, run: Run, until: Time) -> Result<(Calculation, Vec<Output>)> {
        let _permit = self.store.computation_permit().await;
        let reader = self.clone();
        on_worker_thread(async move {
            let ledger_state = reader.state.ledger_state();
            let facts = &ledger_state.facts;
            let day = until.date_naive();
            let now = reader.stamp();
            let mut connection = reader.connection().await?;
            let wanted = Wanted { run, day, before: until };
            let saved = saved_states::load(&mut connection, &[wanted], reader.head).await?.remove(&run.index());
            let restored = saved.and_then(|saved| Some((run.restore(facts, saved.runner).ok()?, saved.through)));
            let (mut runner, after) = match restored {
                Some(restored) => restored,
                None => (run.runner(facts, day, opening_of(&mut connection, ledger_state, &run, day).await?)?, 0),
            };
            let ticks = reader.ticks(&mut connection, run.index(), day, Window { after, through: reader.head }).await?;
            let saved_through = (after > 0).then_some(after);
            reader.updates_for(&mut connection, &run, day, saved_through).await?.give(
                facts.latest(),
                run.index(),
                &mut runner,
            );
            drop(connection);
            let mut outputs = Vec::new();
            runner.omit_terms_except([until].into());
            runner.stop_after(until);
            run.feed(&mut runner, facts, &ticks, &mut outputs);
            runner.pass_time(facts, now, &mut outputs);
            Ok((runner.calculation().clone(), outputs))
        })
        .await
    }

    /// Returns the calculation at the first open after `date`, or `None` if that day is not over or the index has
    /// ended.
    async fn at_next_open(&self, definition: &Definition, date: NaiveDate) -> Result<Option<Calculation>> {
        let index = definition.id;
        let view = self.state.view();
        let mut connection = self.connection().await?;
        let calendar = view.calendar(definition.on(date + Days::new(1)).calendar)?.value;
        let Ok(next) = calendar.shift(date, 1) else { return Ok(None) };
        let [today, then] =
            [date, next].map(|date| view.definition_on(index, date).map_or(definition, |known| known.value));
        let opens = then.opens.on(next, then.time_zone);
        let ends = today.closes.on(date, today.time_zone).max(view.fixes_at(today, date));
        let day = ends.date_naive();
        let Some((run, frontier)) = self.run_and_frontier(&mut connection, index, day).await? else { return Ok(None) };
        let ledger_state = self.state.ledger_state();
        let is_in_progress = day == frontier.next_day && frontier.life == Life::Running;
        // Resume from the state recorded at the end of the UTC day, unless the next open falls within that day.
        let mut calculation = if day < frontier.next_day && opens.date_naive() > day {
            let Some(state) = opening_of(&mut connection, ledger_state, run, day + Days::new(1)).await? else {
                return Ok(None);
            };
            Calculation::resume(view, index, state)?
        } else if day < frontier.next_day || is_in_progress {
            drop(connection);
            self.replay_until(*run, ends).await?.0
        } else {
            return Ok(None);
        };
        // The state after a held close would reveal the close's value.
        let state = calculation.state();
        if calculation.date() <= date || state.life != Life::Running || state.held_since().is_some() {
            return Ok(None);
        }
        calculation.refresh(view)?;
        calculation.advance(view, opens, &mut Vec::new())?;
        Ok(Some(calculation))
    }

    /// Returns the parameters for the calculation day after `date`. Returns `None` if the index has no leverage, if
    /// `date` is not over, or if the index has ended.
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

    /// Returns an index's holdings, weights and exchange rates. For a day without a close, it uses the last close
    /// before that day.
    pub async fn composition(&self, definition: &Definition, date: NaiveDate, at: Moment) -> Result<Composition> {
        let index = definition.id;
        if !definition.rules().has_members() {
            return Err(Error::NotFound(format!("{index} has no members")));
        }
        let close = self
            .close_by(definition, date)
            .await?
            .ok_or_else(|| Error::NotFound(format!("{index} has no close by {date}")))?;
        let cause =
            if at == Moment::ProForma { "no rebalance is pending after" } else { "there is no next open after" };
        let composition = self.compositions(definition, &close, &[at]).await?.pop();
        composition.ok_or_else(|| Error::NotFound(format!("{index}: {cause} {}", close.date)))
    }

    /// Returns the move of each underlying that gave a close, with the index's exposure to it in percent.
    pub async fn exposures(&self, close: &Level) -> Result<Vec<(PriceMove, Decimal)>> {
        Ok(self.recorded_level(close.event).await?.map(|level| level.terms.exposures()).unwrap_or_default())
    }

    /// Returns an index's composition at each of the moments of a close for which there is one.
    pub async fn compositions(
        &self,
        definition: &Definition,
        close: &Level,
        moments: &[Moment],
    ) -> Result<Vec<Composition>> {
        if !definition.rules().has_members() {
            return Ok(Vec::new());
        }
        let is_next_open_needed = moments.iter().any(|&at| at != Moment::Close);
        let next_open = if is_next_open_needed { self.at_next_open(definition, close.date).await? } else { None };
        let mut compositions = Vec::new();
        for &at in moments {
            let holdings = match (at, &next_open) {
                (Moment::Close, _) => self.recorded_level(close.event).await?.and_then(|level| level.terms.holdings()),
                (_, Some(calculation)) => calculation.holdings(self.state.view(), at == Moment::ProForma)?,
                (_, None) => None,
            };
            let Some(holdings) = holdings else { continue };
            compositions.push(Composition {
                index: definition.id.to_string(),
                date: close.date,
                at,
                chaining_factor: holdings.chaining_factor,
                divisor: holdings.divisor,
                conversion: holdings.conversion,
                members: Member::all(holdings)?,
            });
        }
        Ok(compositions)
    }
}
