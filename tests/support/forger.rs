//! Forges ledgers and packs as an insider could, who has the database and the key and redoes every hash and signature.

use std::collections::{BTreeMap, BTreeSet};

use audit::{
    Names,
    pack::{CHECKPOINT, MANIFEST, MANIFEST_SIGNATURE, Manifest, ManifestSignature, NAMES, PackWriter, SOURCES},
};
use record::{
    Checkpoint, Encoder, Envelope, Event, Hash, LedgerState, Purpose, SaltedName, SecretKey, SignedCheckpoint, Stream,
    StreamHead, Subtree, TreeEdge, TreeHead,
};
use serde_json::{Value, json};
use uuid::Uuid;

use super::*;

/// The SQL that turns off the log's append-only triggers for the session. Only a superuser can run it.
pub const DISABLE_TRIGGERS: &str = "SET session_replication_role = replica;";

pub fn key_in(installation: &Installation, file: &str) -> SecretKey {
    let seed: Hash = std::fs::read_to_string(installation.path(file)).unwrap().trim().parse().unwrap();
    SecretKey::from_seed(seed.0)
}

pub fn signing_key(installation: &Installation) -> SecretKey {
    key_in(installation, "data/signing-key")
}

pub fn payload(event: &Envelope) -> Value {
    serde_json::from_str(&event.payload).unwrap()
}

/// Returns the last event of a kind whose payload contains `text`.
#[track_caller]
pub fn last_of<'a>(events: &'a mut [Envelope], kind: &str, text: &str) -> &'a mut Envelope {
    let found = events.iter_mut().rfind(|event| event.kind == kind && event.payload.contains(text));
    found.unwrap_or_else(|| panic!("no {kind} has {text}"))
}

/// Replaces the first occurrence of `old` in an event's payload. Panics if there is none.
#[track_caller]
pub fn replace_in_payload(event: &mut Envelope, old: &str, new: &str) {
    assert!(event.payload.contains(old), "{} lacks {old}", event.payload);
    event.payload = event.payload.replacen(old, new, 1);
}

#[derive(Default)]
struct Chains(BTreeMap<Stream, StreamHead>);

impl Chains {
    /// Appends an event to its stream's hash chain, sets its sequence number, and returns the text that was hashed.
    fn append(&mut self, event: &mut Envelope) -> String {
        let stream = event.stream;
        let head = self.0.entry(stream).or_insert(StreamHead { stream, length: 0, hash: Hash::default() });
        head.length += 1;
        event.sequence = head.length;
        let line = Encoder::default().line(event).to_owned();
        head.hash = head.hash.link(Hash::of(&line));
        line
    }
}

pub async fn events_of(installation: &Installation) -> Vec<Envelope> {
    let mut connection = ledger::connect(&installation.cluster().url()).await.unwrap().acquire().await.unwrap();
    let mut events: Vec<Envelope> = Vec::new();
    loop {
        let after = events.last().map_or(0, |last| last.position);
        let page = ledger::read::page_after(&mut connection, after).await.unwrap();
        if page.is_empty() {
            return events;
        }
        events.extend(page.into_iter().map(|(event, _)| event));
    }
}

/// Replaces the log with `events`, and signs its checkpoints again if a key is given. Projections are not changed.
pub async fn rewrite_log(installation: &Installation, mut events: Vec<Envelope>, key: Option<&SecretKey>) {
    let mut chains = Chains::default();
    let mut hash = Hash::default();
    let mut tree = TreeEdge::default();
    let origin = record::origin(Encoder::default().line(&events[0]));
    let mut rows = Vec::new();
    for event in &mut events {
        tree.pad(event.position - 1, |_, _| {});
        if let (Some(key), "checkpoint_signed") = (key, &*event.kind)
            && let Ok(Event::Checkpoint(signed)) = Event::decode(event)
            && let Ok(old) = signed.open()
        {
            let head = TreeHead { origin: origin.clone(), size: tree.size(), root: tree.root() };
            let streams = old.streams.iter().filter_map(|old| chains.0.get(&old.stream).copied()).collect();
            let new = Checkpoint { hash, streams, tree: Some(head.signed(key)), ..old };
            event.payload = Event::from(SignedCheckpoint::new(&new, key)).payload();
        }
        let line = chains.append(event);
        hash = hash.link(Hash::of(&line));
        tree.push_leaf(Hash::of_leaf(&line));
        let end = chains.0[&event.stream];
        rows.push(json!({
            "position": event.position, "applies_at": event.applies_at, "recorded_at": event.recorded_at,
            "actor": event.actor, "name": event.stream, "sequence": event.sequence, "version": event.version,
            "kind": event.kind, "payload": event.payload, "hash": format!("\\x{hash}"),
            "end_hash": format!("\\x{}", end.hash), "is_standing": event.stream.day.is_none(),
        }));
    }
    let last = events.last().unwrap();
    let statements = format!(
        "{DISABLE_TRIGGERS}
         CREATE TEMPORARY TABLE forged AS SELECT *, dense_rank() OVER (ORDER BY name) AS stream
         FROM json_to_recordset($rows${rows}$rows$) AS row (
             position bigint, applies_at timestamptz, recorded_at timestamptz, actor uuid, name text, sequence integer,
             version smallint, kind text, payload text, hash bytea, end_hash bytea, is_standing boolean);
         DELETE FROM events; DELETE FROM streams; DELETE FROM tree;
         INSERT INTO events
         SELECT position, applies_at, recorded_at, actor, stream, sequence, version, kind, payload, hash FROM forged;
         INSERT INTO streams
         SELECT DISTINCT ON (stream) stream, name, is_standing, sequence, end_hash, position,
             max(applies_at) OVER (PARTITION BY stream)
         FROM forged ORDER BY stream, position DESC;
         UPDATE head SET position = {position}, hash = '\\x{hash}', recorded_at = '{time}', streams = {streams};",
        rows = json!(rows),
        position = last.last_position().unwrap_or(last.position),
        time = last.recorded_at,
        streams = chains.0.len(),
    );
    let mut connection = ledger::connect(&installation.cluster().url()).await.unwrap().acquire().await.unwrap();
    sqlx::raw_sql(sqlx::AssertSqlSafe(statements)).execute(&mut connection).await.unwrap();
}

/// An audit pack, parsed so that a test can alter it and sign it again.
#[derive(Clone)]
pub struct Pack {
    /// The pack's events, in order of position.
    pub events: Vec<Envelope>,
    pub names: BTreeMap<Uuid, SaltedName>,
    pub checkpoint: Checkpoint,
    files: Files,
}

impl Pack {
    pub fn open(files: &Files) -> Self {
        let mut events = Vec::new();
        for (name, content) in files.iter().filter(|(name, _)| name.starts_with("events/")) {
            let event =
                |line: &str| Envelope::from_line(if name == SOURCES { line } else { &line[83..line.len() - 1] });
            events.extend(content.lines().map(|line| event(line).unwrap()));
        }
        events.sort_by_key(|event| event.position);
        let checkpoint = serde_json::from_str::<SignedCheckpoint>(&files[CHECKPOINT]).unwrap().open().unwrap();
        Self { events, names: serde_json::from_str(&files[NAMES]).unwrap(), checkpoint, files: files.clone() }
    }

    /// Returns the pack as a zip signed with `key`. Its tree and its views are rebuilt, as far as its events allow.
    pub fn signed(self, key: &SecretKey) -> Vec<u8> {
        // A pack does not show the log's other leaves, so any hash will do for them.
        self.signed_with_hashes(key, |_| Hash::default())
    }

    /// Signs the pack like [`Self::signed`], but takes the hash of each subtree between its events from `hash_of`.
    pub fn signed_with_hashes(mut self, key: &SecretKey, hash_of: impl Fn(Subtree) -> Hash) -> Vec<u8> {
        self.events.sort_by_key(|event| event.position);
        let mut chains = Chains::default();
        let mut state = LedgerState::default();
        let mut leaves = BTreeMap::new();
        let (sources, mut events): (Vec<_>, Vec<_>) =
            self.events.into_iter().partition(|event| event.kind == "data_submitted");
        for event in &mut events {
            leaves.insert(event.position - 1, Hash::of_leaf(chains.append(event)));
            if let (None, Ok(decoded)) = (event.stream.day, Event::decode(event)) {
                _ = state.take(event, &decoded);
            }
        }
        leaves.extend(sources.iter().map(|event| (event.position - 1, Hash::of_leaf(Encoder::default().line(event)))));

        let names = Names::from(&self.names);
        let scope = self.checkpoint.scope.clone().unwrap();
        let mut bytes = Vec::new();
        let mut writer = PackWriter::new(&mut bytes, &state, &names, &scope).unwrap();
        for &head in chains.0.values() {
            _ = writer.begin_stream(head);
            _ = writer.add_events(&Vec::from_iter(events.iter().filter(|event| event.stream == head.stream).cloned()));
        }
        writer.begin_sources().unwrap();
        _ = writer.add_sources(&sources);

        let sizes: BTreeSet<u64> = serde_json::from_str(&self.files["tree/sizes.json"]).unwrap();
        let gaps = Vec::from_iter(writer.begin_tree(self.checkpoint.position, &sizes).unwrap());
        writer.add_hashes(gaps.iter().map(|&gap| hash_of(gap))).unwrap();
        let mut parts = BTreeMap::from_iter(leaves.into_iter().map(|(index, hash)| (index, (0, hash))));
        parts.extend(gaps.iter().map(|&gap| (gap.leaves().start, (gap.level, hash_of(gap)))));
        let mut tree = TreeEdge::default();
        parts.into_values().for_each(|(level, hash)| tree.push(level, hash, |_, _| {}));

        writer.add_names(&self.names).unwrap();
        for document in writer.wanted_documents().iter().filter_map(|hash| self.files.get(&format!("documents/{hash}")))
        {
            writer.add_document(document.as_bytes()).unwrap();
        }
        let head = TreeHead { root: tree.root(), ..self.checkpoint.tree.as_ref().unwrap().head().clone() };
        let streams = chains.0.into_values().collect();
        _ = writer.finish(&Checkpoint { streams, tree: Some(head.signed(key)), ..self.checkpoint }, key);
        bytes
    }
}

/// Rewrites the manifest to match the other files, signs it, and returns the zip.
pub fn sign_files(mut files: Files, key: &SecretKey) -> Vec<u8> {
    let old: Manifest = serde_json::from_str(&files[MANIFEST]).unwrap();
    files.retain(|name, _| !name.starts_with("manifest"));
    let hashes = files.iter().map(|(name, content)| (name.clone(), Hash::of(content))).collect();
    let manifest = json!(Manifest { files: hashes, ..old }).to_string();
    let signature = json!(ManifestSignature::new(key, Purpose::Manifest, manifest.as_bytes())).to_string();
    files.extend([(MANIFEST.to_owned(), manifest), (MANIFEST_SIGNATURE.to_owned(), signature)]);
    zip(&files)
}

/// Drops the last job's runs of some indices, and renumbers the positions from that job's start to close the gaps.
pub fn without_runs(events: &[Envelope], indices: &[&str]) -> Vec<Envelope> {
    let job = events.iter().rfind(|event| event.kind == "job_started").unwrap().position;
    let is_of_them = |event: &Envelope| event.stream.subject.is_some_and(|subject| indices.contains(&subject.as_str()));
    let mut kept = Vec::from_iter(events.iter().filter(|event| event.position < job || !is_of_them(event)).cloned());
    let mut renumbered = std::collections::BTreeMap::new();
    let mut next = job;
    for event in kept.iter_mut().filter(|event| event.position >= job) {
        renumbered.insert(event.position, next);
        event.position = next;
        if let Some(run) = payload(event)["run"].as_u64() {
            replace_in_payload(event, &format!("\"run\":{run}"), &format!("\"run\":{}", renumbered[&run]));
        }
        next = event.last_position().unwrap() + 1;
    }
    kept
}
