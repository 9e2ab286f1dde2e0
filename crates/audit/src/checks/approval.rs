//! Checks that every fact that names a decision matches that decision, and that none of the decision's facts is
//! missing.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use engine::{IndexId, Life, Name, Position, Stamp, Time};
use record::{Approved, Decision, DecisionStatus, Envelope, Event, LedgerState, RestatementDue, Scope, StagedFact};
use uuid::Uuid;

use super::{
    CheckResult,
    expected::{Context, Required, Restates, Target, names, names_index},
    kinds::{cancellation, expected, register_index::DefinitionFile},
    require,
};

/// An approval that is being checked, with the facts and launches seen so far that carry it out.
pub(super) struct Approval {
    pub id: Uuid,
    pub position: Position,
    at: Time,
    by: Uuid,
    pub decision: Decision,
    indices: BTreeSet<IndexId>,
    /// The kind and the subject of each fact seen so far.
    facts: BTreeSet<(&'static str, Name)>,
    /// The facts seen so far, in full.
    events: Vec<Event>,
    launched: BTreeSet<IndexId>,
    definition_file: OnceLock<Option<DefinitionFile>>,
    /// Whether this is a pack of format 1, which lacks the facts of any instrument that its indices had stopped using
    /// by the time of the export.
    may_lack_facts: bool,
}

/// Returns the error for a fact or a run that names decision `id`, but does not come into force with its approval.
pub(super) fn outside_approval(ledger_state: &LedgerState, id: Uuid) -> String {
    match ledger_state.decisions.get(&id).filter(|case| case.status == DecisionStatus::Approved) {
        Some(case) => format!("it names decision {id}, {:?}, which was carried out before", case.decision.summary()),
        None => format!("it carries out decision {id}, whose approval is missing"),
    }
}

fn subject(event: &Event, now: Time) -> Option<Name> {
    match event {
        Event::Instrument(stated) => Some(stated.value.id),
        Event::Calendar(stated) => Some(stated.value.id),
        Event::Definition(stated) => Some(stated.value.id),
        _ => event.stream(now).subject,
    }
}

impl Approval {
    pub fn new(
        ledger_state: &LedgerState,
        envelope: &Envelope,
        approved: &Approved,
        scope: Option<&Scope>,
    ) -> Option<Self> {
        Some(Self {
            id: approved.id,
            position: envelope.position,
            at: envelope.recorded_at,
            events: Vec::new(),
            by: envelope.actor,
            decision: ledger_state.decisions.get(&approved.id)?.decision.clone(),
            indices: approved.indices.iter().copied().collect(),
            facts: BTreeSet::new(),
            launched: BTreeSet::new(),
            definition_file: OnceLock::new(),
            may_lack_facts: scope.is_some_and(|scope| scope.audience.is_none()),
        })
    }

    /// Checks that a fact is one that the decision may record, and that its actor is the approver.
    pub fn take(&mut self, ledger_state: &LedgerState, StagedFact { stamp, actor, event }: &StagedFact) -> CheckResult {
        let is_in_force = event.provenance().is_some_and(|provenance| provenance.withheld.is_none());
        let is_first =
            subject(event, stamp.recorded_at).is_some_and(|subject| self.facts.insert((event.kind(), subject)));
        self.events.push(event.clone());
        let context = Context {
            ledger_state,
            view: ledger_state.facts.as_of(self.position),
            now: stamp.recorded_at,
            definition_file: &self.definition_file,
        };
        let is_said = (is_first || matches!(event, Event::InputsExcluded(_)))
            && (expected(&self.decision).allows)(event, context);
        require(is_in_force && is_said, || format!("\"{}\" is not what {} says", event.summary(), self.name()))?;
        require(*actor == self.by, || format!("it is recorded for someone who did not approve {}", self.name()))
    }

    pub fn take_launch(&mut self, ledger_state: &LedgerState, index: IndexId) -> CheckResult {
        let is_launched =
            expected(&self.decision).launches.is_some_and(|target| target.includes(ledger_state.facts.latest(), index));
        self.launched.insert(index);
        require(is_launched && self.indices.contains(&index), || format!("{} does not launch {index}", self.name()))
    }

    pub fn take_restatement(&self, ledger_state: &LedgerState, index: IndexId) -> CheckResult {
        let view = ledger_state.facts.latest();
        let mut bearing_on_it = view.inputs_with_ancestors(index);
        for index in view.with_ancestors([index]) {
            bearing_on_it.insert(index);
            bearing_on_it.extend(view.definition(index).into_iter().flat_map(|known| known.value.calendars()));
        }
        let is_concerned = match expected(&self.decision).restates {
            Restates::Nothing => false,
            Restates::UsersOf(_) | Restates::UsersOfItsFacts if self.may_lack_facts && self.facts.is_empty() => true,
            Restates::UsersOf(name) => {
                bearing_on_it.iter().any(|&subject| names(name, subject) || names_index(view, name, subject))
            }
            Restates::UsersOfItsFacts => self.facts.iter().any(|(_, subject)| bearing_on_it.contains(subject)),
        };
        require(is_concerned && self.indices.contains(&index), || format!("{} has no bearing on {index}", self.name()))
    }

    /// Checks that every fact that the decision requires was recorded. `sees` says whether a subject's facts are
    /// available.
    pub fn check_complete(&self, ledger_state: &LedgerState, sees: impl Fn(Name) -> bool) -> CheckResult {
        let view = ledger_state.facts.as_of(self.position);
        let has = |kind, subject| self.facts.contains(&(kind, subject));
        let is_complete = match expected(&self.decision).required {
            Required::OfInstrument(kind, text) => {
                let id = view.instruments().resolve(text).ok().map(|(id, _)| id);
                !id.is_some_and(&sees) || self.facts.iter().any(|(own, _)| *own == kind)
            }
            Required::OfIndex(kind, text) => {
                view.find_index(text).is_none_or(|index| !sees(index.id) || has(kind, index.id))
            }
            Required::OfEachIndex(kind, target) => self.indices.iter().all(|&index| {
                let is_named = matches!(target, Target::Named { .. }) && target.includes(view, index);
                let is_only_restated =
                    || !is_named && view.ancestors_of([index]).into_iter().any(|other| has(kind, other));
                !sees(index) || has(kind, index) || is_only_restated()
            }),
            Required::OfCalendar(text) => {
                text.parse().is_ok_and(|id| view.calendar(id).is_err() || has("calendar_set", id))
            }
            Required::CancellationOf(decision) => {
                let facts = cancellation(ledger_state, view, decision, &record::Provenance::default());
                let is_recorded =
                    |fact: &Event| subject(fact, Time::MIN_UTC).is_some_and(|subject| has(fact.kind(), subject));
                let has_facts = ledger_state.decisions.get(&decision).is_some_and(|case| !case.facts.is_empty());
                facts.is_empty() != has_facts && facts.iter().all(is_recorded)
            }
            Required::Nothing => true,
        };
        require(is_complete, || format!("{} is approved, but what it says is not on record", self.name()))
    }

    /// Checks which indices the approval restated, and from when. Returns what the recalculation still has to check.
    pub fn check_restatements(&self, ledger_state: &LedgerState) -> Result<Vec<RestatementDue>, String> {
        let stamp = Stamp { position: self.position, recorded_at: self.at };
        super::restatements::check(ledger_state, stamp, self.id, &self.decision, &self.events)
            .map_err(|cause| format!("{} {cause}", self.name()))
    }

    /// Returns an index that the approval should have launched but did not.
    pub fn unlaunched(
        &self,
        ledger_state: &LedgerState,
        has_runs_available: impl Fn(IndexId) -> bool,
    ) -> Option<IndexId> {
        // A run of format 1 does not say whether it left the index running.
        let is_waiting = |index: IndexId| {
            ledger_state
                .current_run(index)
                .is_none_or(|run| run.reached.is_some_and(|reached| reached.life == Life::Running))
        };
        expected(&self.decision).launches?;
        let mut approved = self.indices.iter().copied();
        approved.find(|&index| has_runs_available(index) && !self.launched.contains(&index) && is_waiting(index))
    }

    /// Describes what the decision claims and the log cannot confirm, if anything.
    pub fn taken_on_trust(&self) -> Option<String> {
        expected(&self.decision).taken_on_trust.map(|claim| format!("that {} {claim}", self.name()))
    }

    pub fn name(&self) -> String {
        format!("decision {}, {:?},", self.id, self.decision.summary())
    }
}
