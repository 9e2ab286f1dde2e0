//! Market data that comes in a request. It is read whole before it queues for the log.

use std::{collections::HashMap, ops::ControlFlow};

use engine::Time;
use market_data::{Options, ReadError, Repeats, Row, Source};
use record::{DataSubmitted, Event, Hash, Receipt};
use uuid::Uuid;

use super::{Intake, import::read};
use crate::{Error, Result, State, write::Write};

/// A request is held in memory. Larger loads are for `import`.
const MOST_ROWS: usize = 500_000;

pub struct Submission {
    pub actor: Uuid,
    pub source: Source,
    pub options: Options,
    /// A second submission with the same actor and key gets the first one's receipt.
    pub idempotency_key: Option<String>,
}

pub(crate) struct Parsed {
    pub actor: Uuid,
    pub source_name: String,
    pub sha256: Hash,
    pub idempotency_key: Option<String>,
    pub received_at: Time,
    pub rows: Vec<Row>,
    repeated: u64,
}

impl Submission {
    pub(crate) fn parse(&self, state: &State, now: Time) -> std::result::Result<Parsed, ReadError> {
        let (source_name, mut rows) = (self.source.name().to_owned(), Vec::new());
        let (_, repeated) = read(&self.source, &self.options, state, now, &mut Repeats::default(), |row| {
            rows.push(row);
            if rows.len() > MOST_ROWS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if rows.len() > MOST_ROWS {
            let cause = format!("a request holds at most {MOST_ROWS} rows: split it, or use `indexledger import`");
            return Err(ReadError { source_name, line: None, cause, too_large: true });
        }
        let (sha256, idempotency_key) = (Hash(self.source.sha256()?), self.idempotency_key.clone());
        Ok(Parsed { actor: self.actor, source_name, sha256, idempotency_key, received_at: now, rows, repeated })
    }
}

/// The submissions that have used the idempotency keys of a group.
pub(crate) struct UsedKeys(HashMap<(Uuid, String), (Hash, Receipt)>);

impl UsedKeys {
    pub async fn load(write: &mut Write<'_>, group: &[&Parsed]) -> Result<Self> {
        let (actors, keys): (Vec<Uuid>, Vec<&str>) =
            group.iter().filter_map(|parsed| Some((parsed.actor, parsed.idempotency_key.as_deref()?))).unzip();
        let mut used = HashMap::new();
        if !keys.is_empty() {
            let query = "SELECT found.position FROM unnest($1::uuid[], $2::text[]) AS wanted (actor, key),
                         LATERAL (SELECT position FROM idempotency_keys WHERE actor = wanted.actor AND key = wanted.key OFFSET 0) found";
            let positions: Vec<i64> =
                sqlx::query_scalar(query).bind(actors).bind(keys).fetch_all(write.log.connection().await?).await?;
            for envelope in
                ledger::read::at(write.log.connection().await?, positions.into_iter().map(|position| position as u64))
                    .await?
            {
                if let Event::DataSubmitted(data) = Event::decode(&envelope)? {
                    let DataSubmitted { sha256, idempotency_key, receipt, .. } = *data;
                    used.extend(idempotency_key.map(|key| ((envelope.actor, key), (sha256, receipt))));
                }
            }
        }
        Ok(Self(used))
    }

    /// The answer to a submission whose key has been used before.
    pub fn answer(&self, parsed: &Parsed) -> Option<Result<Receipt>> {
        let (sha256, receipt) = self.0.get(&(parsed.actor, parsed.idempotency_key.clone()?))?;
        let reused = || Error::Conflict("this Idempotency-Key has been used for other content".to_owned());
        Some((*sha256 == parsed.sha256).then(|| receipt.clone()).ok_or_else(reused))
    }

    pub fn remember(&mut self, parsed: &Parsed, receipt: &Receipt) {
        self.0
            .extend(parsed.idempotency_key.clone().map(|key| ((parsed.actor, key), (parsed.sha256, receipt.clone()))));
    }
}

impl Parsed {
    pub fn intake(&self, write: &Write<'_>) -> Intake {
        let mut intake = Intake::begin(write, self.actor, &self.source_name);
        intake.receipt.repeated = self.repeated;
        intake
    }
}
