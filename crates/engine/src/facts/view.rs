//! Reads the facts as they were known at one log position.

use std::{
    collections::BTreeSet,
    ops::{Bound, RangeBounds},
    sync::Arc,
};

use chrono::NaiveDate;
use rust_decimal::Decimal;

use super::{ActionEntry, Entry, Facts, HaltEnd, History, Known, Switch, values::Statement};
use crate::{
    Action, ActionKind, Behaviour, Calendar, CalendarId, Currency, Definition, Exact, Fault, FeedRanking, Halt,
    IndexId, InstrumentId, InstrumentKind, Instruments, Position, Tick, Time, Universe, behaviour::Rule,
};

/// The facts as they were known at one log position, read under one engine version.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub(super) facts: &'a Facts,
    pub(super) position: Position,
    /// The positions `(after, through)` of a run's own facts, which this view knows whenever they become known to
    /// others.
    own: (Position, Position),
    pub(crate) behaviour: Behaviour,
}

impl<'a> View<'a> {
    pub(super) fn new(facts: &'a Facts, position: Position) -> Self {
        Self { facts, position, own: (0, 0), behaviour: Behaviour::CURRENT }
    }

    /// Returns the same view for a calculation under another engine version.
    pub fn under(self, behaviour: Behaviour) -> Self {
        Self { behaviour, ..self }
    }

    pub(crate) fn has(self, rule: Rule) -> bool {
        self.behaviour.has(rule)
    }

    /// Returns a view of what was known at an earlier position.
    pub(crate) fn back_at(self, position: Position) -> Self {
        Self { position: position.min(self.position), ..self }
    }

    /// Returns a view that also knows the facts recorded after `after` and up to `through`, before they are in force.
    pub(crate) fn with_own(self, after: Position, through: Position) -> Self {
        Self { own: (after, through), ..self }
    }

    /// Returns all instruments, including those that became known later. No calculation depends on this list.
    pub fn instruments(self) -> &'a Instruments {
        &self.facts.instruments
    }

    pub fn calendar(self, id: CalendarId) -> Result<Known<&'a Arc<Calendar>>, Fault> {
        self.newest(self.facts.calendars.get(&id)).ok_or(Fault::UnknownCalendar { calendar: id })
    }

    pub fn calendars(self) -> impl Iterator<Item = &'a Calendar> {
        self.facts.calendars.values().filter_map(move |history| Some(&**self.newest(Some(history))?.value))
    }

    /// Returns the definition as written, with all its dated versions.
    pub fn definition(self, index: IndexId) -> Result<Known<&'a Definition>, Fault> {
        let Known { position, value } = self.versions(index)?;
        Ok(Known { position, value: &value.written })
    }

    pub fn definition_on(self, index: IndexId, date: NaiveDate) -> Result<Known<&'a Arc<Definition>>, Fault> {
        let Known { position, value } = self.versions(index)?;
        Ok(Known { position, value: value.on(date) })
    }

    /// Returns the definition as it was first recorded.
    pub fn first_definition(self, index: IndexId) -> Option<&'a Definition> {
        Some(&self.visible(&self.facts.by_index.get(&index)?.definitions).next()?.value.written)
    }

    /// Returns the calendar as it was first recorded.
    pub fn first_calendar(self, id: CalendarId) -> Option<&'a Calendar> {
        Some(&self.visible(self.facts.calendars.get(&id)?).next()?.value)
    }

    pub fn definitions(self) -> impl Iterator<Item = &'a Definition> {
        self.facts
            .by_index
            .values()
            .filter_map(move |facts| Some(&*self.newest(Some(&facts.definitions))?.value.written))
    }

    /// Finds an index by its id, its dotted RIC, its ISIN or its WKN, in any letter case.
    pub fn find_index(self, text: &str) -> Option<&'a Definition> {
        let id: IndexId = text.strip_prefix('.').unwrap_or(text).parse().ok()?;
        let by_id = self.definition(id).ok().map(|known| known.value);
        let is_named = |index: &&Definition| [index.isin.as_deref(), index.wkn()].contains(&Some(id.as_str()));
        by_id.or_else(|| self.definitions().find(is_named))
    }

    /// Returns the indices of a family, whose name may be in any letter case.
    pub fn family(self, name: &str) -> Result<Vec<IndexId>, String> {
        let members = self.definitions().filter(|definition| definition.family.eq_ignore_ascii_case(name));
        let members: Vec<IndexId> = members.map(|definition| definition.id).collect();
        if members.is_empty() {
            return Err(format!("unknown family {name:?}: choose from {}", Vec::from_iter(self.families()).join(", ")));
        }
        Ok(members)
    }

    pub fn families(self) -> BTreeSet<&'a str> {
        self.definitions().map(|definition| definition.family.as_str()).collect()
    }

    /// Returns the fixing or rate of one date.
    pub fn value(self, instrument: InstrumentId, date: NaiveDate) -> Option<Known<Decimal>> {
        self.first_in_force(self.facts.by_instrument.get(&instrument)?.values.on(date))
    }

    /// Returns the fixings or rates dated `date` or earlier, latest first.
    pub fn values_back_from(
        self,
        instrument: InstrumentId,
        date: NaiveDate,
    ) -> impl Iterator<Item = (NaiveDate, Known<Decimal>)> {
        let days =
            self.facts.by_instrument.get(&instrument).into_iter().flat_map(move |facts| facts.values.back_from(date));
        days.filter_map(move |day| Some((day.first()?.date, self.first_in_force(day.iter().rev())?)))
    }

    fn first_in_force(self, statements: impl Iterator<Item = &'a Statement>) -> Option<Known<Decimal>> {
        let entry = statements.map(|stated| &stated.entry).find(|entry| self.counts(entry))?;
        Some(Known { position: entry.position, value: entry.value })
    }

    /// Returns the units of `to` for one `from`, using the latest fixings up to `date` against any common base
    /// currency.
    pub(crate) fn cross_rate(self, from: Currency, to: Currency, date: NaiveDate) -> Option<Exact> {
        let units_for_one = |base: Currency, currency: Currency| {
            let (major, units) = currency.major();
            let fixing = || Some(self.values_back_from(base.pair(major), date).next()?.1.value);
            Some(Exact::from(if major == base { Decimal::ONE } else { fixing()? }) * i64::from(units))
        };
        let pairs = self.instruments().iter().filter(|known| known.kind == InstrumentKind::Fx);
        let bases = pairs.filter_map(|pair| pair.id.as_str().get(..3)?.parse().ok());
        let mut bases = [to.major().0, from.major().0].into_iter().chain(bases);
        bases.find_map(|base| units_for_one(base, to)?.over(units_for_one(base, from)?).ok())
    }

    /// Returns corporate actions in the order in which they apply: by ex-date, then by kind, then by amount.
    pub fn actions(self, instrument: InstrumentId, dates: impl RangeBounds<NaiveDate>) -> Vec<Known<Action>> {
        let mut actions: Vec<Known<Action>> = Vec::new();
        let Some(facts) = self.facts.by_instrument.get(&instrument).filter(|facts| !facts.actions.is_empty()) else {
            return actions;
        };
        let from_start = facts.actions.range((dates.start_bound(), Bound::Unbounded));
        for (&ex_date, history) in from_start.take_while(|(date, _)| dates.contains(date)) {
            for &Entry { position, value, .. } in self.visible(history) {
                match value {
                    ActionEntry::Stated(terms) => {
                        actions.push(Known { position, value: Action { instrument, ex_date, terms } })
                    }
                    ActionEntry::Cancelled(kind) => {
                        actions.retain(|action| (action.value.ex_date, action.value.terms.kind()) != (ex_date, kind));
                    }
                }
            }
        }
        actions.sort_by_key(|Known { value, .. }| {
            (value.ex_date, value.terms.kind().rank(self.behaviour), value.terms.columns().amount)
        });
        actions
    }

    pub(crate) fn has_action(
        self,
        instrument: InstrumentId,
        kind: ActionKind,
        dates: impl RangeBounds<NaiveDate>,
    ) -> bool {
        let facts = self.facts.by_instrument.get(&instrument);
        facts.is_some_and(|facts| facts.action_kinds.contains(&kind))
            && self.actions(instrument, dates).iter().any(|action| action.value.terms.kind() == kind)
    }

    /// Returns the date from which a share's issuer is insolvent, if the committee has declared that.
    pub fn insolvency(self, instrument: InstrumentId) -> Option<Known<NaiveDate>> {
        self.newest(Some(&self.facts.by_instrument.get(&instrument)?.insolvencies)).map(copied)
    }

    /// Returns the date of each declaration of insolvency, including those that a later one has replaced.
    pub fn insolvency_dates(self, instrument: InstrumentId) -> impl Iterator<Item = NaiveDate> {
        let facts = self.facts.by_instrument.get(&instrument).into_iter();
        facts.flat_map(move |facts| self.visible(&facts.insolvencies)).map(|entry| entry.value)
    }

    /// Whether a share's issuer has been declared insolvent from `date` or earlier.
    pub fn is_insolvent(self, instrument: InstrumentId, date: NaiveDate) -> bool {
        self.insolvency(instrument).is_some_and(|from| from.value <= date)
    }

    /// Returns each halt's start and end. One that has no end yet ends at [`Halt::NO_END`]. An insolvency ends every
    /// halt, since the index then goes on with or without prices.
    #[inline]
    pub fn halts(self, instrument: InstrumentId) -> impl Iterator<Item = (Time, Time)> {
        let halts = self.facts.by_instrument.get(&instrument).map(|facts| facts.halts.iter());
        halts.unwrap_or_default().filter_map(move |(&from, history)| {
            let until = match self.halt_end(self.visible(history))? {
                // An excluded row still ends an open halt: the committee can leave past levels as published, but the
                // halt is over.
                until if until == Halt::NO_END => self.halt_end(history.iter().filter(|entry| self.knows(entry)))?,
                until => until,
            };
            let until = self.insolvency(instrument).map_or(until, |since| until.min(crate::midnight(since.value)));
            (from < until).then_some((from, until))
        })
    }

    pub(crate) fn is_halted(self, instrument: InstrumentId, time: Time) -> bool {
        self.halts(instrument).any(|(from, until)| (from..until).contains(&time))
    }

    /// Returns the position of the decision that ended or cancelled a halt, if there is one.
    pub fn halt_decided(self, instrument: InstrumentId, from: Time) -> Option<Position> {
        let mut ends = self.visible(self.facts.by_instrument.get(&instrument)?.halts.get(&from)?);
        ends.rfind(|end| matches!(end.value, HaltEnd::Decided(_))).map(|end| end.position)
    }

    fn halt_end(self, rows: impl Iterator<Item = &'a Entry<HaltEnd>>) -> Option<Time> {
        let prevailing = rows.map(|row| row.value).reduce(|earlier, later| self.prevailing(earlier, later))?;
        let (HaltEnd::Reported(until) | HaltEnd::Decided(until)) = prevailing;
        Some(until)
    }

    /// Returns which of two recorded ends of a halt counts. Rows arrive in any order, so a row without an end never
    /// reopens a halt.
    fn prevailing(self, earlier: HaltEnd, later: HaltEnd) -> HaltEnd {
        match (earlier, later) {
            (_, HaltEnd::Decided(_)) => later,
            (HaltEnd::Decided(_), _) => earlier,
            (HaltEnd::Reported(first), HaltEnd::Reported(second)) => HaltEnd::Reported(match first.max(second) {
                longer if longer == Halt::NO_END => first.min(second),
                _ if self.has(Rule::LaterRowEndsHalt) => second,
                longer => longer,
            }),
        }
    }

    /// Returns each suspension's start and end. One that has not been lifted ends at `Time::MAX_UTC`.
    pub fn suspensions(self, index: IndexId) -> Vec<(Time, Time)> {
        let mut suspensions: Vec<(Time, Time)> = Vec::new();
        let switches = self.facts.by_index.get(&index).into_iter().flat_map(|facts| self.visible(&facts.suspensions));
        for &Entry { value: (time, switch), .. } in switches {
            match suspensions.last_mut() {
                Some((_, until)) if switch == Switch::Resume => *until = time,
                // Repeated suspensions merge, so that one resumption lifts them all.
                Some((from, until)) if *until == Time::MAX_UTC => *from = time.min(*from),
                _ if switch == Switch::Suspend => suspensions.push((time, Time::MAX_UTC)),
                _ => {}
            }
        }
        suspensions
    }

    pub fn overridden_close(self, index: IndexId, date: NaiveDate) -> Option<Known<Decimal>> {
        self.newest(self.facts.by_index.get(&index)?.overrides.get(&date)).map(copied)
    }

    /// Returns the position at which the committee released the close of `date`, if it has.
    pub fn release_of(self, index: IndexId, date: NaiveDate) -> Option<Position> {
        Some(self.newest(self.facts.by_index.get(&index)?.releases.get(&date))?.position)
    }

    /// Returns the universes of an index, oldest first.
    pub fn universes(self, index: IndexId) -> impl DoubleEndedIterator<Item = Known<&'a Arc<Universe>>> {
        let histories = self.facts.by_index.get(&index).into_iter().flat_map(|facts| facts.universes.values());
        histories.filter_map(move |history| self.newest(Some(history)))
    }

    /// Returns the position of the decision that disregards or excludes a tick, if there is one.
    pub fn disregarding(self, tick: &Tick, position: Position) -> Option<Position> {
        self.disregarding_at(tick.instrument, tick.time, position)
    }

    /// Like [`Self::disregarding`], for a tick given by its instrument and time.
    pub fn disregarding_at(self, instrument: InstrumentId, time: Time, position: Position) -> Option<Position> {
        self.excluding(position).or_else(|| {
            let mut spans = self.visible(&self.facts.by_instrument.get(&instrument)?.disregarded_ticks);
            spans.find(|span| (span.value.0..=span.value.1).contains(&time)).map(|span| span.position)
        })
    }

    /// Returns the time spans in which an instrument's ticks are disregarded. Each includes both ends.
    pub fn disregarded_spans(self, instrument: InstrumentId) -> impl Iterator<Item = Known<(Time, Time)>> {
        let facts = self.facts.by_instrument.get(&instrument);
        let spans = facts.into_iter().flat_map(move |facts| self.visible(&facts.disregarded_ticks));
        spans.map(|span| Known { position: span.position, value: span.value })
    }

    /// Whether the committee has accepted a tick as correct, however implausible its price.
    pub fn accepts(self, tick: &Tick) -> bool {
        let facts = self.facts.by_instrument.get(&tick.instrument);
        let mut spans = facts.into_iter().flat_map(|facts| self.visible(&facts.accepted_ticks));
        spans.any(|span| (span.value.0..=span.value.1).contains(&tick.time))
    }

    /// Returns the ranking of an instrument's feeds that applies to a tick stamped `time`, if they are ranked then.
    pub fn feed_ranking(self, instrument: InstrumentId, time: Time) -> Option<&'a FeedRanking> {
        if !self.facts.has_feed_rankings {
            return None;
        }
        let rankings =
            self.visible(&self.facts.by_instrument.get(&instrument)?.feed_rankings).map(|entry| &entry.value);
        let latest = rankings.filter(|ranking| ranking.from <= time).max_by_key(|ranking| ranking.from);
        latest.filter(|ranking| !ranking.feeds.is_empty())
    }

    fn versions(self, index: IndexId) -> Result<Known<&'a super::Versions>, Fault> {
        self.newest(self.facts.by_index.get(&index).map(|facts| &facts.definitions))
            .ok_or(Fault::UnknownIndex { index })
    }

    fn excluding(self, position: Position) -> Option<Position> {
        self.exclusion(position).map(|exclusion| exclusion.position)
    }

    /// Returns the exclusion that makes the fact or tick at `position` count as never recorded, if there is one.
    pub(super) fn exclusion(self, position: Position) -> Option<&'a Entry<std::ops::RangeInclusive<Position>>> {
        let mut exclusions = self.facts.exclusions.iter().filter(|exclusion| self.knows(exclusion));
        exclusions.find(|exclusion| exclusion.value.contains(&position))
    }

    fn visible<T>(self, history: &'a History<T>) -> impl DoubleEndedIterator<Item = &'a Entry<T>> {
        history.iter().filter(move |entry| self.counts(entry))
    }

    /// Whether an entry is known and has not been excluded.
    #[inline]
    pub(super) fn counts<T>(self, entry: &Entry<T>) -> bool {
        self.knows(entry) && self.excluding(entry.position).is_none()
    }

    /// Whether an entry is known to this view, even if it has been excluded.
    pub(super) fn knows<T>(self, entry: &Entry<T>) -> bool {
        let (after, through) = self.own;
        entry.since <= self.position || (after < entry.position && entry.position <= through)
    }

    pub(super) fn newest<T>(self, history: Option<&'a History<T>>) -> Option<Known<&'a T>> {
        self.visible(history?).next_back().map(|entry| Known { position: entry.position, value: &entry.value })
    }
}

fn copied<T: Copy>(known: Known<&T>) -> Known<T> {
    Known { position: known.position, value: *known.value }
}
