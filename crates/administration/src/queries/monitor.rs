//! Monitors whether an index is receiving its inputs. It uses only the recorded ticks and fixings, and no alerts.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate, TimeDelta};
use engine::{
    Definition, Due, Expected, IndexDay, InstrumentId, Level, Position, Quote, Series, Terms, Tick, Time, View,
};
use serde::Serialize;
use utoipa::ToSchema;

use crate::store::last_prices::LastTicks;

/// The state of an input, ordered from the most serious to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum InputState {
    /// No tick has arrived for longer than the heartbeat.
    Silent,
    /// Ticks are arriving, but none has been usable for longer than the heartbeat.
    Withheld,
    /// A fixing or a rate has not arrived, and the close that needs it is due.
    Missing,
    Halted,
    Ticking,
    /// The input has not arrived yet, and is not overdue.
    Awaited,
    Received,
    /// The instrument's hours are over for the day.
    Closed,
}

impl InputState {
    pub fn is_trouble(self) -> bool {
        self <= Self::Halted
    }

    pub(super) fn is_unheard(self) -> bool {
        matches!(self, Self::Silent | Self::Withheld)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum InputKind {
    Ticks,
    Fixing,
    Rate,
}

/// The state of one input of one index.
#[derive(Clone, Copy, Debug)]
pub(super) struct MonitoredInput {
    pub instrument: InstrumentId,
    pub kind: InputKind,
    /// The day of the ticks, or the date of the fixing or rate.
    pub date: NaiveDate,
    pub due_at: Time,
    pub state: InputState,
    /// For ticks, the time of the last usable one, or the time since which they are expected if that is later.
    pub heard_at: Time,
}

/// Evaluates the inputs of one launched index at one moment.
pub(super) struct InputMonitor<'a> {
    today: IndexDay<'a>,
    at: Time,
    launched_at: Time,
    due: Vec<Due>,
    /// The newest terms that the index has recorded, and the time of their level.
    terms: &'a Terms,
    terms_at: Time,
    prices: BTreeMap<InstrumentId, Quote>,
    exchange_rates: BTreeMap<InstrumentId, Quote>,
}

impl<'a> InputMonitor<'a> {
    /// Creates the monitor for the time `at`, from the index's latest level and from its newest level that has terms.
    pub fn new(
        view: View<'a>,
        index: &Definition,
        latest: &super::Level,
        (terms_at, Level { terms, .. }): (Time, &'a Level),
        launched_at: Time,
        at: Time,
    ) -> Option<Self> {
        let today = IndexDay::new(view, index, at.with_timezone(&index.time_zone).date_naive())?;
        let mut due = today.due(terms);
        // A roll takes effect during its day, and can be postponed. A level from today shows which contract is held
        // now.
        if let (Terms::Factor(held), Some(Due::Ticks { expected, .. })) = (terms, due.first_mut())
            && (latest.date, latest.series.parse()) == (today.date, Ok(Series::Intraday))
        {
            expected.instrument = held.instrument;
        }
        let exchange_rates = due.iter().filter_map(|due| match *due {
            Due::Ticks { expected, rate, .. } => Some((expected.instrument, rate?)),
            Due::Fixing { .. } | Due::Rate { .. } => None,
        });
        let prices = terms.prices().into_iter().collect();
        let exchange_rates = exchange_rates.collect();
        Some(Self { today, at, launched_at, due, terms, terms_at, prices, exchange_rates })
    }

    pub fn instruments(&self) -> impl Iterator<Item = InstrumentId> {
        self.due.iter().filter(|due| matches!(due, Due::Ticks { .. })).map(|due| due.instrument())
    }

    pub fn is_in_hours(&self) -> bool {
        self.today.is_calculation_day() && hours(self.today).contains(&self.at)
    }

    /// Returns the instruments whose last tick the index has not used.
    pub fn doubtful(&self, last_ticks: &LastTicks) -> impl Iterator<Item = InstrumentId> {
        self.instruments().filter(move |instrument| {
            last_ticks.get(instrument).is_some_and(|(position, tick)| !self.is_usable(tick, *position))
        })
    }

    /// Returns the inputs that are due today, and those still missing from the previous calculation day.
    /// `valid_ticks` are the last ticks that were neither withheld nor disregarded.
    pub fn inputs(&self, last_ticks: &LastTicks, valid_ticks: &LastTicks) -> Vec<MonitoredInput> {
        let monitor = |day, due| self.monitor(day, due, last_ticks, valid_ticks);
        let is_needed = |due: &Due| !self.is_replaced_by_ticks(*due, valid_ticks);
        let today = self.due.iter().copied().filter(is_needed);
        let mut inputs = Vec::from_iter(today.map(|due| monitor(self.today, due)));
        let date = self.today.calendar.shift(self.today.date, -1).ok();
        if let Some(before) = date.and_then(|date| IndexDay::new(self.today.view, self.today.definition, date)) {
            let earlier = before.due(self.terms).into_iter().filter(|due| !matches!(due, Due::Ticks { .. }));
            let earlier = earlier.filter(is_needed).map(|due| monitor(before, due));
            inputs.extend(earlier.filter(|input| input.state == InputState::Missing));
        }
        inputs
    }

    /// Describes the inputs that have stopped, if any. A single member may be quiet, but not all members at once, even
    /// if exchange rates still tick.
    pub fn silence(&self, inputs: &[MonitoredInput]) -> Option<String> {
        if !self.expects_ticks() {
            return None;
        }
        let mut unheard = Vec::from_iter(open_feeds(inputs).filter(|feed| feed.state.is_unheard()));
        if unheard.is_empty() && self.open_prices(inputs).all(|feed| self.at - feed.heard_at > self.heartbeat()) {
            unheard.extend(self.open_prices(inputs));
        }
        match &unheard[..] {
            [] => None,
            [only] => Some(format!("{} has given no price since {}", only.instrument, format_time(only.heard_at))),
            [first, others @ ..] => {
                let last_heard = unheard.iter().map(|feed| feed.heard_at).max().unwrap_or(first.heard_at);
                let instrument = first.instrument;
                let more = others.len();
                Some(format!("{instrument} and {more} more have given no price since {}", format_time(last_heard)))
            }
        }
    }

    /// Describes the delay if the level after the one at `level_time` is overdue.
    pub fn delay(&self, level_time: Time) -> Option<String> {
        let cadence = TimeDelta::seconds(self.today.definition.cadence_seconds.into());
        let is_overdue = self.at - level_time.max(self.listening_since()) > cadence + self.heartbeat();
        (self.expects_ticks() && is_overdue)
            .then(|| format!("no level has been published since {}", format_time(level_time)))
    }

    /// Describes the halt if every instrument that should be trading is halted.
    pub fn halt(&self, inputs: &[MonitoredInput]) -> Option<String> {
        let prices = Vec::from_iter(self.open_prices(inputs));
        match &prices[..] {
            _ if prices.iter().any(|feed| feed.state != InputState::Halted) => None,
            [] => None,
            [only] => Some(format!("trading in {} is halted", only.instrument)),
            _ => Some("trading in every member is halted".to_owned()),
        }
    }

    /// Returns the latest day whose closing time and grace period have passed, and that closing time.
    pub fn closing_day(&self) -> Option<(NaiveDate, Time)> {
        let IndexDay { view, definition, date, calendar } = self.today;
        let days = [Some(date), calendar.shift(date, -1).ok()].into_iter().flatten();
        let days = days.filter_map(|date| IndexDay::new(view, definition, date)).filter(|day| day.is_calculation_day());
        let mut closes = days.map(|day| (day.date, view.fixes_at(day.definition, day.date)));
        closes.find(|&(_, fixes_at)| fixes_at + definition.limits.grace() <= self.at)
    }

    /// Whether `due` is the fixing of an exchange rate that has ticked since the terms were recorded.
    fn is_replaced_by_ticks(&self, due: Due, valid_ticks: &LastTicks) -> bool {
        let Due::Fixing { instrument } = due else { return false };
        self.exchange_rates.contains_key(&instrument)
            && valid_ticks.get(&instrument).is_some_and(|(_, tick)| tick.time >= self.terms_at)
    }

    /// Whether the index is within its hours and depends on prices, so that ticks and levels are expected.
    fn expects_ticks(&self) -> bool {
        self.is_in_hours() && self.today.definition.rules().has_prices()
    }

    fn open_prices<'i>(&self, inputs: &'i [MonitoredInput]) -> impl Iterator<Item = &'i MonitoredInput> {
        open_feeds(inputs).filter(|feed| !self.exchange_rates.contains_key(&feed.instrument))
    }

    fn quote(&self, instrument: InstrumentId) -> Option<&Quote> {
        self.prices.get(&instrument).or_else(|| self.exchange_rates.get(&instrument))
    }

    fn heartbeat(&self) -> TimeDelta {
        self.today.definition.limits.heartbeat()
    }

    /// Returns the time since which ticks are expected: today's open, or yesterday's if the index runs round the clock,
    /// but not before the launch.
    fn listening_since(&self) -> Time {
        let opens = hours(self.today).start;
        let yesterday = IndexDay::new(self.today.view, self.today.definition, self.today.date - Days::new(1));
        let unbroken = yesterday.filter(|day| day.is_calculation_day()).map(hours).filter(|hours| hours.end == opens);
        unbroken.map_or(opens, |hours| hours.start).max(self.launched_at)
    }

    fn monitor(&self, day: IndexDay<'_>, due: Due, last_ticks: &LastTicks, valid_ticks: &LastTicks) -> MonitoredInput {
        let instrument = due.instrument();
        let (kind, date) = match due {
            Due::Ticks { expected, until, .. } => return self.monitor_ticks(expected, until, last_ticks, valid_ticks),
            Due::Fixing { .. } => (InputKind::Fixing, day.date),
            Due::Rate { dated, .. } => (InputKind::Rate, dated),
        };
        let due_at = day.view.fixes_at(day.definition, day.date);
        let state = match day.view.value(instrument, date) {
            Some(_) => InputState::Received,
            None if self.at < due_at => InputState::Awaited,
            None => InputState::Missing,
        };
        MonitoredInput { instrument, kind, date, due_at, state, heard_at: due_at }
    }

    fn monitor_ticks(
        &self,
        Expected { instrument, must_tick }: Expected,
        until: Time,
        last_ticks: &LastTicks,
        valid_ticks: &LastTicks,
    ) -> MonitoredInput {
        let opens = hours(self.today).start;
        let last = last_ticks.get(&instrument);
        let usable = match last {
            Some((position, tick)) if self.is_usable(tick, *position) => Some(tick.time),
            _ => valid_ticks.get(&instrument).map(|(_, tick)| tick.time),
        };
        let heard_at = usable.unwrap_or(Time::MIN_UTC).max(self.listening_since());
        let has_ticked = last.is_some_and(|(_, tick)| tick.time >= opens);
        let is_recent = |time: Time| self.at - time <= self.heartbeat();
        let is_sending = last.is_some_and(|(_, tick)| is_recent(tick.time));
        let is_halted = self.today.view.halts(instrument).any(|(from, until)| (from..until).contains(&self.at));
        let state = match (is_recent(heard_at), is_sending) {
            _ if self.at < opens => InputState::Awaited,
            _ if self.at >= until => InputState::Closed,
            _ if is_halted => InputState::Halted,
            (true, true) => InputState::Ticking,
            (false, true) => InputState::Withheld,
            (false, false) if must_tick || has_ticked => InputState::Silent,
            (_, false) => InputState::Awaited,
        };
        MonitoredInput { instrument, kind: InputKind::Ticks, date: self.today.date, due_at: opens, state, heard_at }
    }

    fn is_usable(&self, tick: &Tick, position: Position) -> bool {
        let IndexDay { view, definition, .. } = self.today;
        let used = self.quote(tick.instrument);
        let is_unit_error = used.is_some_and(|used| definition.limits.is_unit_error(used.value, tick.price));
        view.disregarding(tick, position).is_none() && (!is_unit_error || view.accepts(tick))
    }
}

fn hours(day: IndexDay<'_>) -> std::ops::Range<Time> {
    day.definition.hours(day.date, day.calendar)
}

/// Returns the tick inputs whose hours are not over.
fn open_feeds(inputs: &[MonitoredInput]) -> impl Iterator<Item = &MonitoredInput> {
    inputs.iter().filter(|input| input.kind == InputKind::Ticks && input.state != InputState::Closed)
}

pub(super) fn format_time(time: Time) -> String {
    time.format("%F %T UTC").to_string()
}
