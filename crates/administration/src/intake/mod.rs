//! Records market data. Files and requests take the same steps: sift out repeats, record the rest, flag what is late.

mod facts;
mod import;
mod lateness;
mod submission;
mod ticks;

use std::sync::Arc;

use chrono::{Days, TimeDelta};
use engine::{Name, Observation, Position, RecordedTick, Time, View};
use market_data::{ReadError, Row, Source};
use record::{AlertRaised, DataRefused, DataSubmitted, Decision, Drafted, Hash, Receipt, SYSTEM};
use uuid::Uuid;

pub(crate) use self::{
    facts::suspicious_move,
    lateness::Late,
    submission::{Parsed, UsedKeys},
    ticks::Held,
};
pub use self::{import::Imported, submission::Submission};
use crate::{Administration, Error, Result, write::Write};

/// A tick may be stamped this far ahead of our clock. It then waits for its time.
const MOST_CLOCK_SKEW: TimeDelta = TimeDelta::minutes(5);
const MOST_SOURCE_CHARACTERS: usize = 80;
const MOST_WARNINGS: usize = 20;
/// Refused content is kept up to this size.
const MOST_KEPT_BYTES: u64 = 1 << 20;

/// One file or request on its way into the log.
pub(crate) struct Intake {
    actor: Uuid,
    source: Arc<str>,
    /// Events from this position on are this submission's own.
    first: Position,
    claimed: ticks::Claimed,
    late: Late,
    alerts: Vec<AlertRaised>,
    drafts: Vec<(Name, Decision, String)>,
    receipt: Receipt,
}

/// What is kept of a source's name: the end of it, as one plain line.
fn label(name: &str) -> String {
    let skipped = name.chars().count().saturating_sub(MOST_SOURCE_CHARACTERS);
    name.chars().skip(skipped).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// The checks that need more than the file: the time, and the indices.
fn admit(source: &Source, row: &Row, view: View<'_>, now: Time) -> std::result::Result<(), ReadError> {
    let tomorrow = now.date_naive() + Days::new(1);
    let cause = match &row.observation {
        Observation::Tick(tick) if tick.time > now + MOST_CLOCK_SKEW => {
            format!("the time {} is in the future", engine::timestamp(tick.time))
        }
        Observation::Fixing(engine::Fixing { date, .. }) | Observation::Rate(engine::Rate { date, .. })
            if *date > tomorrow =>
        {
            format!("the date {date} is in the future")
        }
        Observation::Universe(universe)
            if !view.definition(universe.index).is_ok_and(|known| known.value.basket.is_some()) =>
        {
            format!("{} is not a basket index", universe.index)
        }
        _ => return Ok(()),
    };
    Err(ReadError { source_name: source.name().to_owned(), line: Some(row.line), cause, too_large: false })
}

impl Intake {
    pub fn begin(write: &Write<'_>, actor: Uuid, source_name: &str) -> Self {
        Self {
            actor,
            source: label(source_name).into(),
            first: write.position() + 1,
            claimed: ticks::Claimed::default(),
            late: Late::default(),
            alerts: Vec::new(),
            drafts: Vec::new(),
            receipt: Receipt::default(),
        }
    }

    /// Records a batch, facts ahead of ticks, and returns the new ticks. `held` must cover the batch's ticks.
    pub async fn take(
        &mut self,
        write: &mut Write<'_>,
        mut rows: Vec<Row>,
        held: &mut Held,
    ) -> Result<Vec<RecordedTick>> {
        let facts = Vec::from_iter(rows.extract_if(.., |row| !matches!(row.observation, Observation::Tick(_))));
        self.take_facts(write, facts).await?;
        let ticks = self.take_ticks(write, rows, held).await?;
        self.late.check_ticks(write, &ticks).await?;
        Ok(ticks)
    }

    /// Notes ticks that a live index found to be late.
    pub fn late_mut(&mut self) -> &mut Late {
        &mut self.late
    }

    /// A submission that brings nothing new leaves no trace, unless its idempotency key has to be remembered.
    pub async fn finish(
        mut self,
        write: &mut Write<'_>,
        sha256: Hash,
        idempotency_key: Option<String>,
    ) -> Result<Receipt> {
        self.receipt.late = self.late.count();
        for message in std::mem::take(&mut self.late).record(write).await? {
            self.warn(message);
        }
        write.raise(self.alerts).await?;
        write.draft(self.drafts).await?;
        if self.receipt.recorded > 0 || idempotency_key.is_some() {
            let submitted = DataSubmitted {
                source: self.source.to_string(),
                sha256,
                idempotency_key,
                receipt: self.receipt.clone(),
            };
            write.append(self.actor, vec![submitted.into()]).await?;
        }
        Ok(self.receipt)
    }

    fn warn(&mut self, message: String) {
        if self.receipt.warnings.len() < MOST_WARNINGS {
            self.receipt.warnings.push(message);
        }
    }
}

impl Write<'_> {
    /// Opens drafts, each about an instrument or an index, unless the same is open already.
    async fn draft(&mut self, drafts: Vec<(Name, Decision, String)>) -> Result<()> {
        for (subject, decision, reason) in drafts {
            let mut open = self.state.book.decisions.values().filter(|case| case.status.is_open());
            if open.all(|case| case.decision != decision) {
                let indices = self.state.dependants_of(subject).to_vec();
                self.append(SYSTEM, vec![Drafted { id: Uuid::new_v4(), decision, reason, indices }.into()]).await?;
            }
        }
        Ok(())
    }
}

impl Administration {
    /// Puts a refusal on record, and returns it as the error.
    pub async fn refuse(&self, actor: Uuid, source: Option<&Source>, refusal: ReadError) -> Error {
        let record = async {
            let mut write = self.write().await?;
            let sha256 = match source.map(|source| (source.content_up_to(MOST_KEPT_BYTES), source)) {
                Some((Some(content), _)) => {
                    Some(crate::registers::store(write.connection().await?, "", &content).await?.sha256)
                }
                Some((None, source)) if !refusal.too_large => source.sha256().ok().map(Hash),
                _ => None,
            };
            let refused = DataRefused {
                source: label(&refusal.source_name),
                sha256,
                line: refusal.line,
                cause: refusal.cause.clone(),
            };
            write.append(actor, vec![refused.into()]).await?;
            write.commit().await
        };
        metrics::counter!("indexledger_refusals_total").increment(1);
        record.await.err().unwrap_or(Error::Refused(refusal))
    }
}
