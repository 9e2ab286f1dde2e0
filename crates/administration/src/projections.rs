//! The tables that are derived from the log. They copy what was recorded, and never recalculate.

use chrono::{Days, NaiveDate};
use engine::{IndexEvent, IndexId, Outcome, Series, Stamp, Time, midnight};
use ledger::signed;
use record::{Book, Determined, Event, RunCause, RunStarted};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Administration, Progress, Result};

const MOST_PENDING_ROWS: usize = 5_000;

/// Rows for one table, held by column so that one statement inserts them all.
macro_rules! pending_rows {
    ($name:ident { $($column:ident: $type:ty),* } $statement:literal) => {
        #[derive(Default)]
        struct $name { $($column: Vec<$type>),* }

        impl $name {
            fn push(&mut self, ($($column),*): ($($type),*)) {
                $(self.$column.push($column);)*
            }

            async fn flush(&mut self, connection: &mut PgConnection) -> Result<()> {
                if ![$(self.$column.is_empty()),*][0] {
                    sqlx::query($statement)$(.bind(std::mem::take(&mut self.$column)))*.execute(connection).await?;
                }
                Ok(())
            }
        }
    };
}

pending_rows!(Levels { position: i64, index: String, series: &'static str, time: Time, date: NaiveDate, value: String, status: &'static str, run: i64, recorded_at: Time }
    "INSERT INTO levels (position, index_id, series, time, date, value, status, run, recorded_at, revision, published_at, published_by)
     SELECT new.*,
            CASE WHEN old.repeated THEN old.revision ELSE coalesce(old.revision, 0) + 1 END,
            CASE WHEN old.repeated THEN old.published_at ELSE new.recorded_at END,
            CASE WHEN old.repeated THEN old.published_by ELSE new.position END
     FROM unnest($1::bigint[], $2::text[], $3::text[], $4::timestamptz[], $5::date[], $6::text[], $7::text[], $8::bigint[], $9::timestamptz[])
          AS new (position, index_id, series, time, date, value, status, run, recorded_at)
     LEFT JOIN LATERAL (
         SELECT revision, published_at, published_by, (value, status, superseded_by) = (new.value, new.status, new.run) AS repeated
         FROM levels WHERE index_id = new.index_id AND series = new.series AND time = new.time AND run < new.run
         ORDER BY position + 0 DESC LIMIT 1
     ) old ON true");

pending_rows!(IndexEvents { position: i64, index: String, time: Time, date: NaiveDate, event: &'static str, recorded_at: Time }
    "INSERT INTO index_events (position, index_id, time, date, event, recorded_at)
     SELECT * FROM unnest($1::bigint[], $2::text[], $3::timestamptz[], $4::date[], $5::text[], $6::timestamptz[])");

pending_rows!(Frontiers { index: String, next_day: NaiveDate, life: &'static str }
    "INSERT INTO frontiers (index_id, next_day, life)
     SELECT DISTINCT ON (index_id) index_id, next_day, life
     FROM unnest($1::text[], $2::date[], $3::text[]) WITH ORDINALITY AS new (index_id, next_day, life, number)
     ORDER BY index_id, number DESC
     ON CONFLICT (index_id) DO UPDATE SET next_day = excluded.next_day, life = excluded.life");

pending_rows!(Notices { position: i64, issued_at: Time, kind: &'static str, indices: String, effective: Option<NaiveDate>, message: String }
    "INSERT INTO notices (position, issued_at, kind, indices, effective, message)
     SELECT position, issued_at, kind, string_to_array(indices, ' '), effective, message
     FROM unnest($1::bigint[], $2::timestamptz[], $3::text[], $4::text[], $5::date[], $6::text[])
          AS new (position, issued_at, kind, indices, effective, message)");

pending_rows!(Trail { position: i64, kind: &'static str, detail: Option<String>, subjects: String, actor: Uuid, applies_at: Time }
    "INSERT INTO trail (position, kind, detail, subjects, actor, applies_at)
     SELECT position, kind, detail, string_to_array(subjects, ' '), actor, applies_at
     FROM unnest($1::bigint[], $2::text[], $3::text[], $4::text[], $5::uuid[], $6::timestamptz[])
          AS new (position, kind, detail, subjects, actor, applies_at)");

pending_rows!(IdempotencyKeys { actor: Uuid, key: String, position: i64 }
    "INSERT INTO idempotency_keys (actor, key, position) SELECT * FROM unnest($1::uuid[], $2::text[], $3::bigint[])");

#[derive(Default)]
pub(crate) struct Projections {
    levels: Levels,
    index_events: IndexEvents,
    frontiers: Frontiers,
    notices: Notices,
    trail: Trail,
    idempotency_keys: IdempotencyKeys,
    pending: usize,
    /// A run that has started, and whose predecessors' rows are still to be marked as superseded.
    run: Option<(Stamp, RunStarted)>,
}

fn joined(indices: &[IndexId]) -> String {
    Vec::from_iter(indices.iter().map(IndexId::as_str)).join(" ")
}

impl Projections {
    /// Takes any event but a tick; `book` must include it. Says whether a flush has to come before the next.
    #[must_use]
    pub fn add(&mut self, book: &Book, stamp: Stamp, actor: Uuid, event: &Event) -> bool {
        let Stamp { position, recorded_at } = stamp;
        let (position, applies_at) = (signed(position), event.applies_at(recorded_at));
        match event {
            Event::Determined(determined) => self.add_determined(book, stamp, determined),
            Event::RunStarted(run) => self.run = Some((stamp, **run)),
            Event::Approved(approved) if !approved.indices.is_empty() => {
                let kind = book.decisions.get(&approved.id).map_or("decision", |case| case.decision.kind());
                self.notices.push((
                    position,
                    recorded_at,
                    kind,
                    joined(&approved.indices),
                    approved.effective,
                    approved.summary.clone(),
                ));
            }
            Event::DataSubmitted(data) => {
                data.idempotency_key.iter().for_each(|key| self.idempotency_keys.push((actor, key.clone(), position)))
            }
            _ => {}
        }
        if let Some((detail, subjects)) = trail_entry(book, applies_at, event) {
            self.trail.push((position, event.kind(), detail, subjects, actor, applies_at));
        }
        self.pending += 1;
        self.pending >= MOST_PENDING_ROWS || self.run.is_some()
    }

    fn add_determined(
        &mut self,
        book: &Book,
        stamp: Stamp,
        &Determined { index, time, run, date, ref outcome }: &Determined,
    ) {
        let (position, recorded_at) = (signed(stamp.position), stamp.recorded_at);
        match outcome {
            Outcome::Level(level) => {
                let (series, status) = (level.series.into(), level.status.into());
                self.levels.push((
                    position,
                    index.to_string(),
                    series,
                    time,
                    date,
                    level.value.to_string(),
                    status,
                    signed(run),
                    recorded_at,
                ));
            }
            Outcome::DayEnded(state) => {
                self.frontiers.push((index.to_string(), time.date_naive() + Days::new(1), state.life.into()))
            }
            Outcome::Event(event) => {
                self.index_events.push((position, index.to_string(), time, date, event.name(), recorded_at));
                let effective = match event {
                    IndexEvent::SplitScheduled { effective, .. } | IndexEvent::Selection { effective, .. } => {
                        *effective
                    }
                    _ => date,
                };
                // What a run writes as it begins is history. Of that, only what is still to come is news.
                let is_news = book.run(index, run).is_some_and(|run| {
                    run.stamp.recorded_at < recorded_at
                        || (run.started.plan.launched_at.is_some() && effective > recorded_at.date_naive())
                });
                if is_news {
                    self.notices.push((
                        position,
                        recorded_at,
                        event.name(),
                        index.to_string(),
                        Some(effective),
                        format!("{index}: {event}"),
                    ));
                }
            }
            Outcome::Warning(_) | Outcome::Unused(_) => {}
        }
    }

    async fn supersede(&mut self, connection: &mut PgConnection, stamp: Stamp, run: &RunStarted) -> Result<()> {
        let (position, index, from) = (signed(stamp.position), run.plan.index, run.plan.from);
        sqlx::query(
            "WITH events AS (
                 UPDATE index_events SET superseded_by = $1, superseded_at = $2 WHERE index_id = $3 AND time >= $4 AND superseded_by IS NULL
             )
             UPDATE levels SET superseded_by = $1, superseded_at = $2
             WHERE index_id = $3 AND series IN ('close', 'intraday', 'restrike', 'strategy') AND time >= $4 AND superseded_by IS NULL",
        )
        .bind(position)
        .bind(stamp.recorded_at)
        .bind(index.as_str())
        .bind(midnight(from))
        .execute(connection)
        .await?;
        self.frontiers.push((index.to_string(), from, engine::Life::Running.into()));
        if run.cause == RunCause::Restatement {
            let message = format!("{index} has been recalculated from {from}. The corrections feed has what changed");
            self.notices.push((position, stamp.recorded_at, "restatement", index.to_string(), Some(from), message));
        }
        Ok(())
    }

    pub async fn flush(&mut self, connection: &mut PgConnection) -> Result<()> {
        self.pending = 0;
        self.levels.flush(connection).await?;
        self.index_events.flush(connection).await?;
        if let Some((stamp, run)) = self.run.take() {
            self.supersede(connection, stamp, &run).await?;
        }
        self.frontiers.flush(connection).await?;
        self.notices.flush(connection).await?;
        self.trail.flush(connection).await?;
        self.idempotency_keys.flush(connection).await
    }
}

/// An event's detail and subjects, unless it is of a kind too numerous to index.
fn trail_entry(book: &Book, applies_at: Time, event: &Event) -> Option<(Option<String>, String)> {
    let of_case = |id| book.decisions.get(id).map(|case| case.decision.kind().to_owned());
    let (detail, indices) = match event {
        Event::Determined(determined) => match &determined.outcome {
            Outcome::Level(level) if level.series == Series::Close => (Some("close".to_owned()), Vec::new()),
            Outcome::Level(_) | Outcome::DayEnded(_) => return None,
            Outcome::Event(event) => (Some(event.name().to_owned()), Vec::new()),
            Outcome::Warning(warning) => (Some(warning.name().to_owned()), Vec::new()),
            Outcome::Unused(_) => (None, Vec::new()),
        },
        Event::DataSubmitted(_) => return None,
        Event::Instrument(stated) => (None, vec![stated.value.id]),
        Event::Calendar(stated) => (None, vec![stated.value.id]),
        Event::Definition(stated) => (None, vec![stated.value.id]),
        Event::Drafted(draft) => (of_case(&draft.id), draft.indices.clone()),
        Event::Proposed(proposed) => (of_case(&proposed.id), proposed.indices.clone()),
        Event::Approved(approved) => (of_case(&approved.id), approved.indices.clone()),
        Event::Dropped(dropped) => {
            (of_case(&dropped.id), book.decisions.get(&dropped.id).map(|case| case.indices.clone()).unwrap_or_default())
        }
        Event::Previewed(previewed) => {
            (Some(previewed.id.to_string()), previewed.impact.indices.iter().map(|impact| impact.index).collect())
        }
        Event::AlertRaised(alert) => (Some(alert.kind.to_string()), alert.indices.clone()),
        Event::RegisterEntry(entry) => (Some(entry.register.to_string()), Vec::from_iter(entry.index)),
        Event::PackExported(pack) => (None, Vec::from_iter(pack.scope.indices.iter().copied())),
        Event::Checkpoint(signed) => {
            (signed.open().is_ok_and(|checkpoint| checkpoint.scope.is_none()).then(|| "regular".to_owned()), Vec::new())
        }
        _ => (None, Vec::new()),
    };
    Some((detail, joined(&Vec::from_iter(event.stream(applies_at).subject.into_iter().chain(indices)))))
}

impl Administration {
    /// Fills every projection again from the log, in one transaction. Readers see the old rows until it commits.
    pub async fn rebuild(&self, progress: Progress<'_>) -> Result<u64> {
        let mut write = self.write().await?;
        let (head, mut projections, mut book, mut position) =
            (write.position(), Projections::default(), Book::default(), 0);
        let connection = write.connection().await?;
        let emptied = "DELETE FROM levels; DELETE FROM index_events; DELETE FROM frontiers; DELETE FROM notices; DELETE FROM trail; DELETE FROM idempotency_keys";
        sqlx::raw_sql(emptied).execute(&mut *connection).await?;
        while position < head {
            for envelope in ledger::read::without_ticks(connection, position, position + ledger::read::PAGE).await? {
                let event = Event::decode(&envelope)?;
                book.apply(envelope.stamp(), envelope.actor, &event)?;
                if projections.add(&book, envelope.stamp(), envelope.actor, &event) {
                    projections.flush(connection).await?;
                }
            }
            position += ledger::read::PAGE;
            progress(position.min(head), Some(head));
        }
        projections.flush(connection).await?;
        write.commit().await?;
        Ok(head)
    }
}
