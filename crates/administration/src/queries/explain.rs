//! Gathers the evidence for an explanation.

use audit::explanation::{Evidence, Explanation, priced, references};
use chrono::{Days, NaiveDate, TimeDelta};
use engine::{Definition, Outcome, Position, Series, Time, midnight};
use ledger::read;
use record::{Determined, Envelope, Event, Run, Stream, Topic};

use super::{Range, Reader};
use crate::{Error, Result};

/// One level of an index.
#[derive(Clone, Copy, Debug)]
pub enum Which {
    Close(NaiveDate),
    /// The level published for this instant, or else the one that a tick stamped with it gives.
    Intraday(Time),
}

impl Which {
    pub(super) fn selector(self, definition: &Definition) -> (&'static [Series], Range) {
        match self {
            Self::Close(date) => (&[Series::Close], Range::days(definition, Some(date), Some(date))),
            Self::Intraday(time) => {
                (&[Series::Intraday, Series::Restrike], Range { from: Some(time), to: Some(time), ..Range::ALL })
            }
        }
    }
}

fn decoded(envelopes: Vec<Envelope>) -> Result<Vec<(Envelope, Event)>> {
    envelopes.into_iter().map(|envelope| Ok(Event::decode(&envelope).map(|event| (envelope, event))?)).collect()
}

impl Reader {
    /// Explains the level in force, or a given revision, or the one that was in force at `as_known_at`.
    pub async fn explain(
        &self,
        definition: &Definition,
        which: Which,
        revision: Option<u32>,
        as_known_at: Option<Time>,
    ) -> Result<Explanation> {
        let (index, (series, range)) = (definition.id, which.selector(definition));
        let publications = self.publications(index, series, Range { as_known_at, ..range }).await?;
        let in_force = |level: &&super::Level| {
            level.superseded_at.is_none_or(|superseded| as_known_at.is_some_and(|known| superseded > known))
        };
        let found = match revision {
            Some(revision) => publications.iter().find(|level| level.revision == revision),
            None => publications.iter().rfind(in_force),
        };
        if let Some(found) = found {
            let envelope = read::at(&mut *self.connection().await?, [found.position]).await?.pop();
            if let (Some(Determined { time, date, outcome: Outcome::Level(level), .. }), Some(run)) =
                (envelope.as_ref().map(Determined::decode).transpose()?, self.state.book.run(index, found.run))
            {
                return self.explain_level(run, (time, date, &level), Some((found.position, found.revision))).await;
            }
        } else if let (Which::Intraday(wanted), None, None) = (which, revision, as_known_at) {
            let mut derived = None;
            let keep = |time, date, level| derived = (time == wanted).then_some((date, level)).or(derived.take());
            if let Some((run, (date, level))) = self.replay_ticks(index, wanted.date_naive(), keep).await?.zip(derived)
            {
                return self.explain_level(&run, (wanted, date, &level), None).await;
            }
        }
        Err(Error::NotFound(match which {
            _ if revision.is_some() && !publications.is_empty() => "that level has no such revision".to_owned(),
            Which::Close(date) => format!("{index} has no close on {date}"),
            Which::Intraday(time) => format!("{index} has no level at {}", engine::timestamp(time)),
        }))
    }

    async fn explain_level(
        &self,
        run: &Run,
        (time, date, level): (Time, NaiveDate, &engine::Level),
        recorded: Option<(Position, u32)>,
    ) -> Result<Explanation> {
        let (names, mut connection) = (self.administration.names().await?, self.connection().await?);
        let referenced = decoded(
            read::at(&mut connection, Vec::from_iter(references(level).into_iter().map(|(_, position)| position)))
                .await?,
        )?;
        let (mut surrounding, day) =
            (Vec::new(), midnight(date)..=midnight(date + Days::new(1)) - TimeDelta::microseconds(1));
        let data = Vec::from_iter(priced(&level.terms).into_iter().map(|instrument| Stream {
            topic: Topic::Data,
            subject: Some(instrument),
            day: None,
        }));
        for stream in read::named_streams(&mut connection, &data).await? {
            surrounding.extend(decoded(read::applying(&mut connection, stream, day.clone()).await?)?);
        }
        for stream in read::named_streams(
            &mut connection,
            &[Stream::daily(Topic::Levels, run.started.plan.index, time.date_naive())],
        )
        .await?
        {
            let is_own = |(_, event): &(Envelope, Event)| matches!(event, Event::Determined(determined) if determined.run == run.stamp.position);
            surrounding.extend(
                decoded(
                    read::of_kinds(&mut connection, stream, &[record::INDEX_EVENT, record::WARNING, record::UNUSED])
                        .await?,
                )?
                .into_iter()
                .filter(is_own),
            );
        }
        Ok(Evidence {
            book: &self.state.book,
            names: &names,
            run,
            time,
            date,
            level,
            recorded,
            referenced,
            surrounding,
        }
        .explain()?)
    }
}
