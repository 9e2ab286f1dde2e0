//! Determines the history of indices that are not launched yet.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate};
use engine::{GRACE, IndexId, Life, Outcome, Plan, Series, Time};
use record::{Event, JobKind, RunCause, RunStarted};
use serde::{Deserialize, Serialize};

use super::{JobContext, Publication};
use crate::{
    Error, Result,
    store::{
        State,
        published::{Frontiers, frontiers},
    },
};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Backfilled {
    pub indices: usize,
    pub closes: u64,
    /// Messages that say why an index was skipped, and which alerts were raised.
    pub notes: Vec<String>,
}

/// Extends each index's history through `to`, and that of each ancestor that is not launched. If any index cannot be
/// calculated, nothing comes into force.
pub(crate) async fn backfill(work: JobContext<'_>, indices: &[IndexId], to: NaiveDate) -> Result<Backfilled> {
    let mut result = Backfilled::default();
    let mut write = work.store.write().await?;
    let with_ancestors = write.state.view().with_ancestors(indices.iter().copied());
    let frontiers = frontiers(write.log.read_connection().await?, write.state.ledger_state(), with_ancestors).await?;
    let runs = plan(&write.state, &frontiers, indices, to, write.now(), &mut result.notes)?;
    if runs.is_empty() {
        write.log.roll_back().await?;
        return Ok(result);
    }
    let job = write.start_job(work.actor, work.id, JobKind::Backfill).await?;
    write.stage(job, work.actor, &runs).await?;
    let began = write.commit().await?;

    let mut publication = Publication::prepare(work, job, began, &frontiers, |recalculated| {
        let is_close = |outcome: &&Outcome| matches!(outcome, Outcome::Level(level) if level.series == Series::Close);
        result.closes += recalculated.outputs.iter().map(|output| &output.outcome).filter(is_close).count() as u64;
        recalculated.refuse_failure()
    })
    .await?;
    let mut write = publication.record().await?;
    result.notes.extend(publication.publish(&mut write).await?);
    write.commit().await?;
    Ok(Backfilled { indices: runs.len(), ..result })
}

fn plan(
    state: &State,
    frontiers: &Frontiers,
    indices: &[IndexId],
    to: NaiveDate,
    now: Time,
    notes: &mut Vec<String>,
) -> Result<Vec<Event>> {
    let today = (now - GRACE).date_naive();
    if to >= today {
        notes.push(format!("{today} is not over, so the history ends the day before"));
    }
    let view = state.view();
    let asked_for = BTreeSet::from_iter(indices.iter().copied());
    let needed = view.with_ancestors(indices.iter().copied());
    // A parent's history has to reach as far as that of each child, whose day can end on a later UTC day.
    let mut untils = BTreeMap::<IndexId, NaiveDate>::new();
    for &index in needed.iter().rev() {
        let definition = view.definition_on(index, to)?.value;
        let day_ends = definition.closes.on(to, definition.time_zone).max(view.fixes_at(definition, to));
        let of_children = state.graph().children(index).iter().filter_map(|child| untils.get(child).copied());
        untils.insert(index, of_children.fold((day_ends.date_naive() + Days::new(1)).min(today), NaiveDate::max));
    }
    let mut runs = Vec::new();
    for index in needed {
        let is_asked_for = asked_for.contains(&index);
        if state.ledger_state().launched_at(index).is_some() {
            if !is_asked_for {
                continue;
            }
            return Err(Error::Conflict(format!(
                "{index} is launched: its levels change only by a committee decision"
            )));
        }
        let definition = state.view().definition(index)?.value;
        let frontier = frontiers.get(&index);
        let until = untils[&index];
        let from = frontier.map_or(engine::State::first_day(definition), |frontier| frontier.next_day);
        if frontier.is_some_and(|frontier| frontier.life != Life::Running) {
            notes.push(format!("{index} has ended"));
        } else if to < definition.start_date || until <= definition.start_date {
            notes.push(format!("{index} starts on {}", definition.start_date));
        } else if until <= from {
            notes
                .extend(is_asked_for.then(|| format!("{index} is determined through {} already", from - Days::new(1))));
        } else {
            notes.extend(
                (!is_asked_for).then(|| format!("{index} is backfilled too, because another index is built on it")),
            );
            let plan = Plan {
                index,
                from,
                fresh: frontier.is_none(),
                until: Some(until),
                launched_at: None,
                published_through: None,
            };
            runs.push(RunStarted { plan, cause: RunCause::Backfill, decision: None, engine: engine::VERSION }.into());
        }
    }
    Ok(runs)
}
