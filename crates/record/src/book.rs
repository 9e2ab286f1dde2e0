//! What the standing events add up to, as far as levels and their audit go.

use std::collections::BTreeMap;

use engine::{Facts, IndexId, Observation, Position, Stamp, Time};
use uuid::Uuid;

use crate::{Decision, DecisionStatus, Disagreement, Event, InputSpans, KeyAdded, Role, RunStarted};

#[derive(Clone, Debug, Default)]
pub struct Book {
    pub facts: Facts,
    /// Each index's runs, oldest first.
    pub runs: BTreeMap<IndexId, Vec<Run>>,
    pub decisions: BTreeMap<Uuid, Case>,
    pub people: BTreeMap<Uuid, Person>,
    pub keys: Vec<KeyAdded>,
    /// Late inputs that no decision has set aside.
    pub late: Vec<(Position, InputSpans)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub stamp: Stamp,
    pub started: RunStarted,
}

#[derive(Clone, Copy, Debug)]
pub struct Person {
    pub role: Role,
    pub is_active: bool,
}

/// A decision with all that has happened to it.
#[derive(Clone, Debug)]
pub struct Case {
    pub id: Uuid,
    pub decision: Decision,
    pub reason: String,
    pub indices: Vec<IndexId>,
    pub status: DecisionStatus,
    /// The proposal, or the draft until there is one.
    pub opened: Act,
    pub closed: Option<Act>,
    /// The approver's comment, or why it was dropped.
    pub closing_note: Option<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Act {
    pub position: Position,
    pub at: Time,
    pub by: Uuid,
}

impl Book {
    /// Takes the next standing event. One that breaks the four-eyes rule is refused, whoever wrote it.
    pub fn apply(&mut self, stamp: Stamp, actor: Uuid, event: &Event) -> Result<(), Disagreement> {
        let act = Act { position: stamp.position, at: stamp.recorded_at, by: actor };
        self.check_authority(act, event).map_err(|cause| Disagreement::at(stamp.position, cause))?;
        match event {
            Event::InputsLate(late) => self.late.push((stamp.position, (**late).clone())),
            Event::RunStarted(started) => {
                self.runs.entry(started.plan.index).or_default().push(Run { stamp, started: **started })
            }
            Event::Drafted(draft) => {
                self.open(draft.id, &draft.decision, &draft.reason, &draft.indices, DecisionStatus::Draft, act)
            }
            Event::Proposed(new) => {
                self.open(new.id, &new.decision, &new.reason, &new.indices, DecisionStatus::Proposed, act)
            }
            Event::Approved(approved) => {
                self.close(approved.id, DecisionStatus::Approved, approved.comment.clone(), act);
                self.decisions.entry(approved.id).and_modify(|case| case.indices.clone_from(&approved.indices));
            }
            Event::Dropped(dropped) => self.close(dropped.id, dropped.status, Some(dropped.reason.clone()), act),
            Event::PersonAdded(added) => {
                self.people.insert(added.person, Person { role: added.role, is_active: true });
            }
            Event::PersonDeactivated(gone) => {
                self.people.entry(gone.person).and_modify(|person| person.is_active = false);
            }
            Event::KeyAdded(key) => self.keys.push((**key).clone()),
            Event::InputsExcluded(stated) => self.late.retain(|(_, late)| *late != stated.value),
            _ => {}
        }
        state_fact(&mut self.facts, stamp, event);
        Ok(())
    }

    /// The run whose outputs are the newest.
    pub fn current_run(&self, index: IndexId) -> Option<&Run> {
        self.runs.get(&index)?.last()
    }

    pub fn run(&self, index: IndexId, position: Position) -> Option<&Run> {
        self.runs.get(&index)?.iter().find(|run| run.stamp.position == position)
    }

    pub fn launched_at(&self, index: IndexId) -> Option<Time> {
        self.current_run(index)?.started.plan.launched_at
    }

    fn check_authority(&self, act: Act, event: &Event) -> Result<(), String> {
        let is_member =
            self.people.get(&act.by).is_some_and(|person| person.role == Role::Committee && person.is_active);
        let decision = match event {
            Event::Proposed(_) | Event::Approved(_) if !is_member => {
                return Err("a decision's actor is not on the committee".to_owned());
            }
            Event::Approved(approved) => {
                let case = self.decisions.get(&approved.id).filter(|case| case.status == DecisionStatus::Proposed);
                let case =
                    case.ok_or_else(|| format!("decision {} is approved without an open proposal", approved.id))?;
                return if case.opened.by == act.by {
                    Err(format!("decision {} is approved by its proposer", case.id))
                } else {
                    Ok(())
                };
            }
            Event::RunStarted(run) => run.decision,
            _ => event.provenance().and_then(|provenance| provenance.decision),
        };
        let needs_decision = match event {
            Event::RunStarted(run) => run.cause != crate::RunCause::Backfill,
            Event::ActionsCancelled(_)
            | Event::TicksDisregarded(_)
            | Event::InputsExcluded(_)
            | Event::CloseOverridden(_)
            | Event::Suspension(_) => true,
            _ => false,
        };
        match decision {
            Some(id) if self.decisions.get(&id).is_none_or(|case| case.status != DecisionStatus::Approved) => {
                Err(format!("it carries out decision {id}, whose approval is missing"))
            }
            None if needs_decision => Err(format!("{} needs a decision, and names none", event.kind())),
            _ => Ok(()),
        }
    }

    fn open(
        &mut self,
        id: Uuid,
        decision: &Decision,
        reason: &str,
        indices: &[IndexId],
        status: DecisionStatus,
        opened: Act,
    ) {
        let (decision, reason, indices) = (decision.clone(), reason.to_owned(), indices.to_vec());
        self.decisions
            .insert(id, Case { id, decision, reason, indices, status, opened, closed: None, closing_note: None });
    }

    fn close(&mut self, id: Uuid, status: DecisionStatus, note: Option<String>, act: Act) {
        if let Some(case) = self.decisions.get_mut(&id) {
            (case.status, case.closing_note, case.closed) = (status, note, Some(act));
        }
    }
}

/// Adds what an event states to the facts, if it states anything that is in force.
pub fn state_fact(facts: &mut Facts, stamp: Stamp, event: &Event) {
    if event.provenance().is_none_or(|provenance| provenance.withheld.is_some()) {
        return;
    }
    match event {
        Event::Instrument(stated) => facts.add_instrument(stated.value.clone()),
        Event::Calendar(stated) => facts.set_calendar(stamp, stated.value.clone()),
        Event::Definition(stated) => facts.set_definition(stamp, stated.value.clone()),
        Event::Fixing(stated) => facts.observe(stamp, Observation::Fixing(stated.value)),
        Event::Rate(stated) => facts.observe(stamp, Observation::Rate(stated.value)),
        Event::Action(stated) => facts.observe(stamp, Observation::Action(stated.value)),
        Event::Halt(stated) => facts.observe(stamp, Observation::Halt(stated.value)),
        Event::Universe(stated) => facts.observe(stamp, Observation::Universe(Box::new(stated.value.clone()))),
        Event::ActionsCancelled(stated) => {
            facts.cancel_actions(stamp, stated.value.instrument, stated.value.ex_date, stated.value.action)
        }
        Event::TicksDisregarded(stated) => {
            facts.disregard_ticks(stamp, stated.value.instrument, stated.value.from, stated.value.to)
        }
        Event::InputsExcluded(stated) => {
            stated
                .value
                .positions
                .iter()
                .for_each(|&(first, last)| facts.exclude(stamp, stated.value.subject, first..=last));
        }
        Event::CloseOverridden(stated) => {
            facts.override_close(stamp, stated.value.index, stated.value.date, stated.value.level)
        }
        Event::Suspension(stated) => {
            facts.set_suspended(stamp, stated.value.index, stated.value.from, stated.value.suspended)
        }
        _ => {}
    }
}
