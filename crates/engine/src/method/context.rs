//! One day's timetable, and what a step of a calculation reads (`Context`) and writes (`Journal`).

use std::{ops::Range, sync::Arc};

use chrono::{Days, NaiveDate, TimeDelta};
use rust_decimal::Decimal;

use super::parents::Parents;
use crate::{
    Action, ActionKind, Calendar, Definition, Exact, Fault, IndexEvent, IndexId, InstrumentId, Known, Level, Outcome,
    Output, Position, Quote, Reason, Series, Source, Status, Terms, Tick, Time, TimeOfDay, Unused, View, Warning,
    behaviour::Rule,
};

/// The definition, calendar and timetable of one local day. It is derived from the facts, and never stored.
#[derive(Clone, Debug)]
pub(crate) struct Day {
    pub date: NaiveDate,
    pub definition: Known<Arc<Definition>>,
    pub calendar: Known<Arc<Calendar>>,
    pub starts: Time,
    pub opens: Time,
    pub fixes: Time,
    pub closes: Time,
    pub suspensions: Vec<(Time, Time)>,
    pub parents: Vec<ParentDay>,
    /// The indices that are not parents today, but may become so. Their closes are kept for then.
    pub standby_parents: Vec<IndexId>,
    /// How long the index waits for ticks. It is no shorter than that of an ancestor, whose levels it waits for too.
    pub grace: TimeDelta,
}

/// A parent on one of the child's days.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ParentDay {
    pub index: IndexId,
    /// Whether the parent's calendar is open. If it is not, the parent's latest close stands.
    pub is_open: bool,
    /// Whether the parent is due to have a close: it is open, and the day is within its life.
    pub has_close: bool,
}

impl ParentDay {
    fn new(view: View<'_>, index: IndexId, date: NaiveDate) -> Result<Self, Fault> {
        let definition = view.definition_on(index, date)?.value;
        let is_open = view.calendar(definition.calendar)?.value.is_open(date) != Ok(false);
        let life = definition.start_date..=definition.last_date.unwrap_or(NaiveDate::MAX);
        Ok(Self { index, is_open, has_close: is_open && life.contains(&date) })
    }
}

impl Day {
    pub fn new(view: View<'_>, index: IndexId, date: NaiveDate) -> Result<Self, Fault> {
        let Known { position, value: definition } = view.definition_on(index, date)?;
        let calendar = view.calendar(definition.calendar)?;
        let zone = definition.time_zone;
        let Range { start: opens, end: closes } = definition.hours(date, calendar.value);
        let parents = view.parents_on(index, date);
        let later = view.definition(index)?.value.versions.iter().filter(|version| version.from > date);
        let mut standby_parents = definition.underlyings();
        standby_parents.extend(later.filter_map(|version| version.underlying));
        standby_parents.retain(|&id| view.is_index(id) && !parents.contains(&id));
        let mut grace = definition.limits.grace();
        let mut fixes = definition.fixes_at(date);
        if !parents.is_empty() {
            fixes = view.fixes_at(definition, date);
            for ancestor in view.ancestors_on(index, date) {
                grace = grace.max(view.definition_on(ancestor, date)?.value.limits.grace());
            }
        }
        Ok(Self {
            date,
            definition: Known { position, value: Arc::clone(definition) },
            calendar: Known { position: calendar.position, value: Arc::clone(calendar.value) },
            starts: TimeOfDay::START.on(date, zone),
            opens,
            fixes: fixes.max(opens),
            closes,
            suspensions: view.suspensions(index),
            parents: parents.into_iter().map(|parent| ParentDay::new(view, parent, date)).collect::<Result<_, _>>()?,
            standby_parents,
            grace,
        })
    }

    /// Whether the updates of another index are kept today.
    pub fn follows(&self, index: IndexId) -> bool {
        self.parent(index).is_some() || self.standby_parents.contains(&index)
    }

    /// Returns the parent with this id, or `None` if the id is that of an instrument.
    #[inline]
    pub fn parent(&self, id: InstrumentId) -> Option<ParentDay> {
        self.parents.iter().find(|parent| parent.index == id).copied()
    }

    pub fn in_hours(&self, time: Time) -> bool {
        self.opens <= time && time < self.closes
    }

    pub fn is_suspended(&self, time: Time) -> bool {
        within(&self.suspensions, time)
    }
}

pub(crate) fn within(spans: &[(Time, Time)], time: Time) -> bool {
    spans.iter().any(|&(from, until)| from <= time && time < until)
}

/// The read-only inputs of a step.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub view: View<'a>,
    pub day: &'a Day,
    pub parents: &'a Parents,
    pub is_calculation_day: bool,
    pub time: Time,
}

impl<'a> Context<'a> {
    pub fn definition(self) -> &'a Definition {
        &self.day.definition.value
    }

    pub fn calendar(self) -> &'a Calendar {
        &self.day.calendar.value
    }

    /// Whether today is a calculation day on or after the start date.
    pub fn has_close(self) -> bool {
        self.is_calculation_day && self.day.date >= self.definition().start_date
    }

    /// Returns the reason why no level can be published at this time, if there is one.
    pub fn closed(self) -> Option<Reason> {
        // The calculation moves on to the next date when a day's hours end, so the time can still be the evening
        // before.
        let is_evening = self.time < self.day.starts;
        if is_evening && self.calendar().is_open(self.day.date - Days::new(1)) == Ok(true) {
            Some(Reason::OutsideHours)
        } else if !self.is_calculation_day {
            Some(Reason::NoCalculationDay)
        } else if !self.day.in_hours(self.time) {
            Some(Reason::OutsideHours)
        } else {
            self.day.is_suspended(self.time).then_some(Reason::Suspended)
        }
    }

    /// Whether an index that has started has no close today, because it is suspended or a parent has none.
    pub fn is_close_cancelled(self) -> bool {
        self.day.is_suspended(self.time) || self.parents.is_close_cancelled(self.day)
    }

    pub fn round(self, value: &Exact) -> Result<Decimal, Fault> {
        self.definition().rounding.apply(value)
    }

    pub fn level(self, series: Series, value: Decimal, status: Status, terms: Terms) -> Level {
        Level {
            series,
            value,
            status,
            definition: self.day.definition.position,
            calendar: self.day.calendar.position,
            terms,
        }
    }

    /// Returns today's close: the calculated value, or the committee's override if there is one.
    pub fn close(self, value: Decimal, status: Status, terms: Terms) -> Result<Level, Fault> {
        let Some(set) = self.view.overridden_close(self.definition().id, self.day.date) else {
            return Ok(self.level(Series::Close, value, status, terms));
        };
        let terms = Terms::Override { decision: set.position, replaced: Box::new(terms) };
        Ok(self.level(Series::Close, self.round(&set.value.into())?, Status::Overridden, terms))
    }

    /// Returns the date on which a price was quoted, in the index's time zone.
    pub fn date_of(self, source: Source) -> NaiveDate {
        match source {
            Source::Fixing { date, .. } | Source::ParentClose { date, .. } => date,
            Source::Tick { time, .. } | Source::Vwap { until: time, .. } | Source::ParentLevel { time, .. } => {
                time.with_timezone(&self.definition().time_zone).date_naive()
            }
        }
    }

    /// Returns a warning if an exchange rate is older than the previous calculation day.
    pub fn old_exchange_rate(self, pair: InstrumentId, rate: Quote) -> Option<Warning> {
        let since = self.date_of(rate.source);
        let is_old = self.calendar().shift(self.day.date, -1).is_ok_and(|previous| since < previous);
        let is_flagged = is_old && self.view.has(Rule::OldExchangeRateIsFlagged);
        is_flagged.then_some(Warning::OldExchangeRate { instrument: pair, since })
    }

    /// Returns a warning if a dividend takes a large part of a price. A dividend that is recorded before any price
    /// cannot be checked on arrival, so it is checked here.
    pub fn large_dividend(self, action: Action, before: &Exact, after: &Exact) -> Option<Warning> {
        let is_flagged = matches!(action.terms.kind(), ActionKind::Dividend | ActionKind::SpecialDividend)
            && self.definition().limits.is_large_dividend(before, after)
            && self.view.has(Rule::LargeDividendIsFlagged);
        is_flagged.then_some(Warning::LargeDividend { instrument: action.instrument })
    }

    /// Returns a tick as a price. The tick of a parent is one of its intraday levels.
    #[inline]
    pub fn quote(self, tick: &Tick, position: Position) -> Quote {
        match self.day.parent(tick.instrument) {
            Some(ParentDay { index, .. }) => {
                Quote { value: tick.price, source: Source::ParentLevel { index, time: tick.time } }
            }
            None => Quote::tick(tick, position),
        }
    }

    /// Returns today's fixing. That of a parent is its close, or its latest close if it is closed today.
    pub fn fixing(self, instrument: InstrumentId) -> Option<Quote> {
        if let Some(parent) = self.day.parent(instrument) {
            let close = self.parents.price_by(parent.index, self.day.date)?;
            return (!parent.is_open || self.date_of(close.source) == self.day.date).then_some(close);
        }
        self.view
            .value(instrument, self.day.date)
            .map(|fixing| Quote::fixing(self.day.date, fixing.position, fixing.value))
    }

    /// Returns the latest fixing dated `through` or earlier, on a day for which `counts` holds.
    pub fn latest_fixing(
        self,
        instrument: InstrumentId,
        through: NaiveDate,
        counts: impl Fn(NaiveDate) -> bool,
    ) -> Result<Quote, Fault> {
        if let Some(close) = self.parents.price_by(instrument, through) {
            return Ok(close);
        }
        let found = self.view.values_back_from(instrument, through).find(|(date, _)| counts(*date));
        let (date, fixing) = found.ok_or(Fault::NoPrice { instrument, date: through })?;
        Ok(Quote::fixing(date, fixing.position, fixing.value))
    }
}

/// The destination of a step's outputs and of its counts of unused inputs.
pub(crate) struct Journal<'a> {
    pub time: Time,
    pub date: NaiveDate,
    pub outputs: &'a mut Vec<Output>,
    pub unused: &'a mut Vec<Unused>,
}

impl Journal<'_> {
    pub fn write(&mut self, outcome: Outcome) {
        self.outputs.push(Output { time: self.time, date: self.date, outcome });
    }

    pub fn publish(&mut self, level: Level) {
        self.write(Outcome::Level(level));
    }

    pub fn announce(&mut self, event: IndexEvent) {
        self.write(Outcome::Event(event));
    }

    pub fn warn(&mut self, warning: Warning) {
        self.write(Outcome::Warning(warning));
    }

    pub fn warn_of(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        warnings.into_iter().for_each(|warning| self.warn(warning));
    }

    /// Counts an unused input. Only counts are recorded, so that the log does not grow by one event per tick and index.
    pub fn skip(&mut self, instrument: InstrumentId, position: Position, reason: Reason) {
        self.skip_all(instrument, [position].into_iter(), reason);
    }

    pub fn skip_all(
        &mut self,
        instrument: InstrumentId,
        mut positions: impl Iterator<Item = Position>,
        reason: Reason,
    ) {
        let Some(first) = positions.next() else { return };
        let (count, last) = positions.fold((1, first), |(count, _), position| (count + 1, position));
        match self.unused.iter_mut().find(|tally| tally.reason == reason && tally.instrument == instrument) {
            Some(tally) => {
                tally.count += count;
                tally.last = last;
            }
            None => self.unused.push(Unused { instrument, reason, count, first, last }),
        }
    }

    pub fn skip_fixing(&mut self, context: Context<'_>, instrument: InstrumentId, reason: Reason) {
        if let Some(fixing) = context.view.value(instrument, self.date) {
            self.skip(instrument, fixing.position, reason);
        }
    }

    pub fn report_unused(&mut self) {
        for tally in std::mem::take(self.unused) {
            self.write(Outcome::Unused(tally));
        }
    }
}
