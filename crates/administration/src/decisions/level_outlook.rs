//! Forecasts the effect of a decision that applies from a future date, since no published level shows it yet.
//!
//! Each index is calculated twice, with and without the decision, up to its first close on or after the decision's
//! date. Prices are held constant. A listing that the decision brings in closes at its own latest price, which reveals
//! a wrong R-factor.

use std::{collections::BTreeMap, sync::Arc};

use chrono::{Days, NaiveDate};
use engine::{
    Calculation, Definition, Facts, Fixing, IndexEvent, IndexId, Observation, Outcome, Output, Position, Series, Stamp,
    Time, Update,
};
use ledger::Connection;
use record::{Event, LevelOutlook, Run, RunCause};
use rust_decimal::Decimal;
use uuid::Uuid;

use super::{Effects, action_outlook::latest_price, restatement};
use crate::{Result, Snapshot, determine::Recalculator, store::published::Frontiers};

/// The most indices to forecast. A decision on a large family has much the same effect on each of them.
const MAX_INDICES: usize = 50;
const MAX_DAYS_AHEAD: Days = Days::new(3 * 366);
/// A decision that moves a close by this many percent at unchanged prices gets a warning.
const LARGE_CHANGE: Decimal = Decimal::TWO;

#[derive(Default)]
pub(super) struct Outlook {
    pub levels: Vec<LevelOutlook>,
    pub warnings: Vec<String>,
}

/// The decision that is being previewed, with the state that the preview is based on.
pub(super) struct Previewed<'a> {
    pub id: Uuid,
    pub effects: &'a Effects,
    pub snapshot: &'a Snapshot,
    /// The snapshot's facts plus the decision's, which take the positions after the snapshot's.
    pub facts: &'a Arc<Facts>,
    pub frontiers: &'a Frontiers,
    pub now: Time,
}

impl Previewed<'_> {
    pub async fn outlook(&self, connection: &mut Connection) -> Result<Outlook> {
        let mut outlook = Outlook::default();
        let runs = self.runs()?;
        if runs.is_empty() {
            return Ok(outlook);
        }
        let old_facts = &self.snapshot.state.ledger_state().facts;
        let mut without = self.calculations(connection, old_facts, &runs).await?;
        let mut with = self.calculations(connection, self.facts, &runs).await?;
        let [mut old_updates, mut new_updates] = [BTreeMap::new(), BTreeMap::new()];
        let last_day = runs.iter().filter_map(|run| self.first_close(run.index())).max().unwrap_or_default();
        for index in self.facts.latest().with_ancestors(runs.iter().map(Run::index)) {
            let date = self.first_close(index).filter(|_| runs.iter().any(|run| run.index() == index));
            let Some(with) = with.remove(&index) else { continue };
            let new_facts = match date {
                Some(date) => self.with_successor_prices(connection, index, date, &mut outlook.warnings).await?,
                None => Facts::clone(self.facts),
            };
            let until = date.unwrap_or(last_day);
            let new = through(index, with, &new_facts, until, &mut new_updates);
            let old = without.remove(&index).map(|now| through(index, now, old_facts, until, &mut old_updates));
            let Some((old, date)) = old.zip(date) else { continue };
            let only_new = events(&new).filter(|event| !events(&old).any(|own| own.name() == event.name()));
            let only_new = Vec::from_iter(only_new);
            let ends_it = |event: &&&IndexEvent| {
                matches!(event, IndexEvent::Floored { .. } | IndexEvent::Terminated | IndexEvent::Failed { .. })
            };
            let described = only_new.iter().map(ToString::to_string).collect();
            let level = LevelOutlook::new(index, date, [close(&old, date), close(&new, date)], described);
            if let Some(end) = only_new.iter().find(ends_it) {
                outlook.warnings.push(format!("at the latest prices, this ends {index} by {date}. {end}"));
            } else if let Some(change) = level.change_percent.filter(|change| change.abs() >= LARGE_CHANGE) {
                outlook
                    .warnings
                    .push(format!("at the latest prices, this moves the {index} close of {date} by {change:+}%"));
            }
            outlook.levels.push(level);
        }
        Ok(outlook)
    }

    /// Returns runs that calculate the affected live indices up to the present. Returns none unless the decision has a
    /// fact that applies from a date onwards.
    fn runs(&self) -> Result<Vec<Run>> {
        let is_dated = |event: &Event| {
            !matches!(
                event,
                Event::Fixing(_)
                    | Event::Rate(_)
                    | Event::TicksDisregarded(_)
                    | Event::TicksAccepted(_)
                    | Event::FeedsRanked(_)
                    | Event::CloseReleased(_)
            )
        };
        if !self.effects.events.iter().any(is_dated) {
            return Ok(Vec::new());
        }
        let ledger_state = self.snapshot.state.ledger_state();
        let all =
            restatement::runs_needed(self.effects, self.id, ledger_state, self.frontiers, self.now, Time::MAX_UTC)?;
        let live = all.into_iter().filter(|run| run.cause == RunCause::Restatement && run.plan.launched_at.is_some());
        let coming = live.filter(|run| self.first_close(run.plan.index).is_some()).take(MAX_INDICES);
        Ok(coming.map(|started| Run::new(self.stamp(), started, None)).collect())
    }

    /// Returns a stamp whose position follows the decision's facts.
    fn stamp(&self) -> Stamp {
        Stamp { position: self.snapshot.position + self.effects.events.len() as Position + 1, recorded_at: self.now }
    }

    /// Returns the first calculation day on or after the decision's date, unless its close has been struck.
    fn first_close(&self, index: IndexId) -> Option<NaiveDate> {
        let view = self.facts.latest();
        let from = self.effects.effective.filter(|from| *from <= self.now.date_naive() + MAX_DAYS_AHEAD)?;
        let definition = view.definition_on(index, from).ok()?.value;
        let date = view.calendar(definition.calendar).ok()?.value.shift(from.pred_opt()?, 1).ok()?;
        (self.now < view.fixes_at(definition, date)).then_some(date)
    }

    /// Calculates `runs` up to the present with `facts`, and returns the final calculation state of each index and
    /// of its ancestors.
    async fn calculations(
        &self,
        connection: &mut Connection,
        facts: &Arc<Facts>,
        runs: &[Run],
    ) -> Result<BTreeMap<IndexId, Calculation>> {
        let ledger_state = Arc::clone(self.snapshot.state.ledger_state());
        let mut recalculation =
            Recalculator::begin(connection, ledger_state, Arc::clone(facts), runs, self.snapshot.position).await?;
        let mut calculations = BTreeMap::new();
        while let Some(day) = recalculation.next(connection).await? {
            calculations.extend(day.runner.map(|runner| (day.run.index(), runner.calculation().clone())));
        }
        let ancestors = recalculation.into_ancestors().into_iter();
        calculations.extend(ancestors.map(|(index, runner)| (index, runner.calculation().clone())));
        Ok(calculations)
    }

    /// Returns the facts with a fixing of `date` for each listing that the decision brings in by an R-factor.
    async fn with_successor_prices(
        &self,
        connection: &mut Connection,
        index: IndexId,
        date: NaiveDate,
        warnings: &mut Vec<String>,
    ) -> Result<Facts> {
        let mut facts = Facts::clone(self.facts);
        let old: &Definition = self.snapshot.state.view().definition(index)?.value;
        let versions = &self.facts.latest().definition(index)?.value.versions;
        for version in versions.iter().filter(|version| version.r_factor.is_some() && !old.versions.contains(version)) {
            let Some(instrument) = version.underlying.or(version.joins.map(|listing| listing.instrument)) else {
                continue;
            };
            if self.facts.latest().is_index(instrument) {
                continue;
            }
            if let Some((_, price)) = latest_price(connection, self.snapshot, instrument, self.now).await? {
                facts.observe(self.stamp(), Observation::Fixing(Fixing { instrument, date, price }));
                continue;
            }
            let mut warning = format!("{instrument} has no price on record, so its R-factor cannot be checked");
            if let Some((leaver, factor)) = version.member.or(old.on(date).rules().underlying()).zip(version.r_factor)
                && let Some((_, price)) = latest_price(connection, self.snapshot, leaver, self.now).await?
                && let Some(implied) = price.checked_mul(factor)
            {
                warning += &format!(
                    ". It is right if {instrument} is worth {} while {leaver} is at {price}",
                    implied.normalize()
                );
            }
            warnings.push(warning);
        }
        Ok(facts)
    }
}

/// Continues a calculation to the end of `date` with no further ticks or fixings. An error ends the outputs with a
/// `Failed` event, as it would in a live index. `updates` has the updates of the index's parents, and gets its own.
fn through(
    index: IndexId,
    mut calculation: Calculation,
    facts: &Facts,
    date: NaiveDate,
    updates: &mut BTreeMap<IndexId, Vec<Update>>,
) -> Vec<Output> {
    let view = facts.latest();
    calculation.collect_updates(true);
    for of_parent in view.parents_of(index).iter().filter_map(|parent| updates.get(parent)) {
        calculation.receive_updates(of_parent.iter().cloned());
    }
    let mut outputs = Vec::new();
    if let Err(cause) = calculation.refresh(view).and_then(|()| calculation.finish_day(view, date, &mut outputs)) {
        outputs.push(Output { time: Time::MAX_UTC, date, outcome: Outcome::Event(IndexEvent::Failed { cause }) });
    }
    updates.insert(index, calculation.take_updates());
    outputs
}

fn events(outputs: &[Output]) -> impl Iterator<Item = &IndexEvent> {
    outputs.iter().filter_map(|output| match &output.outcome {
        Outcome::Event(event) => Some(event),
        _ => None,
    })
}

fn close(outputs: &[Output], date: NaiveDate) -> Option<Decimal> {
    outputs.iter().find_map(|output| match &output.outcome {
        Outcome::Level(level) if level.series == Series::Close && output.date == date => Some(level.value),
        _ => None,
    })
}
