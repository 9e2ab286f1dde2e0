//! Works out which indices a decision launches or restates, and from which day.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate, TimeDelta};
use engine::{Definition, IndexId, Life, Plan, State, Time, midnight};
use record::{Event, LedgerState, RunCause, RunStarted, affected_with_parents};
use uuid::Uuid;

use super::Effects;
use crate::{
    Error, Result,
    store::published::{Frontier, Frontiers},
};

/// The time allowed for an approval's job. A decision that needs a job also restates the indices that it will begin to
/// affect within this time, so that the job need not start again for them.
const JOB_TIME: TimeDelta = TimeDelta::minutes(1);

/// Returns the runs that carry a decision out.
pub(super) fn runs(
    effects: &Effects,
    id: Uuid,
    ledger_state: &LedgerState,
    frontiers: &Frontiers,
    now: Time,
) -> Result<Vec<RunStarted>> {
    let needed = runs_needed(effects, id, ledger_state, frontiers, now, now)?;
    if needed.is_empty() { Ok(needed) } else { runs_needed(effects, id, ledger_state, frontiers, now, now + JOB_TIME) }
}

/// Returns the definition of an index with the decision applied.
fn definition<'a>(effects: &'a Effects, ledger_state: &'a LedgerState, index: IndexId) -> Result<&'a Definition> {
    let set = effects.events.iter().rev().find_map(|event| match event {
        Event::Definition(stated) if stated.value.id == index => Some(&stated.value),
        _ => None,
    });
    set.map_or_else(|| Ok(ledger_state.facts.latest().definition(index)?.value), Ok)
}

/// Returns the runs that the decision needs if it comes into force at `in_force_at`.
pub(super) fn runs_needed(
    effects: &Effects,
    id: Uuid,
    ledger_state: &LedgerState,
    frontiers: &Frontiers,
    now: Time,
    in_force_at: Time,
) -> Result<Vec<RunStarted>> {
    let run = |plan, cause| RunStarted { plan, cause, decision: Some(id), engine: engine::VERSION };
    let mut runs = Vec::new();
    for &index in &effects.launched {
        let frontier = frontiers.get(&index);
        if frontier.is_none_or(|frontier| frontier.life == Life::Running) {
            let from = frontier
                .map_or(State::first_day(definition(effects, ledger_state, index)?), |frontier| frontier.next_day);
            runs.push(run(
                Plan {
                    index,
                    from,
                    fresh: frontier.is_none(),
                    until: None,
                    launched_at: Some(now),
                    published_through: None,
                },
                RunCause::Launch,
            ));
        }
    }
    if runs.is_empty() && !effects.launched.is_empty() {
        return Err(Error::Conflict("there is nothing to launch: the history has ended".to_owned()));
    }
    let view = ledger_state.facts.latest();
    let mut restated_from = BTreeMap::new();
    for index in view.with_ancestors(effects.touched.keys().copied()) {
        let Some(&affected) = effects.touched.get(&index) else { continue };
        let parents_from = view.parents_of(index).into_iter().filter_map(|parent| restated_from.get(&parent).copied());
        let affected = affected_with_parents(affected, parents_from);
        let (Some(frontier), Some(earlier)) = (frontiers.get(&index), ledger_state.runs.get(&index)) else { continue };
        let (Some(first), Some(current)) = (earlier.first(), earlier.last()) else { continue };
        let Plan { until, launched_at, .. } = current.started.plan;
        let latest_start = match frontier.life {
            // A failed index is always restated, because any change may remove the cause of its failure.
            Life::Failed => frontier.next_day - Days::new(1),
            Life::Running if launched_at.is_some() && affected < in_force_at => frontier.next_day,
            Life::Running | Life::Ended if affected < midnight(frontier.next_day).min(now) => frontier.next_day,
            Life::Running | Life::Ended => continue,
        };
        let from = affected.date_naive().min(latest_start).max(first.started.plan.from);
        restated_from.insert(index, from);
        let published_through = published_through(definition(effects, ledger_state, index)?, frontier);
        runs.push(run(
            Plan { index, from, fresh: from == first.started.plan.from, until, launched_at, published_through },
            RunCause::Restatement,
        ));
    }
    Ok(runs)
}

/// Returns the date up to which no close may be held for review any more.
fn published_through(definition: &Definition, frontier: &Frontier) -> Option<NaiveDate> {
    frontier.last_close.or_else(|| definition.start_date.pred_opt())
}

/// Whether the current run has published a close since `staged` was planned, which `staged` might hold for review.
pub(super) fn could_take_close_back(
    effects: &Effects,
    ledger_state: &LedgerState,
    frontiers: &Frontiers,
    staged: &RunStarted,
) -> bool {
    let Plan { index, published_through, .. } = staged.plan;
    let last_close = frontiers.get(&index).and_then(|frontier| frontier.last_close);
    let newer = last_close.filter(|_| staged.cause == RunCause::Restatement && last_close > published_through);
    newer.is_some_and(|date| {
        let has_hold = |index| definition(effects, ledger_state, index).is_ok_and(|own| own.on(date).limits.has_hold());
        ledger_state.facts.latest().with_ancestors([index]).into_iter().any(has_hold)
    })
}
