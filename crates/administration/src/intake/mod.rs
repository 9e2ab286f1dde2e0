//! Records market data. Files and requests take the same steps: skip repeated rows, record the rest, and flag late
//! inputs.

mod closed_days;
mod destination;
mod facts;
mod forecast;
mod group;
pub mod import;
mod lateness;
mod plausibility;
mod reading;
mod refusal;
mod staging;
mod ticks;

use std::sync::Arc;

use engine::{Observation, Position, RecordedTick, Time};
use ledger::Connection;
use market_data::Row;
use record::{AlertRaised, BadRow, DataSubmitted, Receipt};
use uuid::Uuid;

use self::{closed_days::OnClosedDays, destination::Destination, lateness::Inputs, ticks::ExistingTicks};
pub(crate) use self::{group::Group, lateness::Late, plausibility::outlier, reading::Parsed, refusal::refuse};
pub use self::{import::Imported, reading::Submission};
use crate::{
    Result,
    store::{NewDraft, State, Write},
};

const MAX_SOURCE_CHARACTERS: usize = 80;
const MAX_WARNINGS: usize = 20;

/// The progress of recording one submission, which is a file or a request.
pub(crate) struct Intake {
    actor: Uuid,
    source: Arc<str>,
    /// Events from this position on are this submission's own.
    first: Position,
    claimed: ticks::Claimed,
    /// The inputs that the submission has put in force. They are checked for lateness at the end.
    inputs: Inputs,
    late: Late,
    on_closed_days: OnClosedDays,
    alerts: Vec<AlertRaised>,
    drafts: Vec<NewDraft>,
    /// The ticks that live indices would withhold. They are counted here only in a dry run.
    withheld_ticks: forecast::WithheldTicks,
    receipt: Receipt,
}

/// Returns a source's name as it is recorded: its last [`MAX_SOURCE_CHARACTERS`] characters, with control characters
/// replaced by spaces.
fn label(name: &str) -> String {
    let skipped = name.chars().count().saturating_sub(MAX_SOURCE_CHARACTERS);
    name.chars().skip(skipped).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

impl Intake {
    fn begin(destination: &impl Destination, parsed: &Parsed) -> Self {
        let bad_rows = parsed.reading.bad_rows.iter().map(|row| BadRow { line: row.line, cause: row.cause.clone() });
        Self {
            actor: parsed.actor,
            source: label(&parsed.name).into(),
            first: destination.position() + 1,
            claimed: ticks::Claimed::default(),
            inputs: Inputs::default(),
            late: Late::default(),
            on_closed_days: OnClosedDays::default(),
            alerts: Vec::new(),
            drafts: Vec::new(),
            withheld_ticks: forecast::WithheldTicks::default(),
            receipt: Receipt {
                repeated: parsed.repeated,
                bad_rows: bad_rows.collect(),
                layout: parsed.layout.clone(),
                ..Receipt::default()
            },
        }
    }

    /// Records a batch of rows, facts before ticks, and returns the new ticks. `held` must have been loaded for this
    /// batch.
    async fn take(
        &mut self,
        destination: &mut impl Destination,
        rows: &[Row],
        held: &mut ExistingTicks,
    ) -> Result<Vec<RecordedTick>> {
        let facts = Vec::from_iter(rows.iter().filter(|row| !matches!(row.observation, Observation::Tick(_))));
        self.take_facts(destination, &facts).await?;
        let ticks = self.take_ticks(destination, rows, held).await?;
        self.inputs.add_ticks(&ticks, destination.now());
        Ok(ticks)
    }

    /// Finds the inputs that are late if they come into force at `now`, for the receipt to report.
    async fn assess(&mut self, connection: &mut Connection, state: &State, now: Time) -> Result<()> {
        let mut late = Late::default();
        late.check(connection, state, now, &self.inputs).await?;
        self.late.merge(late);
        Ok(())
    }

    /// Returns the receipt. It includes late inputs only after [`Self::assess`] has run.
    fn receipt(&self) -> Receipt {
        let mut receipt = Receipt { late: self.late.count(), ..self.receipt.clone() };
        receipt.warnings.extend(self.late.messages());
        receipt.warnings.extend(self.on_closed_days.warning());
        receipt.warnings.truncate(MAX_WARNINGS);
        receipt
    }

    /// Records the submission's late inputs, alerts, drafts, bad rows and receipt. If it brought nothing new, the
    /// receipt is recorded only when there is an idempotency key to remember.
    async fn finish(mut self, write: &mut Write<'_>, parsed: &Parsed) -> Result<Receipt> {
        if !self.inputs.is_empty() {
            let now = write.now();
            self.assess(write.log.read_connection().await?, &write.state, now).await?;
        }
        let receipt = self.receipt();
        self.late.record(write).await?;
        write.raise(self.alerts).await?;
        write.open_drafts(self.drafts).await?;
        refusal::record_bad_rows(write, parsed).await?;
        if receipt.recorded > 0 || parsed.idempotency_key.is_some() {
            let submitted = DataSubmitted {
                source: self.source.to_string(),
                sha256: parsed.sha256,
                idempotency_key: parsed.idempotency_key.clone(),
                receipt: receipt.clone(),
            };
            write.append(self.actor, vec![submitted.into()]).await?;
        }
        Ok(receipt)
    }

    fn note_withheld_ticks(&mut self, count: u64) {
        if count > 0 {
            self.receipt.withheld += count;
            self.warn(format!("{count} of the ticks look like another unit, and are withheld for the committee"));
        }
    }

    fn warn(&mut self, message: String) {
        if self.receipt.warnings.len() < MAX_WARNINGS {
            self.receipt.warnings.push(message);
        }
    }
}
