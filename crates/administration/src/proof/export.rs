//! Exports an audit pack.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::Arc,
};

use audit::{
    Names,
    pack::{Disclosure, PackWriter},
};
use chrono::NaiveDate;
use engine::{IndexId, Time, TimeOfDay};
use ledger::{
    Connection, StreamEnd,
    read::{self, StreamReader},
    signed, tree,
};
use record::{
    Audience, Checkpoint, Envelope, LedgerState, PackExported, Role, SaltedName, Scope, SecretKey, Stream, Topic,
};
use tokio::runtime::Handle;
use uuid::Uuid;

use super::checkpoints::Signing;
use crate::{
    Error, Result,
    access::people,
    error::check_days,
    registers,
    store::{State, Store, published::frontiers},
};

/// The number of submissions or subtrees that one query looks up.
const LOOKUP_BATCH_SIZE: usize = 2000;

/// An audit pack whose export is recorded and whose checkpoint is signed, but whose file has yet to be written.
pub struct Export {
    store: Store,
    pub scope: Scope,
    actor: Uuid,
    /// The requested indices. Unlike the scope, this includes indices that have no history.
    asked_for: Vec<IndexId>,
    ledger_state: Arc<LedgerState>,
    names: BTreeMap<Uuid, SaltedName>,
    key: SecretKey,
    checkpoint: Checkpoint,
    streams: Vec<StreamEnd>,
}

/// Returns the kind of pack that `actor` gets. Fails for a licensee who is not entitled to the inputs of all the
/// indices and their ancestors.
fn audience(state: &State, actor: Uuid, indices: &[IndexId], now: Time) -> Result<Audience> {
    if state.ledger_state().people.get(&actor).is_none_or(|person| person.role != Role::Licensee) {
        return Ok(Audience::Examiner);
    }
    for &index in indices {
        if !state.may_have_inputs(actor, state.view().definition(index)?.value, now) {
            return Err(Error::Forbidden(format!("a pack holds the inputs of {index}, to which you are not entitled")));
        }
        for ancestor in state.view().ancestors_of([index]) {
            if !state.may_have_inputs(actor, state.view().definition(ancestor)?.value, now) {
                return Err(Error::Forbidden(format!(
                    "a pack of {index} holds the inputs of the indices that it is built on, and you are not entitled to all of them"
                )));
            }
        }
    }
    Ok(Audience::Licensee)
}

/// Returns the pack's scope. Its period is the UTC days that contain the calculation days `from` to `to`, limited to
/// the days for which the indices have history. It includes their ancestors, without which they cannot be verified.
fn scope(
    state: &State,
    actor: Uuid,
    indices: &[IndexId],
    from: Option<NaiveDate>,
    to: Option<NaiveDate>,
    now: Time,
) -> Result<Scope> {
    let audience = Some(audience(state, actor, indices, now)?);
    check_days(from, to)?;
    let today = now.date_naive();
    let mut days = BTreeSet::new();
    for &index in indices {
        let (definition, Some(runs)) = (state.view().definition(index)?.value, state.ledger_state().runs.get(&index))
        else {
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
    let with_history = indices.iter().copied().filter(|index| state.ledger_state().runs.contains_key(index));
    let indices = BTreeSet::from_iter(state.view().with_ancestors(with_history));
    let instruments = indices.iter().flat_map(|&index| state.view().inputs_of(index)).collect();
    Ok(Scope { indices, instruments, from, to, audience, has_general_alerts: audience == Some(Audience::Examiner) })
}

/// Records the export, and signs a checkpoint of every stream in it.
pub async fn export(
    store: &Store,
    actor: Uuid,
    indices: &[IndexId],
    from: Option<NaiveDate>,
    to: Option<NaiveDate>,
) -> Result<Export> {
    people::bind_names(store).await?;
    let before = store.refresh().await?;
    let now = store.now().max(before.head.recorded_at);
    let scope = scope(&before.state, actor, indices, from, to, now)?;
    let streams = streams_of(&mut store.connection().await?, &scope, now.date_naive()).await?;
    let mut signing = Signing::begin(store).await?;
    if self::scope(&signing.write.state, actor, indices, from, to, now)? != scope
        || signing.write.now().date_naive() < scope.to
    {
        return Err(Error::Unavailable("these indices have just changed: export again".to_owned()));
    }
    if scope.audience == Some(Audience::Licensee) {
        refuse_held_closes(&mut signing, &scope).await?;
    }
    let mut streams = signing.update_stream_ends(streams, before.position).await?;
    streams.retain(|end| scope.covers(end.stream));
    let names = people::salted_names(signing.write.log.read_connection().await?).await?;
    let (checkpoint, _) = signing.sign(actor, Some(scope.clone()), &streams).await?;
    let Signing { mut write, key, .. } = signing;
    write.append(actor, vec![PackExported { scope: scope.clone() }.into()]).await?;
    let ledger_state = write.commit().await?.state.ledger_state().clone();
    Ok(Export {
        store: store.clone(),
        scope,
        actor,
        asked_for: indices.to_vec(),
        ledger_state,
        names,
        key,
        checkpoint,
        streams,
    })
}

/// Fails if an index in the scope has a held close, whose provisional value a licensee must not see. A pack of any
/// period would reveal the value, because it contains all of the index's alerts.
async fn refuse_held_closes(signing: &mut Signing<'_>, scope: &Scope) -> Result<()> {
    let write = &mut signing.write;
    let frontiers = frontiers(
        write.log.read_connection().await?,
        write.state.ledger_state(),
        Vec::from_iter(scope.indices.clone()),
    )
    .await?;
    match frontiers.iter().find_map(|(index, frontier)| Some((index, frontier.held?.0))) {
        Some((index, date)) => {
            Err(Error::Conflict(format!("the {index} close of {date} is delayed: export again once it is published")))
        }
        None => Ok(()),
    }
}

/// Returns one day's stream of a topic that is not divided by index or instrument.
fn of_day(topic: Topic, day: NaiveDate) -> Stream {
    Stream { day: Some(day), ..Stream::reference(topic, None) }
}

/// Returns the ends of all streams that a scope covers. The result may include other streams, which the caller removes.
async fn streams_of(connection: &mut Connection, scope: &Scope, today: NaiveDate) -> Result<Vec<StreamEnd>> {
    let days = scope.opening_day()..=scope.to;
    let until_today = scope.opening_day().iter_days().take_while(|day| *day <= today);
    let of_no_subject = until_today.flat_map(|day| [of_day(Topic::Refusals, day), of_day(Topic::Stamps, day)]);
    let mut streams = read::reference_streams(connection, 0).await?;
    streams
        .extend(read::daily_streams(connection, Topic::Ticks, scope.instruments.iter().copied(), days.clone()).await?);
    streams.extend(read::daily_streams(connection, Topic::Levels, scope.indices.iter().copied(), days).await?);
    streams.extend(read::families(connection, &of_no_subject.collect()).await?);
    Ok(streams)
}

/// Returns the `data_submitted` events that were recorded at these instants.
async fn submissions(connection: &mut Connection, instants: &[Time]) -> Result<Vec<Envelope>> {
    let stream = |time: &Time| of_day(Topic::Operations, time.date_naive());
    let ends = read::families(connection, &instants.iter().map(stream).collect()).await?;
    let ends = BTreeMap::from_iter(ends.into_iter().map(|end| (end.stream, end)));
    let spans = instants.iter().filter_map(|time| Some((*ends.get(&stream(time))?, *time..=*time)));
    let mut found = read::applying(connection, &Vec::from_iter(spans)).await?;
    found.retain(|envelope| envelope.kind == "data_submitted");
    Ok(found)
}

/// Returns the size of the Merkle tree at each checkpoint recorded up to position `through`.
async fn checkpoint_sizes(connection: &mut Connection, through: u64) -> Result<BTreeSet<u64>> {
    let query = sqlx::query_scalar!(
        r#"SELECT position - 1 AS "size!" FROM trail WHERE kind = 'checkpoint_signed' AND position <= $1"#,
        signed(through)
    );
    let sizes: Vec<i64> = query.fetch_all(connection).await?;
    Ok(sizes.into_iter().map(i64::unsigned_abs).collect())
}

impl Export {
    /// Returns the zip's file name. It consists only of identifiers and dates, so it is safe in a header and on disk.
    pub fn file_name(&self) -> String {
        let definitions =
            || self.asked_for.iter().filter_map(|&index| self.ledger_state.facts.latest().definition(index).ok());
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
        let Disclosure { withheld, book: ledger_state } = self.disclosure(runtime)?;
        let mut salted = self.names.clone();
        salted.retain(|person, _| ledger_state.people.contains_key(person));
        let names = Names::from(&salted);
        let mut pack =
            PackWriter::new(io::BufWriter::with_capacity(1 << 16, writer), &ledger_state, &names, &self.scope)?;
        pack.withhold(withheld);
        for &stream in &self.streams {
            pack.begin_stream(stream.into())?;
            let mut reader = StreamReader::new(stream);
            while !reader.is_done() {
                pack.add_events(&self.read(runtime, async |connection| Ok(reader.next_page(connection).await?))?)?;
            }
        }
        for instants in pack.begin_sources()?.chunks(LOOKUP_BATCH_SIZE) {
            pack.add_sources(&self.read(runtime, async |connection| submissions(connection, instants).await)?)?;
        }
        let size = self.checkpoint.position;
        let earlier = self.read(runtime, async |connection| checkpoint_sizes(connection, size).await)?;
        let mut gaps = pack.begin_tree(size, &earlier)?.peekable();
        while gaps.peek().is_some() {
            let subtrees = Vec::from_iter(gaps.by_ref().take(LOOKUP_BATCH_SIZE));
            let hashes = self.read(runtime, async |connection| Ok(tree::hashes(connection, &subtrees).await?))?;
            pack.add_hashes(subtrees.iter().map(|subtree| hashes[subtree]))?;
        }
        pack.add_names(&salted)?;
        for sha256 in pack.wanted_documents() {
            if let Some(content) = runtime.block_on(registers::document(&self.store, sha256))? {
                pack.add_document(&content)?;
            }
        }
        Ok(pack.finish(&self.checkpoint, &self.key)?)
    }

    /// Works out which events to withhold from the pack. Only a licensee's pack withholds any.
    fn disclosure(&self, runtime: &Handle) -> Result<Disclosure> {
        if self.scope.audience != Some(Audience::Licensee) {
            return Ok(Disclosure { withheld: BTreeSet::new(), book: LedgerState::clone(&self.ledger_state) });
        }
        let reference = Vec::from_iter(self.streams.iter().copied().filter(|end| end.stream.day.is_none()));
        let through = self.checkpoint.position;
        let reference =
            self.read(runtime, async |connection| Ok(read::of_streams(connection, &reference, 0, through).await?))?;
        Ok(Disclosure::to_licensee(self.actor, &self.scope, &self.ledger_state, &reference)?)
    }

    /// Runs one query, and holds a connection only for that long. A replica that has the checkpoint will do, because
    /// the tree was stored before the checkpoint.
    fn read<T>(&self, runtime: &Handle, query: impl AsyncFnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        runtime.block_on(async { query(&mut self.store.reader(self.checkpoint.position + 1).await?).await })
    }
}
