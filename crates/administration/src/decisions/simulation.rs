//! Simulates an approval for a preview, on a copy of the facts and without the log's lock.

use std::sync::Arc;

use chrono::NaiveDate;
use engine::{IndexId, Stamp};
use record::{Decision, Impact, Run};
use uuid::Uuid;

use super::{
    Effects,
    action_outlook::outlook,
    kinds::{covered_ticks, held_closes},
    late_inputs,
    level_outlook::Previewed,
    old_prices,
    planner::plan,
    restatement,
    values::changed_values,
};
use crate::{
    LevelChange, Result,
    determine::{Comparison, Recalculator},
    progress::on_worker_thread,
    store::{Store, published::frontiers},
};

const MAX_WARNINGS: usize = 50;

pub(super) struct Simulated {
    pub effects: Effects,
    pub impact: Impact,
    /// The changed levels of the index and UTC day given as `only`. Empty without `only`.
    pub changes: Vec<LevelChange>,
}

/// Works out a decision's effects and its impact on levels. With `only`, it recalculates just that index up to that
/// day, and returns `changes` with an empty `impact`.
pub(super) async fn simulate(
    store: &Store,
    id: Uuid,
    decision: Decision,
    only: Option<(IndexId, NaiveDate)>,
) -> Result<Simulated> {
    let _permit = store.computation_permit().await;
    let store = store.clone();
    on_worker_thread(async move {
        let mut connection = store.connection().await?;
        let snapshot = store.refresh_on(&mut connection).await?;
        let ledger_state = snapshot.state.ledger_state();
        let now = store.now().max(snapshot.head.recorded_at);
        let held = held_closes(&mut connection, &snapshot.state, &decision).await?;
        let effects = plan(&decision, id, &snapshot.state, &held, now)?;
        let ticks = match effects.ticks {
            Some(range) => Some(covered_ticks(&mut connection, ledger_state, range, now).await?),
            None => None,
        };
        let frontiers = frontiers(&mut connection, ledger_state, effects.indices()).await?;
        let started = restatement::runs(&effects, id, ledger_state, &frontiers, now)?;

        let late_inputs = late_inputs::taken_in(&snapshot.state, &effects, &started);
        let mut stamps = (snapshot.position + 1..).map(|position| Stamp { position, recorded_at: now });
        let mut facts = Arc::clone(&ledger_state.facts);
        for (event, stamp) in
            effects.events.iter().zip(&mut stamps).filter(|_| !frontiers.is_empty() || !started.is_empty())
        {
            record::state_fact(Arc::make_mut(&mut facts), stamp, event);
        }
        let runs = started.into_iter().zip(stamps).map(|(started, stamp)| Run::new(stamp, started, None));
        let needed = only.map(|(index, _)| facts.latest().with_ancestors([index]));
        let runs =
            Vec::from_iter(runs.filter(|run| needed.as_ref().is_none_or(|needed| needed.contains(&run.index()))));

        let mut recalculation = Recalculator::begin(
            &mut connection,
            Arc::clone(ledger_state),
            Arc::clone(&facts),
            &runs,
            snapshot.position,
        )
        .await?;
        let mut comparison = Comparison::new(runs.iter().map(Run::index));
        let mut changes = Vec::new();
        while let Some(recalculated) = recalculation.next(&mut connection).await? {
            if !effects.launched.is_empty() {
                recalculated.refuse_failure()?;
            }
            match only {
                None => comparison.add(&recalculated)?,
                Some((index, day)) if recalculated.day < day || recalculated.run.index() != index => {}
                Some((index, day)) => {
                    let own = recalculated.changes().into_iter().filter(|_| recalculated.day == day);
                    changes.extend(own.map(|change| change.describe(index)));
                    break;
                }
            }
        }
        if only.is_some() {
            return Ok(Simulated { effects, impact: Impact::default(), changes });
        }
        let outlook = outlook(&mut connection, &snapshot, &effects, now).await?;
        let previewed =
            Previewed { id, effects: &effects, snapshot: &snapshot, facts: &facts, frontiers: &frontiers, now };
        let coming = previewed.outlook(&mut connection).await?;
        let Impact { indices, warnings: of_held_closes, .. } = comparison.finish();
        let of_prices =
            old_prices::warnings(&mut connection, facts.latest(), &effects.launched, now.date_naive()).await?;
        let mut warnings = [effects.warnings.clone(), coming.warnings, of_held_closes, of_prices].concat();
        warnings.extend(
            late_inputs
                .iter()
                .map(|late| format!("this also takes in {late}, which arrived late and await a decision")),
        );
        if warnings.len() > MAX_WARNINGS {
            let more = warnings.split_off(MAX_WARNINGS).len();
            warnings.push(format!("there are {more} more warnings"));
        }
        let impact = Impact {
            indices,
            outlook,
            level_outlook: coming.levels,
            ticks,
            warnings,
            late_inputs,
            ..changed_values(ledger_state, &effects)
        };
        Ok(Simulated { effects, impact, changes })
    })
    .await
}
