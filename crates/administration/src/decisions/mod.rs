//! Committee decisions: proposed with a reason, previewed, and approved by a second member.

mod definitions;
mod effects;
mod restatement;

use chrono::NaiveDate;
use engine::{IndexId, Position, Stamp, Time};
use record::{
    Approved, Case, Decision, DecisionStatus, Dropped, Event, Impact, Previewed, Proposed, Role, Run, SYSTEM,
};
use uuid::Uuid;

use self::effects::Effects;
pub(crate) use self::effects::start_of;
use crate::{
    Administration, Error, LevelChange, Result, Snapshot, State,
    alerts::Concerns,
    determine::{Comparison, Redo, frontiers, refuse_failure},
    error::{invalid, required_text},
    write::Write,
};

const MOST_REASON_CHARACTERS: usize = 4000;

/// A recorded preview.
#[derive(Clone, Debug)]
pub struct Preview {
    pub position: Position,
    pub at: Time,
    pub by: Uuid,
    pub impact: Impact,
}

impl State {
    pub fn case(&self, id: Uuid) -> Result<&Case> {
        self.book.decisions.get(&id).ok_or_else(|| Error::NotFound(format!("unknown decision {id}")))
    }

    fn case_in(&self, id: Uuid, statuses: &[DecisionStatus]) -> Result<&Case> {
        let case = self.case(id)?;
        match case.status {
            status if statuses.contains(&status) => Ok(case),
            DecisionStatus::Draft => {
                Err(Error::Conflict("this is a draft: a committee member has to propose it first".to_owned()))
            }
            status => Err(Error::Conflict(format!("this decision is {status} already"))),
        }
    }

    fn require_member(&self, person: Uuid) -> Result<()> {
        match self.active_role(person) {
            Ok(Role::Committee) => Ok(()),
            _ => Err(Error::Forbidden("only a committee member may do this".to_owned())),
        }
    }
}

impl Administration {
    /// Records a proposal together with its first preview. One that could not be carried out is refused.
    pub async fn propose(&self, actor: Uuid, decision: Decision, reason: &str) -> Result<Case> {
        self.open_proposal(actor, Uuid::new_v4(), decision, reason).await
    }

    /// Makes a draft the actor's own proposal.
    pub async fn propose_draft(&self, actor: Uuid, id: Uuid, reason: &str) -> Result<Case> {
        let decision = self.refresh().await?.state.case_in(id, &[DecisionStatus::Draft])?.decision.clone();
        self.open_proposal(actor, id, decision, reason).await
    }

    /// Previews an open decision again on the present facts, and records that.
    pub async fn preview(&self, actor: Uuid, id: Uuid) -> Result<Case> {
        let snapshot = self.refresh().await?;
        let (_, impact, _) =
            self.simulate(&snapshot, id, &snapshot.state.case_in(id, DecisionStatus::OPEN)?.decision, None).await?;
        let recorded = self
            .record(actor, |state| state.case_in(id, DecisionStatus::OPEN).map(|_| Previewed { id, impact }.into()))
            .await?;
        recorded.state.case(id).cloned()
    }

    /// Every level of one index on one UTC day that an open decision would change now.
    pub async fn preview_levels(&self, id: Uuid, index: IndexId, day: NaiveDate) -> Result<Vec<LevelChange>> {
        let snapshot = self.refresh().await?;
        Ok(self
            .simulate(&snapshot, id, &snapshot.state.case_in(id, DecisionStatus::OPEN)?.decision, Some((index, day)))
            .await?
            .2)
    }

    pub async fn latest_preview(&self, id: Uuid) -> Result<Option<Preview>> {
        latest_preview(&mut *self.0.primary.acquire().await?, id).await
    }

    /// Carries a decision out and restates what it touches, in one transaction.
    ///
    /// `read` is the position of the preview that the approver has read. If it is given, it must be the latest.
    pub async fn approve(&self, actor: Uuid, id: Uuid, read: Option<Position>, comment: Option<&str>) -> Result<Case> {
        let comment = comment
            .filter(|comment| !comment.trim().is_empty())
            .map(|comment| required_text("reason", comment, MOST_REASON_CHARACTERS))
            .transpose()?;
        let mut write = self.write().await?;
        write.state.require_member(actor)?;
        let case = write.state.case_in(id, &[DecisionStatus::Proposed])?.clone();
        if case.opened.by == actor {
            return Err(Error::Forbidden("a proposal must be approved by another committee member".to_owned()));
        }
        let (base, connection) = (write.position(), write.connection().await?);
        let preview = latest_preview(connection, id)
            .await?
            .ok_or_else(|| Error::Conflict("the decision has not been previewed".to_owned()))?;
        if read.is_some_and(|read| read != preview.position) {
            return Err(Error::Conflict("there is a newer preview than the one you read".to_owned()));
        }
        let frontiers = frontiers(connection).await?;
        let effects = Effects::of(&case.decision, id, &write.state, write.now())
            .map_err(|error| Error::Conflict(format!("it can no longer be carried out: {error}")))?;
        let approved = Approved {
            id,
            preview: preview.position,
            comment,
            indices: effects.indices(),
            summary: case.decision.summary(),
            effective: effects.effective,
        };
        write.append(actor, [approved.into()].into_iter().chain(effects.events.iter().cloned()).collect()).await?;
        let started = restatement::runs(&effects, id, &write.state.book, &frontiers, write.now())?;
        write.append(actor, started.iter().map(|&run| run.into()).collect()).await?;
        let runs =
            Vec::from_iter(started.iter().filter_map(|run| write.state.book.current_run(run.plan.index).copied()));
        if let Some(difference) = write.restate(&runs, base).await?.material_difference(&preview.impact) {
            return Err(Error::Conflict(format!(
                "the facts have moved since the last preview: {difference}. Preview the decision again"
            )));
        }
        write.supersede_drafts(&case).await?;
        write.commit().await?.state.case(id).cloned()
    }

    /// Rejects another member's proposal, or dismisses a draft.
    pub async fn reject(&self, actor: Uuid, id: Uuid, reason: &str) -> Result<Case> {
        self.drop_case(actor, id, DecisionStatus::Rejected, reason).await
    }

    pub async fn withdraw(&self, actor: Uuid, id: Uuid, reason: &str) -> Result<Case> {
        self.drop_case(actor, id, DecisionStatus::Withdrawn, reason).await
    }

    async fn drop_case(&self, actor: Uuid, id: Uuid, status: DecisionStatus, reason: &str) -> Result<Case> {
        let reason = required_text("reason", reason, MOST_REASON_CHARACTERS)?;
        let drop_case = |state: &State| {
            state.require_member(actor)?;
            match (status, state.case_in(id, DecisionStatus::OPEN)?.opened.by == actor) {
                (DecisionStatus::Withdrawn, false) => {
                    Err(Error::Forbidden("only its proposer withdraws a proposal".to_owned()))
                }
                (DecisionStatus::Rejected, true) => {
                    Err(Error::Forbidden("withdraw your own proposal, rather than reject it".to_owned()))
                }
                _ => Ok(Dropped { id, status, reason }.into()),
            }
        };
        self.record(actor, drop_case).await?.state.case(id).cloned()
    }

    async fn open_proposal(&self, actor: Uuid, id: Uuid, decision: Decision, reason: &str) -> Result<Case> {
        let (reason, snapshot) = (required_text("reason", reason, MOST_REASON_CHARACTERS)?, self.refresh().await?);
        snapshot.state.require_member(actor)?;
        let (indices, impact, _) = self.simulate(&snapshot, id, &decision, None).await?;
        if let Decision::OverrideLevel { index, date, .. } = &decision
            && !impact.indices.iter().flat_map(|impact| &impact.closes).any(|close| close.date == *date)
        {
            return Err(invalid(format!(
                "{index} has no close on {date} that this would change. After a wipe-out, correct the inputs instead"
            )));
        }
        let mut write = self.write().await?;
        if write.state.book.decisions.contains_key(&id) {
            write.state.case_in(id, &[DecisionStatus::Draft])?;
        }
        write
            .append(actor, vec![Proposed { id, decision, reason, indices }.into(), Previewed { id, impact }.into()])
            .await?;
        write.commit().await?.state.case(id).cloned()
    }

    /// Does what an approval would do, on a copy of the facts and without the lock. `only` narrows it to one index and day.
    async fn simulate(
        &self,
        snapshot: &Snapshot,
        id: Uuid,
        decision: &Decision,
        only: Option<(IndexId, NaiveDate)>,
    ) -> Result<(Vec<IndexId>, Impact, Vec<LevelChange>)> {
        let mut connection = self.0.primary.acquire().await?;
        let now = self.now().max(ledger::read::head(&mut connection).await?.recorded_at);
        let (effects, mut book) = (Effects::of(decision, id, &snapshot.state, now)?, (*snapshot.state.book).clone());
        let mut stamps = (snapshot.position + 1..).map(|position| Stamp { position, recorded_at: now });
        effects
            .events
            .iter()
            .zip(&mut stamps)
            .for_each(|(event, stamp)| record::state_fact(&mut book.facts, stamp, event));
        let started = restatement::runs(&effects, id, &book, &frontiers(&mut connection).await?, now)?;
        let runs = started.into_iter().zip(stamps).map(|(started, stamp)| Run { stamp, started });
        let runs = Vec::from_iter(runs.filter(|run| only.is_none_or(|(index, _)| run.started.plan.index == index)));
        let mut redo = Redo::begin(&mut connection, &book.facts, &runs, snapshot.position).await?;
        let (mut comparison, mut changes) = (Comparison::new(&runs, snapshot.position), Vec::new());
        for day in
            std::mem::take(&mut redo.days).into_iter().take_while(|day| only.is_none_or(|(_, last)| *day <= last))
        {
            let determined = redo.day(&mut connection, &book.facts, day).await?;
            if !effects.launched.is_empty() {
                refuse_failure(&determined)?;
            }
            changes = comparison.add_day(&mut connection, day, &determined).await?;
        }
        changes.retain(|change| only.is_some_and(|(_, day)| change.time.date_naive() == day));
        Ok((effects.indices(), comparison.finish(), changes))
    }
}

impl Write<'_> {
    /// Records the outputs of new runs, and returns how they differ from what was published up to `base`.
    async fn restate(&mut self, runs: &[Run], base: Position) -> Result<Impact> {
        let (book, mut comparison, mut concerns) =
            (self.state.book.clone(), Comparison::new(runs, base), Concerns::default());
        let mut redo = Redo::begin(self.log.connection().await?, &book.facts, runs, base).await?;
        for day in std::mem::take(&mut redo.days) {
            let determined = redo.day(self.log.connection().await?, &book.facts, day).await?;
            comparison.add_day(self.log.connection().await?, day, &determined).await?;
            self.publish(determined, &mut concerns).await?;
        }
        let mut alerts = concerns.alerts(&self.state);
        let impact = comparison.finish();
        // A recalculation meets the old fallbacks again. Only a wipe-out or a failure needs a person anew.
        let is_launch = runs.iter().any(|run| run.started.cause == record::RunCause::Launch);
        alerts.retain(|alert| {
            is_launch || matches!(alert.kind, record::AlertKind::WipeOut | record::AlertKind::CalculationFailed)
        });
        self.raise(alerts).await?;
        Ok(impact)
    }

    async fn supersede_drafts(&mut self, approved: &Case) -> Result<()> {
        let drafts = self.state.book.decisions.values().filter(|case| case.status == DecisionStatus::Draft);
        let settled = drafts.filter(|draft| effects::settles(&approved.decision, &draft.decision, &self.state));
        let dropped = settled.map(|draft| {
            Dropped {
                id: draft.id,
                status: DecisionStatus::Superseded,
                reason: format!("settled by decision {}", approved.id),
            }
            .into()
        });
        let events = dropped.collect();
        self.append(SYSTEM, events).await.map(drop)
    }
}

async fn latest_preview(connection: &mut sqlx::PgConnection, id: Uuid) -> Result<Option<Preview>> {
    let query =
        "SELECT position FROM trail WHERE kind = 'decision_previewed' AND detail = $1 ORDER BY position DESC LIMIT 1";
    let position: Option<i64> = sqlx::query_scalar(query).bind(id.to_string()).fetch_optional(&mut *connection).await?;
    let Some(envelope) = ledger::read::at(connection, position.map(|position| position as u64)).await?.pop() else {
        return Ok(None);
    };
    Ok(match Event::decode(&envelope)? {
        Event::Previewed(previewed) => Some(Preview {
            position: envelope.position,
            at: envelope.recorded_at,
            by: envelope.actor,
            impact: previewed.impact,
        }),
        _ => None,
    })
}
