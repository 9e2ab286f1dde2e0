//! Finds inputs that came after the levels they bear on. They stay on record, raise an alert and open a draft.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, Months, NaiveDate, TimeDelta};
use engine::{
    Calendar, Definition, GRACE, IndexId, Known, Life, Name, Observation, Position, RecordedTick, Time,
    definition::Basket, midnight,
};
use record::{AlertKind, Decision, InputSpans, SYSTEM};

use crate::{
    Result,
    alerts::alert,
    decisions::start_of,
    determine::{Frontier, frontiers},
    write::Write,
};

/// News of a halt always comes a little after its start.
const HALT_ALLOWANCE: TimeDelta = TimeDelta::minutes(1);
/// A rate or a fixing older than this before an index's start cannot have been wanted by it.
const LOOK_BACK: Days = Days::new(7);

#[derive(Default)]
pub(crate) struct Late {
    found: BTreeMap<Name, (InputSpans, BTreeSet<IndexId>)>,
    /// Read once, since a submission moves none of them, and a query waits for the rows being written.
    frontiers: Option<BTreeMap<IndexId, Frontier>>,
}

/// An index with a history, and how far that goes.
struct History<'a> {
    definition: &'a Definition,
    calendar: &'a Calendar,
    frontier: Frontier,
    determined_until: Time,
}

impl History<'_> {
    /// The date of an input, if it would have been used in what has been determined.
    fn missed(&self, observation: &Observation) -> Option<NaiveDate> {
        let definition = self.definition;
        // The clock counts as well as the log: what fell due while no server was running is determined without this input.
        let has_closed = |date| {
            Some(date) <= self.frontier.last_close
                || definition.fixes_at(date) + TimeDelta::minutes(definition.fixing_wait_minutes.into())
                    < self.determined_until
        };
        let counts = |date| definition.basket.is_some() || self.calendar.is_open(date) != Ok(false);
        let (date, is_late) = match observation {
            Observation::Tick(tick) => (
                tick.time.date_naive(),
                tick.time < midnight(self.determined_until.date_naive()) && counts(tick.time.date_naive()),
            ),
            Observation::Fixing(fixing) => (fixing.date, has_closed(fixing.date) && counts(fixing.date)),
            // Intraday levels use the rate that is known at the time, so only a close makes a rate late.
            Observation::Rate(rate) => (rate.date, has_closed(self.calendar.shift(rate.date, 1).unwrap_or(rate.date))),
            Observation::Action(action) => {
                (action.ex_date, start_of(definition, action.ex_date) < self.determined_until)
            }
            Observation::Halt(halt) => (halt.from.date_naive(), halt.from + HALT_ALLOWANCE < self.determined_until),
            Observation::Universe(universe) => {
                (universe.date, has_closed(selection_day(definition.basket.as_ref()?, self.calendar, universe.date)?))
            }
        };
        let needed_at = if matches!(observation, Observation::Fixing(_)) {
            definition.fixes_at(date)
        } else {
            super::facts::place(observation).1
        };
        let is_late = is_late && self.frontier.wiped_out_at.is_none_or(|wiped_out_at| needed_at <= wiped_out_at);
        let is_awaited = self.frontier.life == Life::Failed && date < self.frontier.next_day;
        ((is_late && date >= definition.start_date - LOOK_BACK) || is_awaited).then_some(date)
    }
}

impl Late {
    pub fn note(&mut self, subject: Name, date: NaiveDate, position: Position, index: IndexId) {
        let empty = || (InputSpans { subject, from: date, to: date, positions: Vec::new() }, BTreeSet::new());
        let (spans, indices) = self.found.entry(subject).or_insert_with(empty);
        (spans.from, spans.to) = (spans.from.min(date), spans.to.max(date));
        indices.insert(index);
        match spans.positions.last_mut() {
            Some((first, last)) if (*first..=*last + 1).contains(&position) => *last = position.max(*last),
            _ => spans.positions.push((position, position)),
        }
    }

    pub fn count(&self) -> u64 {
        self.found.values().flat_map(|(spans, _)| &spans.positions).map(|(first, last)| last - first + 1).sum()
    }

    /// Finds ticks of days that are over. Those of the day in progress are judged by the live index itself.
    pub(super) async fn check_ticks(&mut self, write: &mut Write<'_>, ticks: &[RecordedTick]) -> Result<()> {
        let today = midnight(write.now().date_naive());
        let old = &ticks[..ticks.partition_point(|recorded| recorded.tick.time < today)];
        self.check(write, old, |recorded| Known {
            position: recorded.stamp.position,
            value: Observation::Tick(recorded.tick),
        })
        .await
    }

    pub(super) async fn check_facts(&mut self, write: &mut Write<'_>, facts: &[Known<Observation>]) -> Result<()> {
        self.check(write, facts, Known::clone).await
    }

    async fn check<T: Sync>(
        &mut self,
        write: &mut Write<'_>,
        inputs: &[T],
        observed: fn(&T) -> Known<Observation>,
    ) -> Result<()> {
        if write.state.book.runs.is_empty() || inputs.is_empty() {
            return Ok(());
        }
        let frontiers = match &self.frontiers {
            Some(known) => known,
            None => self.frontiers.insert(frontiers(write.log.connection().await?).await?),
        };
        let (state, now) = (&write.state, write.now());
        let history = |index: &IndexId| {
            let frontier = *frontiers.get(index)?;
            let is_live = frontier.life == Life::Running && state.book.launched_at(*index).is_some();
            let determined_until = if is_live { now - GRACE } else { midnight(frontier.next_day) };
            let definition = state.view().definition(*index).ok()?.value;
            Some(History {
                definition,
                calendar: state.view().calendar(definition.calendar).ok()?.value,
                frontier,
                determined_until,
            })
        };
        let histories: BTreeMap<Name, Vec<History<'_>>> = state
            .dependants()
            .iter()
            .map(|(&subject, indices)| (subject, indices.iter().filter_map(history).collect()))
            .collect();
        for Known { position, value: observation } in inputs.iter().map(observed) {
            let (subject, _) = super::facts::place(&observation);
            for history in histories.get(&subject).into_iter().flatten() {
                if let Some(date) = history.missed(&observation) {
                    self.note(subject, date, position, history.definition.id);
                }
            }
        }
        Ok(())
    }

    /// Returns what it has reported.
    pub async fn record(self, write: &mut Write<'_>) -> Result<Vec<String>> {
        let mut messages = Vec::new();
        for (subject, (spans, indices)) in self.found {
            let (from, event) = (spans.from, record::Event::from(spans));
            let message =
                format!("{}. Published levels stay as they are unless the committee restates", event.summary());
            write.append(SYSTEM, vec![event]).await?;
            write
                .raise(vec![alert(AlertKind::LateData, subject, from, Vec::from_iter(indices), message.clone())])
                .await?;
            write
                .draft(vec![(
                    subject,
                    Decision::AcceptLateInputs { instrument: subject.to_string(), from },
                    message.clone(),
                )])
                .await?;
            messages.push(message);
        }
        Ok(messages)
    }
}

/// The selection day that a universe of this date is for.
fn selection_day(basket: &Basket, calendar: &Calendar, date: NaiveDate) -> Option<NaiveDate> {
    let schedules = [date, date + Months::new(1)].map(|date| basket.rebalance_after(date, calendar).ok().flatten());
    schedules.into_iter().flatten().map(|schedule| schedule.selection).find(|selection| date <= *selection)
}
