//! Determines history from recorded inputs: for a backfill, a launch, a restatement or its preview.

mod backfill;
mod comparison;

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate, TimeDelta};
use engine::{Facts, IndexId, InstrumentId, Life, Outcome, Output, Position, State, Time, midnight};
use ledger::{StreamEnd, read};
use record::{Determined, Run, SYSTEM, Stream, Ticks, Topic, closing_state};
use sqlx::PgConnection;

pub(crate) use self::comparison::Comparison;
pub use self::{backfill::Backfilled, comparison::LevelChange};
use crate::{Result, alerts::Concerns, write::Write};

/// How far an index has been determined.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frontier {
    /// The first UTC day that has not ended.
    pub next_day: NaiveDate,
    pub life: Life,
    pub last_close: Option<NaiveDate>,
    pub wiped_out_at: Option<Time>,
}

pub(crate) async fn frontiers(connection: &mut PgConnection) -> Result<BTreeMap<IndexId, Frontier>> {
    let query = "SELECT index_id, next_day, life, (
                     SELECT date FROM levels WHERE index_id = frontiers.index_id AND series = 'close' AND superseded_by IS NULL
                     ORDER BY time DESC LIMIT 1
                 ), (
                     SELECT min(time) FROM index_events
                     WHERE index_id = frontiers.index_id AND event IN ('floored', 'terminated') AND superseded_by IS NULL
                 ) FROM frontiers";
    let rows: Vec<(String, _, String, _, _)> = sqlx::query_as(query).fetch_all(connection).await?;
    let frontiers = rows.into_iter().filter_map(|(index, next_day, life, last_close, wiped_out_at)| {
        let life = [Life::Running, Life::Ended, Life::Failed].into_iter().find(|&known| life == <&str>::from(known))?;
        Some((index.parse().ok()?, Frontier { next_day, life, last_close, wiped_out_at }))
    });
    Ok(frontiers.collect())
}

/// The newest recorded state that ended the day before `day`, among the events up to `through`.
pub(crate) async fn opening_state(
    connection: &mut PgConnection,
    index: IndexId,
    day: NaiveDate,
    through: Position,
) -> Result<Option<State>> {
    let last_instant = midnight(day) - TimeDelta::microseconds(1);
    let Some(stream) =
        read::named_streams(connection, &[Stream::daily(Topic::Levels, index, last_instant.date_naive())]).await?.pop()
    else {
        return Ok(None);
    };
    let envelopes = read::applying(connection, stream, last_instant..=last_instant).await?;
    let newest = envelopes.iter().rfind(|envelope| envelope.kind == record::DAY_ENDED && envelope.position <= through);
    Ok(match newest.map(Determined::decode).transpose()? {
        Some(Determined { outcome: Outcome::DayEnded(state), .. }) => Some(*state),
        _ => None,
    })
}

/// The state in which `run` begins `day`; `None` for the first day of a new index.
pub(crate) async fn opening_of(
    connection: &mut PgConnection,
    run: &Run,
    day: NaiveDate,
    through: Position,
) -> Result<Option<State>> {
    let plan = run.started.plan;
    if plan.fresh && day == plan.from {
        return Ok(None);
    }
    let missing =
        || record::Disagreement::new(format!("the log has no state of {} for the start of {day}", plan.index));
    Ok(Some(opening_state(connection, plan.index, day, through).await?.ok_or_else(missing)?))
}

/// Takes new runs through the days that they cover, all in step so that each day's ticks are read once.
pub(crate) struct Redo {
    /// Each with the day it is to do next, and the state to begin it in.
    runs: Vec<(Run, NaiveDate, Option<State>)>,
    tick_streams: BTreeMap<NaiveDate, Vec<StreamEnd>>,
    through: Position,
    pub days: Vec<NaiveDate>,
}

impl Redo {
    /// Only events up to `through` are taken into account.
    pub async fn begin(
        connection: &mut PgConnection,
        facts: &Facts,
        new_runs: &[Run],
        through: Position,
    ) -> Result<Self> {
        let last_day =
            |run: &Run| run.started.plan.until.map_or(run.stamp.recorded_at.date_naive(), |until| until - Days::new(1));
        let mut redo = Self { runs: Vec::new(), tick_streams: BTreeMap::new(), through, days: Vec::new() };
        let Some((first, last)) =
            new_runs.iter().map(|run| run.started.plan.from).min().zip(new_runs.iter().map(last_day).max())
        else {
            return Ok(redo);
        };
        redo.days = first.iter_days().take_while(|day| *day <= last).collect();
        for run in new_runs {
            redo.runs.push((
                *run,
                run.started.plan.from,
                opening_of(connection, run, run.started.plan.from, through).await?,
            ));
        }
        let inputs: BTreeSet<InstrumentId> =
            new_runs.iter().flat_map(|run| facts.latest().inputs_of(run.started.plan.index)).collect();
        for end in read::daily_streams(connection, Topic::Ticks, inputs, first..=last).await? {
            redo.tick_streams.entry(end.stream.day.unwrap_or(first)).or_default().push(end);
        }
        Ok(redo)
    }

    /// The outputs of each run that is active on `day`. Call it for each of `days` in turn.
    pub async fn day(
        &mut self,
        connection: &mut PgConnection,
        facts: &Facts,
        day: NaiveDate,
    ) -> Result<Vec<(Run, Vec<Output>)>> {
        let streams = self.tick_streams.remove(&day).filter(|_| self.runs.iter().any(|(_, next, _)| *next == day));
        let ticks = Ticks::new(read::ticks(connection, &streams.unwrap_or_default(), 0, self.through).await?);
        let mut determined = Vec::new();
        for (run, next_day, opening) in self.runs.iter_mut().filter(|(run, next, _)| *next == day && run.covers(day)) {
            let outputs = run.determine_day(facts, day, opening.take(), &ticks, run.stamp)?;
            if let Some(state) = closing_state(&outputs).filter(|state| state.life == Life::Running) {
                (*next_day, *opening) = (day + Days::new(1), Some(state.clone()));
            }
            determined.push((*run, outputs));
            tokio::task::coop::consume_budget().await;
        }
        Ok(determined)
    }
}

impl Write<'_> {
    /// Appends what runs have determined.
    pub async fn publish(&mut self, determined: Vec<(Run, Vec<Output>)>, concerns: &mut Concerns) -> Result<()> {
        let mut events = Vec::new();
        for (run, outputs) in determined {
            let index = run.started.plan.index;
            outputs.iter().for_each(|output| concerns.note(index, output));
            events.extend(outputs.into_iter().map(|output| Determined::new(index, run.stamp.position, output).into()));
        }
        self.append(SYSTEM, events).await.map(drop)
    }
}

/// The fault with which a run's outputs stop, if they do, as a refusal.
pub(crate) fn refuse_failure(determined: &[(Run, Vec<Output>)]) -> Result<()> {
    for (run, outputs) in determined {
        for output in outputs {
            if let Outcome::Event(engine::IndexEvent::Failed { cause }) = &output.outcome {
                return Err(crate::Error::Invalid(format!("cannot calculate {}: {cause}", run.started.plan.index)));
            }
        }
    }
    Ok(())
}
