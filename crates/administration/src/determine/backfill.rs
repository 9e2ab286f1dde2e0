//! Determines the history of indices that are not launched yet.

use chrono::{Days, NaiveDate};
use engine::{GRACE, IndexId, Life, Outcome, Plan, Series, State};
use record::{Run, RunCause, RunStarted};
use uuid::Uuid;

use super::{Redo, frontiers, refuse_failure};
use crate::{Administration, Error, Progress, Result, alerts::Concerns};

#[derive(Debug, Default)]
pub struct Backfilled {
    pub indices: usize,
    pub closes: u64,
    /// Why an index was passed over, and what was raised as an alert.
    pub notes: Vec<String>,
}

impl Administration {
    /// Carries each index on from where it stands through `to`. If one cannot be calculated, nothing is recorded.
    pub async fn backfill(
        &self,
        actor: Uuid,
        indices: &[IndexId],
        to: NaiveDate,
        progress: Progress<'_>,
    ) -> Result<Backfilled> {
        let mut write = self.write().await?;
        let (base, today) = (write.position(), (write.now() - GRACE).date_naive());
        let frontiers = frontiers(write.connection().await?).await?;
        let (mut result, mut runs): (Backfilled, Vec<Run>) = Default::default();
        if to >= today {
            result.notes.push(format!("{today} is not over, so the history ends the day before"));
        }
        for &index in indices {
            if write.state.book.launched_at(index).is_some() {
                return Err(Error::Conflict(format!(
                    "{index} is launched: its levels change only by a committee decision"
                )));
            }
            let (definition, frontier) = (write.state.view().definition(index)?.value, frontiers.get(&index));
            let day_ends = definition.closes.on(to, definition.time_zone).max(definition.fixes_at(to));
            let until = (day_ends.date_naive() + Days::new(1)).min(today);
            let from = frontier.map_or(State::first_day(definition), |frontier| frontier.next_day);
            if frontier.is_some_and(|frontier| frontier.life != Life::Running) {
                result.notes.push(format!("{index} has ended"));
            } else if to < definition.start_date || until <= definition.start_date {
                result.notes.push(format!("{index} starts on {}", definition.start_date));
            } else if until <= from {
                result.notes.push(format!("{index} is determined through {} already", from - Days::new(1)));
            } else {
                let plan = Plan { index, from, fresh: frontier.is_none(), until: Some(until), launched_at: None };
                let started = RunStarted { plan, cause: RunCause::Backfill, decision: None, engine: engine::VERSION };
                write.append(actor, vec![started.into()]).await?;
                runs.extend(write.state.book.current_run(index));
            }
        }
        let (book, mut concerns) = (write.state.book.clone(), Concerns::default());
        let mut redo = Redo::begin(write.log.connection().await?, &book.facts, &runs, base).await?;
        let days = std::mem::take(&mut redo.days);
        for (done, &day) in (1..).zip(&days) {
            let determined = redo.day(write.log.connection().await?, &book.facts, day).await?;
            refuse_failure(&determined)?;
            let outputs = determined.iter().flat_map(|(_, outputs)| outputs);
            result.closes += outputs
                .filter(|output| matches!(&output.outcome, Outcome::Level(level) if level.series == Series::Close))
                .count() as u64;
            write.publish(determined, &mut concerns).await?;
            progress(done, Some(days.len() as u64));
        }
        let alerts = concerns.alerts(&write.state);
        result.notes.extend(alerts.iter().map(|alert| alert.message.clone()));
        write.raise(alerts).await?;
        write.commit().await?;
        Ok(Backfilled { indices: runs.len(), ..result })
    }
}
