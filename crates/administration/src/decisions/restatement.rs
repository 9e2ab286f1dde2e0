//! Which indices a decision recalculates, and from when.

use std::collections::BTreeMap;

use chrono::Days;
use engine::{IndexId, Life, Plan, State, Time, midnight};
use record::{Book, RunCause, RunStarted};
use uuid::Uuid;

use super::Effects;
use crate::{Error, Result, determine::Frontier};

/// `book` must include the decision's effects.
pub(super) fn runs(
    effects: &Effects,
    id: Uuid,
    book: &Book,
    frontiers: &BTreeMap<IndexId, Frontier>,
    now: Time,
) -> Result<Vec<RunStarted>> {
    let run = |plan, cause| RunStarted { plan, cause, decision: Some(id), engine: engine::VERSION };
    let mut runs = Vec::new();
    for &index in &effects.launched {
        let frontier = frontiers.get(&index);
        if frontier.is_none_or(|frontier| frontier.life == Life::Running) {
            let from = frontier
                .map_or(State::first_day(book.facts.latest().definition(index)?.value), |frontier| frontier.next_day);
            runs.push(run(
                Plan { index, from, fresh: frontier.is_none(), until: None, launched_at: Some(now) },
                RunCause::Launch,
            ));
        }
    }
    if runs.is_empty() && !effects.launched.is_empty() {
        return Err(Error::Conflict("there is nothing to launch: the history has ended".to_owned()));
    }
    for (&index, &affected) in &effects.touched {
        let (Some(frontier), Some(earlier)) = (frontiers.get(&index), book.runs.get(&index)) else { continue };
        let (Some(first), Some(current)) = (earlier.first(), earlier.last()) else { continue };
        let Plan { until, launched_at, .. } = current.started.plan;
        let latest_start = match frontier.life {
            // Any change may be what a failed index was waiting for.
            Life::Failed => frontier.next_day - Days::new(1),
            Life::Running if launched_at.is_some() && affected < now => frontier.next_day,
            Life::Running | Life::Ended if affected < midnight(frontier.next_day).min(now) => frontier.next_day,
            Life::Running | Life::Ended => continue,
        };
        let from = affected.date_naive().min(latest_start).max(first.started.plan.from);
        runs.push(run(
            Plan { index, from, fresh: from == first.started.plan.from, until, launched_at },
            RunCause::Restatement,
        ));
    }
    Ok(runs)
}
