//! The part of a calculation that takes the updates of its parents, and gives updates to its children.

use super::{Calculation, ticks::Wanted};
use crate::{
    Fault, IndexEvent, Level, Life, Output, Position, Quote, Reason, Source, Status, Tick, Time, View, Warning,
    method::{
        Method, dispatch,
        parents::{AtCadence, Stopped},
    },
    run::update::{Change, Outbox, Update},
};

impl Calculation {
    /// Makes the calculation collect updates for the index's children. Its own outputs do not depend on this.
    pub fn collect_updates(&mut self, is_wanted: bool) {
        self.outbox.is_open = is_wanted;
    }

    /// Removes and returns the updates that have been collected.
    pub fn take_updates(&mut self) -> Vec<Update> {
        std::mem::take(&mut self.outbox.updates)
    }

    /// Accepts updates of the index's parents. Each is applied when the calculation reaches its time, so the parents
    /// must have been calculated at least as far as the child is advanced.
    pub fn receive_updates(&mut self, updates: impl IntoIterator<Item = Update>) {
        self.updates.extend(updates);
        self.updates.make_contiguous().sort_by_key(|update| (update.step(), update.position));
    }

    /// Applies the first of the parents' updates, as of `not_before` if it is older. That is the time of the last
    /// moment that has passed.
    pub(crate) fn apply_update(
        &mut self,
        view: View<'_>,
        not_before: Time,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Fault> {
        let Some(Update { index, time, date, position, change }) = self.updates.pop_front() else { return Ok(()) };
        if !self.day.follows(index) || self.state.life != Life::Running {
            return Ok(());
        }
        let is_in_use = self.day.parent(index).is_some();
        let level = |value| Quote { value, source: Source::ParentLevel { index, time } };
        let parent = self.state.parents.entry(index);
        let mut warning = None;
        match change {
            Change::Level(price, status) => {
                parent.set_latest(level(price), status);
                if is_in_use && parent.split.is_none() {
                    let tick = Tick { instrument: index, time, price, volume: None, bid: None, ask: None };
                    self.take_level_of_parent(view, &tick, position, not_before, outputs)?;
                }
            }
            Change::Repriced(value, status) => parent.set_latest(level(value), status),
            Change::Cadence(_) if parent.stopped.is_some() || parent.split.is_some() => {}
            Change::Cadence(Some((value, status))) => parent.at_cadence = Some(AtCadence::Level(level(value), status)),
            Change::Cadence(None) => parent.at_cadence = Some(AtCadence::Paused),
            Change::Close(close) => {
                parent.set_latest(
                    Quote { value: close.value, source: Source::ParentClose { index, date } },
                    Status::Live,
                );
                parent.closes.insert(date, *close);
            }
            Change::CloseCancelled => _ = parent.cancelled.insert(date),
            Change::Split(factor) => {
                parent.split = Some((date, *factor));
                self.apply_splits(view, time.max(not_before), outputs)?;
            }
            Change::WipedOut(value) => {
                parent.set_latest(level(value), Status::Live);
                parent.stopped = Some(Stopped::WipedOut);
                warning = Some(Warning::ParentWipedOut { index });
            }
            Change::Ended => {
                (parent.stopped, parent.at_cadence, parent.provisional) = (Some(Stopped::Ended), None, None);
                warning = Some(Warning::ParentEnded { index });
            }
            Change::Failed => {
                parent.stopped = Some(Stopped::Failed);
                self.state.parents.check_none_failed(&self.day)?;
            }
        }
        let goes_on = self.day.definition.value.last_date.is_none_or(|last| last > date);
        self.parts(view, time.max(not_before), outputs).2.warn_of(warning.filter(|_| goes_on));
        Ok(())
    }

    /// Treats a parent's level as a tick. Like any tick, it is too late if a moment after it has passed.
    fn take_level_of_parent(
        &mut self,
        view: View<'_>,
        tick: &Tick,
        position: Position,
        last_moment: Time,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Fault> {
        if tick.time >= last_moment && self.context(view, tick.time).closed().is_none() {
            self.take_tick(view, tick, position, Wanted::Nothing, outputs)?;
        } else if tick.time < last_moment && (self.day.in_hours(tick.time) || tick.time < self.day.starts) {
            self.skip(tick, position, Reason::Late);
        }
        Ok(())
    }

    /// Applies each split that a parent made after a day which the child has finished, so that the child does not move.
    pub(super) fn apply_splits(&mut self, view: View<'_>, time: Time, outputs: &mut Vec<Output>) -> Result<(), Fault> {
        for (index, factor) in self.state.parents.take_splits_before(self.day.date)? {
            let (method, context, mut journal) = self.parts(view, time, outputs);
            let had_price =
                dispatch!(method, context.definition(), |method, rules| method.rescale(rules, index, &factor)?)?;
            if had_price && context.day.date > context.definition().start_date {
                journal.announce(IndexEvent::ParentSplit { index, factor });
            }
            self.derive(view)?;
        }
        Ok(())
    }

    pub(in crate::run) fn pass_on(
        &mut self,
        time: Time,
        date: chrono::NaiveDate,
        change: impl FnOnce() -> Option<Change>,
    ) {
        if let Some(change) = self.outbox.is_open.then(change).flatten() {
            self.outbox.push(Update { index: self.index, time, date, position: 0, change });
        }
    }

    /// Tells the children if a tick has wiped the index out. That tick gives the index no level, but gives them one.
    pub(super) fn pass_wipe_out_on(&mut self, tick: &Tick, position: Position, outputs: &[Output]) {
        if let Some(change @ Change::WipedOut(value)) = outputs.iter().find_map(Change::of) {
            self.pass_on(tick.time, self.day.date, || Some(change));
            self.pass_level_on(tick, position, Some(&Level::without_terms(value, Status::Live)));
        }
    }

    /// Passes on the level after a moment that can have changed it without a tick.
    pub(super) fn pass_new_level_on(&mut self, view: View<'_>, time: Time) {
        let level = self.outbox.is_open.then(|| self.level(view, time).ok()?).flatten();
        self.pass_on(time, self.day.date, || level.map(|level| Change::Repriced(level.value, level.status)));
    }

    /// Notes a tick that counted, and passes its level to the children.
    pub(super) fn pass_level_on(&mut self, tick: &Tick, tick_position: Position, level: Option<&Level>) {
        let (time, position) = self.outbox.place(tick.time, tick_position);
        if let Some(level) = level.filter(|_| self.outbox.is_open) {
            let change = Change::Level(level.value, level.status);
            let update = Update { index: self.index, time, date: self.day.date, position, change };
            self.outbox.push_level(update, tick.instrument, tick_position);
        }
    }

    /// Returns a copy on which to try out further steps. It collects no updates.
    pub(crate) fn copy_for_estimate(&self) -> Self {
        Self {
            state: self.state.clone(),
            day: self.day.clone(),
            updates: self.updates.clone(),
            unused: Vec::new(),
            valuation: None,
            outbox: Outbox::default(),
            ..*self
        }
    }
}
