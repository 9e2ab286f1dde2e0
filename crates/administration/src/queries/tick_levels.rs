//! Derives the level at each tick on request. These levels are not stored.

use std::{cmp::Ordering, ops::RangeInclusive};

use chrono::{DateTime, Days, NaiveDate, Utc};
use engine::{Calculation, INSTANT, IndexId, Life, Position, RecordedTick, Time, View};
use ledger::read;
use record::{Run, Stream, Topic};
use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use crate::{
    Result,
    progress::on_worker_thread,
    store::{inputs::Window, published::opening_of},
};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct TickLevel {
    pub time: DateTime<Utc>,
    pub level: Decimal,
    pub status: &'static str,
}

/// Which of a day's ticks get a level.
#[derive(Clone, Copy)]
enum WantedTicks {
    /// Up to `limit` ticks after the one with this time and position.
    Page { after: Option<(Time, Position)>, limit: usize },
    /// The ticks at one instant.
    Instant(Time),
}

/// The level at one tick.
pub(super) struct Replayed {
    time: Time,
    position: Position,
    pub date: NaiveDate,
    pub level: engine::Level,
}

/// The levels at the selected ticks of a day, and the calculation after the last of them.
struct Replay<T> {
    run: Run,
    levels: Vec<T>,
    calculation: Calculation,
    /// The position through which the replay knew the log.
    through: Position,
}

impl Reader {
    pub async fn tick_levels(&self, index: IndexId, day: NaiveDate) -> Result<Vec<TickLevel>> {
        let levels = self.page_of_tick_levels(index, day, None, usize::MAX).await?;
        Ok(levels.into_iter().map(|(_, level)| level).collect())
    }

    /// Returns the levels at up to `limit` ticks, after the tick with the time and the position `after`. Each level comes
    /// with the position of its tick.
    pub async fn page_of_tick_levels(
        &self,
        index: IndexId,
        day: NaiveDate,
        after: Option<(Time, Position)>,
        limit: usize,
    ) -> Result<Vec<(Position, TickLevel)>> {
        let convert = |Replayed { time, position, level, .. }| {
            (position, TickLevel { time, level: level.value, status: level.status.into() })
        };
        let replayed = self.replay_ticks(index, day, WantedTicks::Page { after, limit }, convert).await?;
        Ok(replayed.map(|replay| replay.levels).unwrap_or_default())
    }

    /// Returns the level at the last tick of an instant, with its terms, and the run in force for it.
    pub(super) async fn level_at_tick(&self, index: IndexId, time: Time) -> Result<Option<(Run, Replayed)>> {
        let replayed = self.replay_ticks(index, time.date_naive(), WantedTicks::Instant(time), |level| level).await?;
        let Some(Replay { run, mut levels, calculation, through }) = replayed else { return Ok(None) };
        let Some(mut last) = levels.pop() else { return Ok(None) };
        if !last.level.has_terms() {
            let facts = &self.state.ledger_state().facts;
            let view = facts.as_of(through).under(run.behaviour_on(facts, time.date_naive())?);
            last.level = calculation.level(view, time)?.unwrap_or(last.level);
        }
        Ok(Some((run, last)))
    }

    /// Replays one UTC day of the run in force for it. The levels use the same inputs as those that were published for
    /// that day, and may lack their terms.
    ///
    /// The work is done on a worker thread, and stops if this future is dropped.
    async fn replay_ticks<T: Send + 'static>(
        &self,
        index: IndexId,
        day: NaiveDate,
        wanted: WantedTicks,
        convert: fn(Replayed) -> T,
    ) -> Result<Option<Replay<T>>> {
        let _permit = self.store.tick_replay_permit().await;
        let reader = self.clone();
        on_worker_thread(async move { reader.replay_ticks_here(index, day, wanted, convert).await }).await
    }

    async fn replay_ticks_here<T>(
        &self,
        index: IndexId,
        day: NaiveDate,
        wanted: WantedTicks,
        convert: fn(Replayed) -> T,
    ) -> Result<Option<Replay<T>>> {
        let mut connection = self.connection().await?;
        let Some((run, frontier)) = self.run_and_frontier(&mut connection, index, day).await? else { return Ok(None) };
        let streams = read::families(&mut connection, &[Stream::daily(Topic::Levels, index, day)].into()).await?;
        let last_direct = streams.iter().find(|end| end.stream.job.is_none()).map(|end| end.last_position);
        let through = match day.cmp(&frontier.next_day) {
            Ordering::Equal if frontier.life == Life::Running => self.head,
            Ordering::Less => run.published.position.max(last_direct.unwrap_or_default()),
            _ => return Ok(None),
        };
        let facts = &self.state.ledger_state().facts;
        let view = facts.as_of(through).under(run.behaviour_on(facts, day)?);
        let mut calculation = match opening_of(&mut connection, self.state.ledger_state(), run, day).await? {
            Some(state) => Calculation::resume(view, index, state)?,
            None => Calculation::start(view, index)?,
        };
        let ticks = self.ticks(&mut connection, index, day, Window::through(through)).await?;
        let updates = self.updates_for(&mut connection, run, day, None).await?;
        drop(connection);
        for of_parent in updates.for_child(view, index) {
            calculation.receive_updates(of_parent.iter().filter_map(|timed| timed.update().cloned()));
        }
        // A child has a level at each level of a parent too, so its levels are read from its own updates.
        let is_child = !view.parents_of(index).is_empty();
        calculation.collect_updates(is_child);

        let late = self.late_positions(run, day);
        let mut levels = Vec::new();
        let mut outputs = Vec::new();
        // Ticks of one instant are in order of arrival, which for an import is not the order of position.
        let mut has_begun = matches!(wanted, WantedTicks::Page { after: None, .. });
        for recorded in ticks.in_order_of_time() {
            let RecordedTick { position, tick, .. } = recorded;
            let is_selected = match wanted {
                WantedTicks::Page { limit, .. } if levels.len() == limit => break,
                WantedTicks::Page { after, .. } => {
                    let is_selected = has_begun || after.is_some_and(|(time, _)| time < tick.time);
                    has_begun = is_selected || after == Some((tick.time, *position));
                    is_selected
                }
                WantedTicks::Instant(time) if time < tick.time => break,
                WantedTicks::Instant(time) => time == tick.time,
            };
            // Yield regularly, since the work can only be cancelled at an await.
            tokio::task::coop::consume_budget().await;
            if view.disregarding(tick, *position).is_some() || late.iter().any(|span| span.contains(position)) {
                continue;
            }
            if calculation.advance(view, tick.time, &mut outputs).is_err() {
                break;
            }
            if calculation.unit_error(view, tick).is_some() || !calculation.choose_feed(view, recorded) {
                continue;
            }
            let level = if is_selected && !is_child {
                calculation.tick_value(view, tick, *position, &mut outputs)
            } else {
                calculation.tick(view, tick, *position, &mut outputs).map(|_| None)
            };
            let Ok(level) = level else { break };
            let date = calculation.date();
            levels
                .extend(level.map(|level| Replayed { time: tick.time, position: *position, date, level }).map(convert));
            outputs.clear();
        }
        if is_child {
            levels.extend(levels_of_child(&mut calculation, view, day, wanted).into_iter().map(convert));
        }
        Ok(Some(Replay { run: *run, levels, calculation, through }))
    }

    /// Returns the positions of the inputs of `day` that came too late for `run`.
    fn late_positions(&self, run: &Run, day: NaiveDate) -> Vec<RangeInclusive<Position>> {
        let late = self.state.ledger_state().late.iter();
        let missed = late.filter(|(position, late)| *position > run.position() && (late.from..=late.to).contains(&day));
        missed.flat_map(|(_, late)| &late.positions).map(|&(first, last)| first..=last).collect()
    }
}

/// Advances a child through the rest of its parents' levels, as far as is wanted, and returns its wanted levels.
fn levels_of_child(
    calculation: &mut Calculation,
    view: View<'_>,
    day: NaiveDate,
    wanted: WantedTicks,
) -> Vec<Replayed> {
    let until = match wanted {
        WantedTicks::Instant(time) => time,
        WantedTicks::Page { .. } => engine::midnight(day + Days::new(1)) - INSTANT,
    };
    // The levels up to a failure are still those that the index had.
    _ = calculation.advance(view, until, &mut Vec::new());
    let levels = calculation.take_updates().into_iter().filter_map(|update| {
        let (value, status) = update.level_at_tick()?;
        let level = engine::Level::without_terms(value, status);
        Some(Replayed { time: update.time(), position: update.position(), date: update.date(), level })
    });
    match wanted {
        WantedTicks::Instant(time) => levels.filter(|level| level.time == time).collect(),
        WantedTicks::Page { after, limit } => {
            levels.filter(|level| Some((level.time, level.position)) > after).take(limit).collect()
        }
    }
}
