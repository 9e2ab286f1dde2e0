//! Verifies an audit pack offline, without a database.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{Read, Seek},
};

use engine::{IndexId, Life, Stamp};
use record::{
    AlertKind, Checkpoint, Disagreement, Encoder, Envelope, Event, Hash, LedgerState, Purpose, Recalculation, Scope,
    SignedCheckpoint, Stream, Ticks, Topic, Trust, Verified, recorded_tick,
};

use super::{
    CHECKPOINT, Manifest, format::Format, origin::Claim, streams::Streams, tables::Tables, tree, truncation, views,
};
use crate::{
    Names,
    archive::{Archive, require},
    checks::LogChecker,
    stamp::Stamps,
};

type Result<T> = std::result::Result<T, Disagreement>;

pub fn verify(file: impl Read + Seek, trust: &Trust) -> Result<Verified> {
    let mut archive = Archive::open(file, "the pack")?;
    let (manifest, signer) = archive.manifest::<Manifest>(Purpose::Manifest)?;
    let format = Format::from_number(manifest.format)?;
    let signed: SignedCheckpoint = archive.json(CHECKPOINT)?;
    require(signed.public_key == signer, || {
        "the checkpoint and the manifest are signed with different keys".to_owned()
    })?;
    let checkpoint = signed.open()?;
    let scope = scope_of(&checkpoint, format)?;

    let mut streams = Streams::new(archive, &checkpoint, scope)?;
    let listed_earlier = match trust.kept()?.filter(|kept| kept.position <= checkpoint.position) {
        Some(kept) => streams.compare_with_earlier(&kept, scope)?,
        None => 0,
    };
    let mut pack = Pack { streams, scope, checker: LogChecker::of_pack(scope), stamps: Stamps::default() };
    let reference_events = pack.check_reference_events(&checkpoint)?;
    let ledger_state = pack.checker.book.clone();
    truncation::check_jobs(&ledger_state, &checkpoint, scope)?;
    let claim = Claim { signed: &signed, checkpoint: &checkpoint, ledger_state: &ledger_state };
    let mut verified = Verified::default();
    claim.check_key(trust, &mut verified)?;

    let salted = views::names(&mut pack.streams.archive, format)?;
    let names = Names::from(&salted);
    let mut tables = Tables::new(&ledger_state, &names, scope, format).map_err(Disagreement::new)?;
    let mut recalculation = Recalculation::new(&ledger_state)
        .with_parents(ledger_state.facts.latest().ancestors_of(scope.indices.iter().copied()))
        .expecting(&pack.checker.restatements);
    let unaccounted = pack.load_opening_states(&ledger_state, &mut recalculation)?;
    pack.recalculate(&ledger_state, &mut recalculation, &mut tables)?;
    let stamps = pack.tabulate(&checkpoint, &mut tables)?;
    let roots = pack.check_tree(&checkpoint)?;
    claim.check_history(&roots, listed_earlier, trust, &mut verified)?;
    for envelope in stamps {
        if let Event::Stamped(stamped) = Event::decode(&envelope)? {
            pack.stamps.take(envelope.stamp(), &stamped, roots.get(&stamped.tree.head().size).copied(), trust)?;
        }
    }
    pack.streams.archive.check_files(&manifest.files)?;
    views::read_quoted_documents(&mut pack.streams.archive, &mut tables)?;
    views::check(tables, &checkpoint, signer, &manifest, &pack.checker)?;
    pack.checker.report(&salted, &mut verified)?;
    pack.stamps.report(checkpoint.signed_at, trust, &mut verified)?;

    let mut missing = recalculation.shortfalls.closes_due_by(checkpoint.signed_at);
    missing.extend(recalculation.shortfalls.cadence_levels_due_by(checkpoint.signed_at));
    let mut recalculated = Vec::new();
    let ancestors = ledger_state.facts.latest().ancestors_of(scope.indices.iter().copied());
    for &index in &scope.indices {
        match (ledger_state.runs_of(index).is_empty(), unaccounted.contains(&index)) {
            // A parent that takes over only later may have no history yet. A child's recalculation shows if it needed
            // one.
            (true, _) if ancestors.contains(&index) => {}
            (true, _) if format.omits_indices_without_runs() => missing.push(format!("{index} has no run")),
            (true, _) => verified.not_established.push(format!("that {index} has no history: the pack holds none")),
            (_, true) if may_have_ended(&ledger_state, &reference_events, index, scope) => {
                verified.not_established.push(format!("that {index} had stopped before {}", scope.from));
            }
            (_, true) => missing.push(format!("{index} lacks all from {} on", scope.opening_day())),
            (false, false) => recalculated.push(index.to_string()),
        }
    }
    if !missing.is_empty() {
        return Err(Disagreement::incomplete(&missing));
    }
    if !recalculated.is_empty() {
        let indices = recalculated.join(", ");
        let until = engine::timestamp(checkpoint.signed_at);
        let claim = format!(
            "every level that its events call for is there, for {indices} from {} to {}, as of {until}",
            scope.from, scope.to
        );
        verified.established.insert(0, claim);
    }
    if format.has_manual() {
        verified.established.push("its manual is one that a release of indexledger writes, unaltered".to_owned());
    }
    truncation::report_open_proposals(&ledger_state, scope, &mut verified);
    pack.report(&ledger_state, &manifest, &mut verified);
    Ok(Verified { events: pack.streams.events, levels: recalculation.levels, ..verified })
}

fn scope_of(checkpoint: &Checkpoint, format: Format) -> Result<&Scope> {
    let scope = checkpoint.scope.as_ref();
    let scope = scope.ok_or_else(|| Disagreement::new("the checkpoint does not say what the pack covers"))?;
    let is_in_range = [scope.from, scope.to].iter().all(|day| engine::check_date("", *day).is_ok());
    require(is_in_range && scope.from <= scope.to, || "the pack's period is out of range".to_owned())?;
    require(scope.to <= checkpoint.signed_at.date_naive(), || "the pack's period ends after its export".to_owned())?;
    let has_jobs = checkpoint.streams.iter().any(|head| head.stream.job.is_some() || head.stream.topic == Topic::Jobs);
    let is_of_format = match &checkpoint.tree {
        None => !format.has_tree() && scope.audience.is_none() && !has_jobs,
        Some(tree) => format.has_tree() && scope.audience.is_some() && tree.head().size == checkpoint.position,
    };
    require(is_of_format, || format!("the pack's checkpoint is not one of format {}", format.number()))?;
    Ok(scope)
}

/// Whether there is evidence that an index had ended before the pack's period, which would explain why it has no levels
/// there.
fn may_have_ended(ledger_state: &LedgerState, reference_events: &[Envelope], index: IndexId, scope: &Scope) -> bool {
    let is_terminal_alert = |event| matches!(event, Event::AlertRaised(alert) if matches!(alert.kind, AlertKind::WipeOut | AlertKind::CalculationFailed));
    let mut alerts =
        reference_events.iter().filter(|envelope| envelope.stream == Stream::reference(Topic::Alerts, Some(index)));
    let last_date = ledger_state.facts.latest().definition(index).ok().and_then(|known| known.value.last_date);
    last_date.is_some_and(|last| last < scope.from)
        || ledger_state
            .current_run(index)
            .and_then(|run| run.reached)
            .is_some_and(|reached| reached.life != Life::Running)
        || alerts.any(|envelope| Event::decode(envelope).is_ok_and(is_terminal_alert))
}

struct Pack<'a, R> {
    streams: Streams<R>,
    scope: &'a Scope,
    checker: LogChecker,
    stamps: Stamps,
}

impl<R: Read + Seek> Pack<'_, R> {
    /// Checks the events of the reference streams, and returns them.
    fn check_reference_events(&mut self, checkpoint: &Checkpoint) -> Result<Vec<Envelope>> {
        let reference_events =
            self.streams.collect(self.streams.all().into_iter().filter(|stream| stream.day.is_none()))?;
        reference_events.iter().try_for_each(|envelope| self.checker.take(envelope).map(drop))?;
        self.checker.finish()?;
        let first = reference_events.first().filter(|first| first.position == 1);
        let origin = first.map(|first| record::origin(Encoder::default().line(first)));
        let is_of_ledger = checkpoint.tree.as_ref().is_none_or(|tree| Some(&tree.head().origin) == origin.as_ref());
        require(is_of_ledger, || "the tree is that of another ledger than the pack's first event".to_owned())?;
        Ok(reference_events)
    }

    /// Loads the opening states into `recalculation`. Returns the indices that should have an opening state but do not.
    fn load_opening_states(
        &mut self,
        ledger_state: &LedgerState,
        recalculation: &mut Recalculation<'_>,
    ) -> Result<BTreeSet<IndexId>> {
        let scope = self.scope;
        let mut unaccounted = BTreeSet::new();
        for &index in &scope.indices {
            let view =
                ledger_state.facts.latest().under(ledger_state.behaviour_of(index).unwrap_or(engine::Behaviour::FIRST));
            if let Some(input) = view.inputs_of(index).difference(&scope.instruments).next() {
                return Err(Disagreement::new(format!("{index} depends on {input}, which the pack leaves out")));
            }
            if let Some(parent) = view.parents_of(index).difference(&scope.indices).next() {
                return Err(Disagreement::new(format!("{index} depends on {parent}, which the pack leaves out")));
            }
            let day = scope.opening_day();
            recalculation.open_with(index, day, &self.streams.levels(ledger_state, index, day)?)?;
            let in_force = ledger_state.runs_of(index).iter().rfind(|run| run.started.plan.from <= scope.from);
            let carried_over = in_force.filter(|run| run.covers(day) && run.covers(scope.from));
            unaccounted.extend(carried_over.filter(|run| !recalculation.has_state_of(run)).map(|_| index));
        }
        Ok(unaccounted)
    }

    fn recalculate(
        &mut self,
        ledger_state: &LedgerState,
        recalculation: &mut Recalculation<'_>,
        tables: &mut Tables<'_>,
    ) -> Result<()> {
        let scope = self.scope;
        let parents_first = ledger_state.facts.latest().with_ancestors(scope.indices.iter().copied());
        for day in scope.from.iter_days().take_while(|day| *day <= scope.to) {
            let mut ticks = Vec::new();
            for &instrument in &scope.instruments {
                for stream in self.streams.family(ledger_state, Stream::daily(Topic::Ticks, instrument, day)) {
                    let finished = stream.job.and_then(|job| ledger_state.finished(job));
                    self.streams.read(stream, |envelope| {
                        self.checker.take_out_of_order(&envelope)?;
                        self.stamps.note_claim(envelope.stamp());
                        tables.add_tick(&envelope);
                        recorded_tick(&envelope, finished).map(|tick| ticks.push(tick))
                    })?;
                }
            }
            let ticks = Ticks::new(ticks);
            for &index in &parents_first {
                recalculation.check_day(index, day, &ticks, &self.streams.levels(ledger_state, index, day)?)?;
            }
        }
        Ok(())
    }

    /// Fills the tables in the order in which the pack was written. Returns the time stamp events.
    fn tabulate(&mut self, checkpoint: &Checkpoint, tables: &mut Tables<'_>) -> Result<Vec<Envelope>> {
        let mut stamps = Vec::new();
        for stream in checkpoint.streams.iter().map(|head| head.stream) {
            tables.begin_stream(stream).map_err(Disagreement::new)?;
            if stream.topic == Topic::Ticks && self.streams.is_read(stream) {
                continue;
            }
            self.streams.read(stream, |envelope| {
                if stream.day.is_some() {
                    self.checker.take_out_of_order(&envelope)?;
                    self.stamps.note_claim(envelope.stamp());
                }
                tables.add(&envelope).map_err(Disagreement::new)?;
                stamps.extend((stream.topic == Topic::Stamps).then_some(envelope));
                Ok(())
            })?;
        }
        if views::has_sources(self.scope) {
            self.streams.read_sources(|envelope| {
                self.checker.take_out_of_order(&envelope)?;
                tables.add_source(&envelope).map_err(|error| Disagreement::at(envelope.position, error))
            })?;
        }
        Ok(stamps)
    }

    /// Checks the events against the signed Merkle tree. Returns the root at the size of each earlier checkpoint.
    fn check_tree(&mut self, checkpoint: &Checkpoint) -> Result<BTreeMap<u64, Hash>> {
        let Streams { archive, leaves, .. } = &mut self.streams;
        leaves.sort(Stamp { position: checkpoint.position, recorded_at: checkpoint.signed_at })?;
        let Some(tree) = &checkpoint.tree else { return Ok(BTreeMap::new()) };
        let sizes: BTreeSet<u64> = archive.json(tree::SIZES)?;
        leaves.check_tree(tree.head(), &sizes, archive.reader(tree::HASHES)?)
    }

    fn report(&self, ledger_state: &LedgerState, manifest: &Manifest, verified: &mut Verified) {
        let from = self.scope.from;
        verified.established.push("its tables and its report are what its events give".to_owned());
        if ledger_state.runs.values().flatten().any(|run| run.started.plan.from < from) {
            let unknown = format!("the history before {from}: the opening state is only held against the day before");
            verified.not_established.push(unknown);
        }
        if let withheld @ 1.. = self.streams.withheld {
            verified
                .not_established
                .push(format!("that the {withheld} events that a licensee is not shown concern others"));
        }
        if let Some(theirs) = manifest.time_zones.as_deref().filter(|&version| version != chrono_tz::IANA_TZDB_VERSION)
        {
            verified.noted.push(format!(
                "it was written with time zones {theirs}, and checked with {}",
                chrono_tz::IANA_TZDB_VERSION
            ));
        }
    }
}
