//! Exports an audit pack.

use std::{collections::BTreeSet, io, sync::Arc};

use audit::{Names, pack::PackWriter};
use chrono::NaiveDate;
use engine::{IndexId, TimeOfDay};
use ledger::{
    StreamEnd,
    read::{self, StreamReader},
};
use record::{Book, Checkpoint, PackExported, Scope, SecretKey, Stream, Topic};
use tokio::runtime::Handle;
use uuid::Uuid;

use crate::{Administration, Error, Result, State, error::check_days};

/// A pack that is on record and signed for, and has yet to be written.
pub struct Export {
    administration: Administration,
    pub scope: Scope,
    book: Arc<Book>,
    names: Names,
    key: SecretKey,
    checkpoint: Checkpoint,
    streams: Vec<StreamEnd>,
}

/// The UTC days that hold the indices' calculation days `from` to `to`, as far as there is any history.
fn scope(
    state: &State,
    indices: &[IndexId],
    from: Option<NaiveDate>,
    to: Option<NaiveDate>,
    today: NaiveDate,
) -> Result<Scope> {
    check_days(from, to)?;
    let mut days = BTreeSet::new();
    for &index in indices {
        let (definition, Some(runs)) = (state.view().definition(index)?.value, state.book.runs.get(&index)) else {
            continue;
        };
        let utc_day = |time: TimeOfDay, date| time.on(date, definition.time_zone).date_naive();
        let first =
            runs.iter().map(|run| run.started.plan.from).min().max(from.map(|from| utc_day(definition.opens, from)));
        let determined =
            runs.iter().filter_map(|run| run.started.plan.until.map_or(Some(today), |until| until.pred_opt())).max();
        let last = to.map_or(determined, |to| determined.min(Some(utc_day(definition.closes, to).max(to))));
        days.extend(first.zip(last).filter(|(first, last)| first <= last).into_iter().flat_map(<[_; 2]>::from));
    }
    let (Some(&from), Some(&to)) = (days.first(), days.last()) else {
        return Err(Error::NotFound("nothing has been determined for these indices in that period".to_owned()));
    };
    let instruments = indices.iter().flat_map(|&index| state.view().inputs_of(index)).collect();
    Ok(Scope { indices: indices.iter().copied().collect(), instruments, from, to })
}

impl Administration {
    /// Records the export, and signs a checkpoint of every stream in it.
    pub async fn export(
        &self,
        actor: Uuid,
        indices: &[IndexId],
        from: Option<NaiveDate>,
        to: Option<NaiveDate>,
    ) -> Result<Export> {
        let mut write = self.write().await?;
        let scope = scope(&write.state, indices, from, to, write.now().date_naive())?;
        let key = self.signing_key(&mut write).await?;
        write.append(actor, vec![PackExported { scope: scope.clone() }.into()]).await?;
        let connection = write.connection().await?;
        let days = scope.from.pred_opt().unwrap_or(scope.from)..=scope.to;
        let refusals = scope.from.iter_days().take_while(|day| *day <= scope.to).map(|day| Stream {
            topic: Topic::Refusals,
            subject: None,
            day: Some(day),
        });
        let mut streams = read::standing_streams(connection, 0).await?;
        streams.extend(
            read::daily_streams(connection, Topic::Ticks, scope.instruments.iter().copied(), days.clone()).await?,
        );
        streams.extend(read::daily_streams(connection, Topic::Levels, scope.indices.iter().copied(), days).await?);
        streams.extend(read::named_streams(connection, &Vec::from_iter(refusals)).await?);
        streams.retain(|end| scope.covers(end.stream));
        streams.sort_by_key(|end| end.stream);
        let (checkpoint, _) = write.sign(actor, &key, Some(scope.clone()), &streams).await?;
        let book = write.commit().await?.state.book;
        Ok(Export { administration: self.clone(), scope, book, names: self.names().await?, key, checkpoint, streams })
    }
}

impl Export {
    /// Made of identifiers and dates alone, so it is safe in a header and on disk.
    pub fn file_name(&self) -> String {
        let definitions =
            || self.scope.indices.iter().filter_map(|&index| self.book.facts.latest().definition(index).ok());
        let subject = match (definitions().count(), definitions().next()) {
            (1, Some(only)) => only.value.id.to_string(),
            (_, Some(first)) if definitions().all(|other| other.value.family == first.value.family) => {
                first.value.family.clone()
            }
            _ => "indices".to_owned(),
        };
        format!("audit-{subject}-{}-{}.zip", self.scope.from, self.scope.to)
    }

    /// Writes the zip in bounded memory. A slow `writer` holds a thread, but no database connection.
    pub async fn write_to(self, writer: impl io::Write + Send + 'static) -> Result<()> {
        let runtime = Handle::current();
        tokio::task::spawn_blocking(move || self.write_blocking(&runtime, writer)).await?
    }

    fn write_blocking(&self, runtime: &Handle, writer: impl io::Write) -> Result<()> {
        let mut pack =
            PackWriter::new(io::BufWriter::with_capacity(1 << 16, writer), &self.book, &self.names, &self.scope)?;
        for &stream in &self.streams {
            pack.begin_stream(stream.into())?;
            let mut reader = StreamReader::new(stream);
            while !reader.is_done() {
                let page = runtime.block_on(async {
                    let mut connection = self.administration.reader(self.checkpoint.position).await?;
                    Ok::<_, Error>(reader.next_page(&mut connection).await?)
                })?;
                pack.add_events(&page)?;
            }
        }
        for sha256 in pack.wanted_documents() {
            if let Some(content) = runtime.block_on(self.administration.document(sha256))? {
                pack.add_document(&content)?;
            }
        }
        Ok(pack.finish(&self.checkpoint, &self.key)?)
    }
}
