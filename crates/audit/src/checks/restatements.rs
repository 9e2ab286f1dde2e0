//! Derives which indices an approval has to restate, and from when, from the facts that carry it out.

use std::{cell::LazyCell, collections::BTreeMap};

use engine::{Graph, IndexId, Name, Stamp, Time};
use record::{Decision, Event, LedgerState, RestatementDue, Run, RunCause, affected_indices, affected_with_parents};

/// Checks the restatements of the approval at `approval`, as far as the reference streams allow. Returns what the
/// recalculation still has to check. `ledger_state` must already include the approval's runs.
pub(super) fn check(
    ledger_state: &LedgerState,
    approval: Stamp,
    id: uuid::Uuid,
    decision: &Decision,
    facts: &[Event],
) -> Result<Vec<RestatementDue>, String> {
    let view = ledger_state.facts.as_of(approval.position);
    // A pack has the runs of its own indices only, and all the facts that those depend on.
    let users = LazyCell::new(|| {
        let mut users = BTreeMap::<Name, Vec<IndexId>>::new();
        for &index in ledger_state.runs.keys() {
            let mut subjects = view.inputs_of(index);
            subjects.insert(index);
            subjects.into_iter().for_each(|subject| users.entry(subject).or_default().push(index));
        }
        users
    });
    let dependants = |subject: Name| users.get(&subject).cloned().unwrap_or_default();
    let affected: BTreeMap<IndexId, Time> = affected_indices(ledger_state, view, decision, facts, &dependants);
    let graph = if affected.is_empty() { Graph::default() } else { Graph::new(view) };
    let affected = graph.pass_down(affected);
    let is_own = |run: &Run| run.started.decision == Some(id) && run.started.cause == RunCause::Restatement;
    let mut due = Vec::new();
    for (&index, runs) in &ledger_state.runs {
        let (Some(first), Some(current)) = (runs.first(), runs.last()) else { continue };
        let plan = current.started.plan;
        let restated_parents = graph.parents(index).iter().filter_map(|&parent| ledger_state.current_run(parent));
        let parents_from = restated_parents.filter(|run| is_own(run)).map(|run| run.started.plan.from);
        match affected.get(&index).map(|&from| affected_with_parents(from, parents_from)) {
            None if is_own(current) => return Err(format!("has no bearing on {index}")),
            Some(from) if is_own(current) => {
                let from = from.date_naive().max(first.started.plan.from);
                if plan.from > from {
                    return Err(format!("affects {index} from {from}, but restates it only from {}", plan.from));
                }
                due.push(RestatementDue::restated(approval.position, from, current));
            }
            Some(from) if from < approval.recorded_at => {
                due.push(RestatementDue::not_restated(approval.position, from.date_naive(), current));
            }
            // The index is not affected, or is affected only after the approval, so it needs no restatement.
            _ => {}
        }
    }
    Ok(due)
}
