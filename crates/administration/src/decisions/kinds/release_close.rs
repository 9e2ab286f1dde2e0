//! `release_close` publishes closes that are held for review.

use chrono::NaiveDate;
use engine::IndexId;
use ledger::Connection;
use record::{CloseReleased, Decision};

use crate::{
    Error, Result,
    decisions::planner::{HeldCloses, Planner},
    store::{State, published::frontiers},
};

impl Planner<'_> {
    /// Releases the close of `date` for each of `indices` that has it held, and skips the others.
    pub(super) fn release_close(&mut self, indices: Vec<IndexId>, date: NaiveDate) -> Result<()> {
        self.effective_on(date)?;
        for &index in &indices {
            let Some(&(first, last)) = self.held.get(&index) else { continue };
            let is_holding = |parent: &&IndexId| self.held.get(parent).is_some_and(|&(first, _)| first <= date);
            let mut holding = self.state.graph().parents(index).iter().filter(is_holding);
            if let Some(parent) = holding.find(|parent| !indices.contains(parent)).filter(|_| first == date) {
                return Err(Error::Conflict(format!(
                    "the {index} close of {date} builds on a close of {parent}, which is held: release or correct that \
                     one first"
                )));
            }
            if first < date && date <= last {
                return Err(Error::Conflict(format!(
                    "the {index} close of {date} builds on that of {first}, which is held too: release or correct \
                     that one first"
                )));
            }
            if first == date {
                self.add_fact(CloseReleased::new(index, date));
            }
        }
        self.require_a_fact(Error::Conflict(format!("no close of {date} is held there: Today lists those that are")))
    }
}

/// Reads the held closes of the indices that a `release_close` names, and of their ancestors. No other decision depends
/// on them.
pub(in crate::decisions) async fn held_closes(
    connection: &mut Connection,
    state: &State,
    decision: &Decision,
) -> Result<HeldCloses> {
    let Decision::ReleaseClose { index, family, .. } = decision else { return Ok(HeldCloses::new()) };
    // An unknown name is ignored here, because the planner reports it.
    let indices = state.indices(index.as_deref(), family.as_deref()).unwrap_or_default();
    let frontiers = frontiers(connection, state.ledger_state(), state.view().with_ancestors(indices)).await?;
    Ok(frontiers.into_iter().filter_map(|(index, frontier)| Some((index, frontier.held?))).collect())
}
