//! Derives the status of each index on request, from the clock, its last ticks, its latest level and its recent events.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Days, NaiveDate, Utc};
use engine::{Definition, Exact, IndexId, Life, Series, Tick, Ties, Time, midnight};
use ledger::Connection;
use record::AlertKind;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Level, Range, Reader,
    levels::EVERY_LEVEL,
    monitor::{InputMonitor, MonitoredInput, format_time},
    parent_status::{ParentStatus, take_in_parents},
};
use crate::{
    Error, Result,
    store::{
        last_prices::LastTicks,
        published::{Frontier, RunsInForce, frontiers, query_in_force},
        ticks::last_ticks,
    },
};

/// The distance in percent below which an index counts as near its barrier.
const NEAR_BARRIER_PERCENT: Decimal = Decimal::TWO;
/// How far back to look for events that affect a status. A restrike window can span a long weekend.
const MAX_RESTRIKE_WINDOW: Days = Days::new(7);

/// The status of an index, ordered from the most serious to the least.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Deserialize,
    ToSchema,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Condition {
    Failed,
    WipedOut,
    Stale,
    Halted,
    Suspended,
    Restriking,
    Held,
    Live,
    Backfilled,
    Registered,
    Ended,
}

impl Condition {
    pub fn is_trouble(self) -> bool {
        self < Self::Live
    }
}

/// The status and the latest level of an index, as the overview shows them.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Standing)]
pub struct IndexStatus {
    /// `registered`, `backfilled`, `live`, `held`, `restriking`, `suspended`, `halted`, `stale`, `wiped_out`, `failed`
    /// or `ended`.
    pub status: &'static str,
    /// `status` as an enum, for comparing and sorting.
    #[serde(skip)]
    pub condition: Condition,
    /// The reason for the status, in words, if something is wrong.
    pub cause: Option<String>,
    /// Whether the index's inputs or levels have stopped for longer than its heartbeat, during its calculation hours.
    pub stale: bool,
    /// Whether the index is launched and is within its calculation hours.
    pub in_hours: bool,
    pub launched_at: Option<DateTime<Utc>>,
    pub wiped_out_at: Option<DateTime<Utc>>,
    /// The date of the first close that is held for review, if one is.
    pub delayed_close: Option<NaiveDate>,
    pub latest: Option<Level>,
    /// The change of the latest level from the last close of an earlier day, adjusted for any split in between.
    pub change_percent: Option<Decimal>,
    pub barrier_price: Option<Decimal>,
    /// The adverse move of the underlying that would now cause a restrike.
    pub barrier_distance_percent: Option<Decimal>,
    /// The status of each index that this one is built on today.
    pub parents: Vec<ParentStatus>,
    #[serde(skip)]
    pub(super) inputs: Vec<MonitoredInput>,
}

impl IndexStatus {
    pub fn is_near_barrier(&self) -> bool {
        self.barrier_distance_percent.is_some_and(|distance| distance < NEAR_BARRIER_PERCENT)
    }
}

/// An index event that affects the index's status.
struct StatusEvent {
    index_id: String,
    event: String,
    date: NaiveDate,
    time: Time,
}

/// Everything from which one index's condition is derived.
struct StatusEvidence<'a> {
    definition: &'a Definition,
    at: Time,
    launched_at: Option<Time>,
    frontier: Option<&'a Frontier>,
    /// Whether a server could not resume the index because its record is damaged, and no level has been published
    /// since.
    cannot_resume: bool,
    delayed_close: Option<NaiveDate>,
    wiped_out_at: Option<Time>,
    /// The recent events that affect the status, newest first.
    recent_events: &'a [StatusEvent],
    monitor: Option<&'a InputMonitor<'a>>,
    inputs: &'a [MonitoredInput],
    /// A description of the inputs that have stopped, if any have.
    silence: Option<String>,
    /// A description of the overdue level, if one is overdue.
    delay: Option<String>,
}

impl Reader {
    pub async fn statuses(&self, indices: &[IndexId]) -> Result<BTreeMap<IndexId, IndexStatus>> {
        Ok(self.statuses_with_ticks(indices).await?.0)
    }

    pub async fn status(&self, index: IndexId) -> Result<IndexStatus> {
        let unknown = || Error::NotFound(format!("unknown index {index}"));
        self.statuses(&[index]).await?.remove(&index).ok_or_else(unknown)
    }

    pub(super) async fn statuses_with_ticks(
        &self,
        indices: &[IndexId],
    ) -> Result<(BTreeMap<IndexId, IndexStatus>, LastTicks)> {
        let all = self.with_ancestors(indices);
        let (statuses, last_ticks) = self.derive_statuses(&all, self.latest_of(&all).await?, self.now()).await?;
        Ok((take_in_parents(self.state.view(), indices, statuses, self.now()), last_ticks))
    }

    /// Adds the ancestors of some indices, since their statuses show in those of their children.
    fn with_ancestors(&self, indices: &[IndexId]) -> Vec<IndexId> {
        Vec::from_iter(self.state.graph().with_ancestors(indices.iter().copied().collect()))
    }

    /// Returns the statuses at a past moment, according to what is known now.
    pub async fn statuses_at(&self, indices: &[IndexId], at: Time) -> Result<BTreeMap<IndexId, IndexStatus>> {
        let all = self.with_ancestors(indices);
        let mut latest = self.newest(&mut self.connection().await?, &all, EVERY_LEVEL, at).await?;
        for (&index, level) in &mut latest {
            // A restatement records most cadence levels in `day_revised` events, and `newest` skips those levels.
            if self.state.ledger_state().current_run(index).is_some_and(|run| level.time < run.published.recorded_at) {
                let since = Range { from: Some(level.time), to: Some(at), ..Range::ALL };
                if let Some(later) = self.levels(index, &[Series::Intraday], since).await?.pop() {
                    *level = later;
                }
            }
        }
        Ok(take_in_parents(self.state.view(), indices, self.derive_statuses(&all, latest, at).await?.0, at))
    }

    /// Derives the statuses at the time `at`, and returns them with the last ticks that were read.
    async fn derive_statuses(
        &self,
        indices: &[IndexId],
        mut latest: BTreeMap<IndexId, Level>,
        at: Time,
    ) -> Result<(BTreeMap<IndexId, IndexStatus>, LastTicks)> {
        let ledger_state = self.state.ledger_state();
        let view = self.state.view();
        // A replica that lags would make a feed look silent.
        let mut connection = self.store.reader(self.head).await?;
        let frontiers = frontiers(&mut connection, ledger_state, indices.to_vec()).await?;
        let recorded = self.newest_terms(&mut connection, indices, at.max(newest_time(&latest))).await?;
        for (&index, level) in &mut latest {
            let wiped_out_at = frontiers.get(&index).and_then(|frontier| frontier.wiped_out_at);
            let follows_prices = recorded.get(&index).is_some_and(|(_, level)| level.terms.follows_prices());
            if let Some(time) = wiped_out_at.filter(|&time| follows_prices && level.time <= time && time <= at) {
                self.show_wipe_out(&mut connection, index, time, level).await?;
            }
        }
        let previous = self.previous_closes(&mut connection, &latest).await?;
        let recent_events = self.recent_events(&mut connection, indices, at).await?;
        let launched_at = |index| ledger_state.launched_at(index).filter(|time| *time <= at);
        let monitors = recorded.iter().filter_map(|(&index, (time, level))| {
            let definition = view.definition(index).ok()?.value;
            Some((
                index,
                InputMonitor::new(view, definition, latest.get(&index)?, (*time, level), launched_at(index)?, at)?,
            ))
        });
        let monitors = BTreeMap::from_iter(monitors);
        let instruments = BTreeSet::from_iter(monitors.values().flat_map(InputMonitor::instruments));
        let last_ticks = last_ticks(&mut connection, ledger_state, Vec::from_iter(instruments), at).await?;
        let doubtful = BTreeSet::from_iter(monitors.values().flat_map(|monitor| monitor.doubtful(&last_ticks)));
        let mut valid_ticks = last_ticks.clone();
        let doubtful = valid_ticks.extract_if(.., |instrument, _| doubtful.contains(instrument)).collect();
        drop(connection);
        valid_ticks.extend(self.ticks_that_count(doubtful).await?);
        let ticks_in_use = self.ticks_in_latest_levels(&latest, &recorded, &last_ticks).await?;

        let mut statuses = BTreeMap::new();
        for &index in indices {
            let latest = latest.remove(&index);
            let monitor = monitors.get(&index);
            let frontier = frontiers.get(&index);
            let mut inputs = monitor.map(|monitor| monitor.inputs(&last_ticks, &valid_ticks)).unwrap_or_default();
            let definition = view.definition(index)?.value;
            let first_held = frontier.and_then(|frontier| frontier.held).map(|(first, _)| first);
            let delayed_close = first_held.filter(|&first| view.fixes_at(definition, first) <= at);
            let published_at = latest.as_ref().map(|level| level.published_at);
            let mut failures = self.state.alerts.about(AlertKind::CannotResume, index);
            let cannot_resume = failures.any(|alert| published_at <= Some(alert.raised_at) && alert.raised_at <= at);
            let evidence = StatusEvidence {
                definition,
                cannot_resume,
                delayed_close,
                at,
                launched_at: launched_at(index),
                frontier,
                wiped_out_at: frontier.and_then(|frontier| frontier.wiped_out_at).filter(|time| *time <= at),
                recent_events: recent_events.get(index.as_str()).map_or(&[], Vec::as_slice),
                monitor,
                inputs: &inputs,
                silence: monitor.and_then(|monitor| monitor.silence(&inputs)),
                delay: monitor.zip(latest.as_ref()).and_then(|(monitor, level)| monitor.delay(level.time)),
            };
            let (condition, cause) = self.condition(&evidence);
            let StatusEvidence { launched_at, wiped_out_at, silence, delay, .. } = evidence;

            let is_calculated = !matches!(condition, Condition::Failed | Condition::WipedOut | Condition::Ended);
            let stale = match condition {
                Condition::WipedOut | Condition::Ended => false,
                // No level is expected in these conditions, so only silent inputs count.
                Condition::Suspended | Condition::Restriking => silence.is_some(),
                _ => silence.or(delay).is_some(),
            };
            inputs.retain(|_| is_calculated);
            let in_hours = monitor.is_some_and(InputMonitor::is_in_hours) && condition != Condition::Ended;
            let barrier = recorded
                .get(&index)
                .zip(latest.as_ref())
                .filter(|_| is_calculated && condition != Condition::Restriking)
                .and_then(|((_, level), latest)| {
                    barrier(view.definition_on(index, latest.date).ok()?.value, level, ticks_in_use.get(&index))
                });
            let (barrier_price, distance) = barrier.unzip();
            let change_percent =
                record::change_percent(previous.get(index.as_str()).copied(), latest.as_ref().map(|level| level.level));
            let status = IndexStatus {
                status: condition.into(),
                condition,
                cause,
                stale,
                in_hours,
                launched_at,
                wiped_out_at,
                delayed_close,
                latest,
                change_percent,
                barrier_price,
                barrier_distance_percent: distance,
                parents: Vec::new(),
                inputs,
            };
            statuses.insert(index, status);
        }
        Ok((statuses, last_ticks))
    }

    /// Replaces `latest` by the value at which the index was wiped out. The tick that wipes out an index publishes no
    /// level, and the next level can be hours away.
    async fn show_wipe_out(
        &self,
        connection: &mut Connection,
        index: IndexId,
        time: Time,
        latest: &mut Level,
    ) -> Result<()> {
        let range = Range { from: Some(time), to: Some(time), ..Range::ALL };
        for event in self.events_on(connection, index, range).await? {
            let level = match event.details {
                engine::IndexEvent::Floored { level } => level,
                engine::IndexEvent::Terminated => {
                    self.state.view().definition(index)?.value.rounding.apply(&Exact::ZERO)?
                }
                _ => continue,
            };
            *latest = Level {
                series: <&str>::from(Series::Intraday).to_owned(),
                date: event.date,
                time,
                level,
                status: <&str>::from(Condition::WipedOut).to_owned(),
                revision: 1,
                published_at: time,
                late: false,
                decision: None,
                position: event.position,
                ..latest.clone()
            };
        }
        Ok(())
    }

    /// Returns the first condition that applies, with its cause.
    fn condition(&self, evidence: &StatusEvidence<'_>) -> (Condition, Option<String>) {
        let &StatusEvidence { definition, at, monitor, recent_events, .. } = evidence;
        let Some(frontier) = evidence.frontier else { return (Condition::Registered, None) };
        let life = if midnight(frontier.next_day) <= at { frontier.life } else { Life::Running };
        let latest_event =
            |events: &[&str]| recent_events.iter().find(|recent| events.contains(&recent.event.as_str()));
        let wipe_out = evidence.wiped_out_at.map(|time| format!("it was wiped out at {}", format_time(time)));
        if life == Life::Failed || evidence.cannot_resume || latest_event(&["failed"]).is_some() {
            return (Condition::Failed, Some("its calculation has stopped".to_owned()));
        }
        // If a held close ends the index, reporting `Ended` would reveal that before the close is published.
        let held = evidence.delayed_close.map(|date| format!("the close of {date} is delayed"));
        if held.is_some() && life == Life::Ended {
            return (Condition::Held, held);
        }
        if life == Life::Ended || latest_event(&["ceased", "discontinued"]).is_some() {
            return (Condition::Ended, wipe_out);
        }
        if wipe_out.is_some() {
            return (Condition::WipedOut, wipe_out);
        }
        if evidence.launched_at.is_none() {
            return (Condition::Backfilled, None);
        }
        let suspensions = self.state.view().suspensions(definition.id);
        let suspended = |time: Time| suspensions.iter().find(|(from, until)| (*from..*until).contains(&time));
        let suspension =
            suspended(at).map(|&(from, _)| format!("the committee has suspended it from {}", format_time(from)));
        let halt = monitor.and_then(|monitor| monitor.halt(evidence.inputs));
        let window = latest_event(&["triggered", "restrike"]).filter(|recent| recent.event == "triggered");
        let window = window.map(|recent| format!("a restrike was triggered at {}", format_time(recent.time)));
        let unclosed = monitor.and_then(InputMonitor::closing_day).filter(|&(date, due_at)| {
            let is_cancelled = latest_event(&["close_cancelled"]).is_some_and(|recent| recent.date >= date);
            frontier.last_close < Some(date) && !is_cancelled && suspended(due_at).is_none()
        });
        // No level is expected during a VWAP window, so none is overdue.
        let delay = evidence.delay.clone().filter(|_| window.is_none());
        let troubles = [
            (Condition::Suspended, suspension),
            (Condition::Halted, halt),
            (Condition::Stale, evidence.silence.clone().or(delay)),
            (Condition::Restriking, window),
            (Condition::Held, held),
            (Condition::Held, unclosed.map(|(date, _)| format!("the close of {date} is waiting for its inputs"))),
        ];
        troubles.into_iter().find(|(_, cause)| cause.is_some()).unwrap_or((Condition::Live, None))
    }

    /// Returns each index's recent events that affect its status, newest first.
    async fn recent_events(
        &self,
        connection: &mut Connection,
        indices: &[IndexId],
        at: Time,
    ) -> Result<BTreeMap<String, Vec<StatusEvent>>> {
        let runs = RunsInForce::of(self.state.ledger_state());
        let query = query_in_force!(
            StatusEvent,
            runs,
            "SELECT found.* FROM unnest($3::text[]) wanted, LATERAL (
                 SELECT index_id, event, date, time FROM index_events WHERE index_id = wanted AND time BETWEEN $4 AND $5
                 AND event IN ('triggered', 'restrike', 'close_cancelled', 'failed', 'ceased', 'discontinued') AND "
                + in_force("index_events")
                + " ORDER BY time DESC, position + 0 DESC LIMIT 8
             ) found",
            &Vec::from_iter(indices.iter().map(IndexId::as_str)) as &[&str],
            at - MAX_RESTRIKE_WINDOW,
            at,
        );
        let mut recent_events = BTreeMap::<String, Vec<StatusEvent>>::new();
        for recent in query.fetch_all(connection).await? {
            recent_events.entry(recent.index_id.clone()).or_default().push(recent);
        }
        Ok(recent_events)
    }

    /// Returns each index's last close before the day of its latest level, multiplied by the factors of any splits
    /// since.
    async fn previous_closes(
        &self,
        connection: &mut Connection,
        latest: &BTreeMap<IndexId, Level>,
    ) -> Result<BTreeMap<String, Decimal>> {
        struct Row {
            index: String,
            close: String,
            /// The payloads of the split events since the close.
            splits: Vec<String>,
        }
        let runs = RunsInForce::of(self.state.ledger_state());
        let query = query_in_force!(
            Row,
            runs,
            r#"SELECT wanted.id AS "index!", previous.value AS close, ARRAY(
                   SELECT (SELECT payload FROM events WHERE position = index_events.position) FROM index_events
                   WHERE index_id = wanted.id AND time >= previous.time AND time < wanted.time
                   AND event IN ('split', 'reverse_split') AND "#
                + in_force("index_events")
                + r#") AS "splits!" FROM unnest($3::text[], $4::date[], $5::timestamptz[]) AS wanted (id, date, time), LATERAL (
                   SELECT value, time FROM levels
                   WHERE is_series(index_id, series, wanted.id, 'close') AND date < wanted.date AND "#
                + in_force("levels")
                + " ORDER BY time DESC LIMIT 1
               ) previous",
            &Vec::from_iter(latest.keys().map(IndexId::as_str)) as &[&str],
            &Vec::from_iter(latest.values().map(|level| level.date)),
            &Vec::from_iter(latest.values().map(|level| level.time)),
        );
        let rows = query.fetch_all(connection).await?;
        Ok(rows.into_iter().filter_map(|row| Some((row.index, scaled(&row.close, &row.splits)?))).collect())
    }
}

/// Multiplies a close by the factors in the payloads of split events.
fn scaled(close: &str, splits: &[String]) -> Option<Decimal> {
    let factor = |payload: &String| {
        serde_json::from_str::<serde_json::Value>(payload).ok()?["outcome"]["event"]["factor"]
            .as_str()?
            .parse::<Exact>()
            .ok()
    };
    splits.iter().try_fold(close.parse::<Exact>().ok()?, |close, payload| Some(close * factor(payload)?))?.held().ok()
}

fn newest_time(levels: &BTreeMap<IndexId, Level>) -> Time {
    levels.values().map(|level| level.time).max().unwrap_or_default()
}

/// Returns the barrier price after `level`, and the distance to it in percent, from a `later` tick if there is one.
fn barrier(definition: &Definition, level: &engine::Level, later: Option<&Tick>) -> Option<(Decimal, Decimal)> {
    let (barrier, distance) = definition.rules().barrier_at(level, later)?;
    Some((barrier.round(6, Ties::AwayFromZero).ok()?.normalize(), distance.round(2, Ties::AwayFromZero).ok()?))
}
