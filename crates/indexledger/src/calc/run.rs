//! Runs the calculation of each index over the market data of one `calc` run.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    ops::Range,
};

use anyhow::{Context, Result, bail};
use chrono::{Days, NaiveDate};
use engine::{
    ActionKind, Batch, Calculation, IndexId, Life, Outcome, Output, State, Status, Time, TimeOfDay, Update, View,
    midnight, timestamp,
};
use rust_decimal::Decimal;

use super::{Data, Show, Warnings};

const BATCH_TICKS: usize = 128;

/// What one `calc` command calculates, and from what.
pub struct Task<'a> {
    pub view: View<'a>,
    pub data: &'a Data,
    pub to: Option<NaiveDate>,
    pub show: Show,
    /// The indices whose rows are printed. Their ancestors are calculated too.
    pub printed: &'a BTreeSet<IndexId>,
    /// The indices that have a child among those that are calculated.
    pub parents: BTreeSet<IndexId>,
    /// The updates of the parents that have been calculated so far.
    pub updates: BTreeMap<IndexId, Vec<Update>>,
}

/// The CSV rows of one index, and its updates if it is a parent.
pub struct Calculated {
    pub index: IndexId,
    pub table: Vec<u8>,
    pub updates: Vec<Update>,
}

impl Task<'_> {
    /// Calculates some indices, whose parents must have been calculated already.
    pub fn calculate(&self, indices: &[IndexId]) -> Result<(Vec<Calculated>, Warnings)> {
        let mut runs = Vec::new();
        let mut warnings = Warnings::default();
        let failed = |index: IndexId| move || format!("cannot calculate {index}");
        for &index in indices {
            runs.extend(Run::begin(self, index, &mut warnings).with_context(failed(index))?);
        }
        let mut unread = self.data.ticks.iter();
        let mut ticks = Vec::new();
        while unread.len() > 0 {
            ticks.splice(.., unread.by_ref().take(BATCH_TICKS));
            let batch = Batch::new(&ticks);
            runs.iter_mut()
                .try_for_each(|run| run.take(&batch, &mut warnings).with_context(failed(run.result.index)))?;
        }
        runs.iter_mut().try_for_each(|run| run.finish(&mut warnings).with_context(failed(run.result.index)))?;
        Ok((runs.into_iter().map(|run| run.result).collect(), warnings))
    }
}

struct Run<'a> {
    view: View<'a>,
    /// The table to write, or `None` if the index is calculated only for its children.
    show: Option<Show>,
    is_parent: bool,
    to: NaiveDate,
    times: Range<Time>,
    calculation: Calculation,
    /// The updates of each parent that the calculation has not been given yet.
    parents: Vec<&'a [Update]>,
    outputs: Vec<Output>,
    result: Calculated,
}

impl<'a> Run<'a> {
    /// Starts the calculation of one index. Returns `None` if the index starts after the last day.
    fn begin(task: &'a Task<'a>, index: IndexId, warnings: &mut Warnings) -> Result<Option<Self>> {
        let Task { view, data, to, .. } = *task;
        let definition = view.definition(index)?.value;
        let start = definition.start_date;
        let zone = definition.time_zone;
        let to = to.map_or_else(|| data.last_day(definition), Ok)?;
        if to < start {
            warnings.note(index, format!("nothing to calculate: the start date {start} is after {to}"));
            return Ok(None);
        }
        let mut actions =
            view.inputs_of(index).into_iter().flat_map(|input| view.actions(input, start + Days::new(1)..=to));
        if definition.factor.is_some()
            && let Some(removal) = actions.find(|action| action.value.terms.kind() == ActionKind::Removal)
        {
            let place = data.place(removal.position);
            bail!("{place}: a removal applies to baskets only, not to the underlying of a factor index");
        }
        let times = midnight(State::first_day(definition))..TimeOfDay::END.on(to, zone);
        let parents = view.parents_of(index).into_iter().filter_map(|parent| task.updates.get(&parent));
        let mut run = Self {
            view,
            show: task.printed.contains(&index).then_some(task.show),
            is_parent: task.parents.contains(&index),
            to,
            times,
            calculation: Calculation::start(view, index)?,
            parents: parents.map(Vec::as_slice).collect(),
            outputs: Vec::new(),
            result: Calculated { index, table: Vec::new(), updates: Vec::new() },
        };
        run.calculation.collect_updates(run.is_parent || run.shows_levels_of_child());
        Ok(Some(run))
    }

    /// A child has a level at each level of a parent too, so its rows come from its own updates.
    fn shows_levels_of_child(&self) -> bool {
        self.show == Some(Show::Levels) && !self.parents.is_empty()
    }

    fn take(&mut self, batch: &Batch<'_>, warnings: &mut Warnings) -> Result<()> {
        let ticks = batch.within(self.times.clone());
        let Some((_, last)) = ticks.last() else { return Ok(()) };
        self.give_updates_through(last.time);
        if self.show == Some(Show::Levels) && self.parents.is_empty() {
            for (position, tick) in ticks {
                if let Some(level) = self.calculation.tick_value(self.view, tick, *position, &mut self.outputs)? {
                    self.write_level(tick.time, level.value, level.status)?;
                }
            }
        } else {
            self.calculation.ticks(self.view, batch, self.times.clone(), &mut self.outputs)?;
        }
        self.report(warnings)
    }

    fn finish(&mut self, warnings: &mut Warnings) -> Result<()> {
        // Advance one scheduled moment at a time to limit memory, since each close carries the terms of all members.
        while self.calculation.date() < self.to && self.calculation.state().life == Life::Running {
            let moment = self.calculation.next_moment();
            self.give_updates_through(moment);
            self.calculation.advance(self.view, moment, &mut self.outputs)?;
            self.report(warnings)?;
        }
        self.give_updates_through(Time::MAX_UTC);
        self.calculation.finish_day(self.view, self.to, &mut self.outputs)?;
        self.report(warnings)?;
        self.take_updates()
    }

    fn give_updates_through(&mut self, time: Time) {
        for rest in &mut self.parents {
            let due;
            (due, *rest) = rest.split_at(rest.partition_point(|update| update.time() <= time));
            self.calculation.receive_updates(due.iter().cloned());
        }
    }

    fn report(&mut self, warnings: &mut Warnings) -> Result<()> {
        let index = self.result.index;
        for output in self.outputs.drain(..) {
            match (&output.outcome, self.show) {
                (Outcome::Warning(warning), _) => warnings.warn(index, output.date, warning),
                (Outcome::Unused(unused), _) => warnings.unused(index, unused),
                (_, Some(show)) => show.write(index, &output, &mut self.result.table)?,
                (_, None) => {}
            }
        }
        Ok(())
    }

    fn take_updates(&mut self) -> Result<()> {
        let updates = self.calculation.take_updates();
        if self.shows_levels_of_child() {
            for (update, (value, status)) in updates.iter().filter_map(|own| Some((own, own.level_at_tick()?))) {
                self.write_level(update.time(), value, status)?;
            }
        }
        self.result.updates = if self.is_parent { updates } else { Vec::new() };
        Ok(())
    }

    fn write_level(&mut self, time: Time, value: Decimal, status: Status) -> Result<()> {
        let status: &str = status.into();
        Ok(writeln!(self.result.table, "{},{},{value},{status}", self.result.index, timestamp(time))?)
    }
}
