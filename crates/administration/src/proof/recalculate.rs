//! Recalculates every index of a ledger day by day, on all cores, and compares the results with the recorded levels.

use std::collections::{BTreeMap, BTreeSet};

use audit::checks::LogChecker;
use chrono::NaiveDate;
use engine::{Graph, IndexId, InstrumentId, Name};
use ledger::{Connection, Head, StreamEnd, read};
use rayon::prelude::*;
use record::{Disagreement, Envelope, LedgerState, Recalculation, Topic};

use crate::{
    Result,
    store::inputs::{TicksByInstrument, Window},
};

/// The check of one index. The checks of one day and one depth in the graph run side by side.
struct IndexCheck<'a> {
    index: IndexId,
    depth: usize,
    inputs: BTreeSet<InstrumentId>,
    recalculation: Recalculation<'a>,
}

/// Returns the recalculation of each index, parents first. `progress` gets the number of events that are done.
pub(super) async fn recalculate<'a>(
    connection: &mut Connection,
    checker: &'a LogChecker,
    head: Head,
    mut ends: Vec<StreamEnd>,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Vec<Recalculation<'a>>> {
    let ledger_state = &checker.book;
    ends.retain(|end| ledger_state.is_in_force(end.stream) && end.stream.subject.is_some());
    let (levels, mut ticks): (Vec<_>, Vec<_>) = ends.into_iter().partition(|end| end.stream.topic == Topic::Levels);
    let graph = Graph::new(ledger_state.facts.latest());
    let mut checks = checks_of_indices(checker, &graph, &levels);
    let places = BTreeMap::from_iter(checks.iter().enumerate().map(|(place, check)| (check.index, place)));
    let inputs = BTreeSet::from_iter(checks.iter().flat_map(|check| check.inputs.iter().copied()).map(Some));
    ticks.retain(|end| end.stream.topic == Topic::Ticks && inputs.contains(&end.stream.subject));
    let mut levels = group_by(levels, |end| end.stream.day);
    let mut ticks = group_by(ticks, |end| end.stream.day);

    let mut done = 0;
    for day in days_to_check(ledger_state, levels.keys().copied(), head) {
        let [levels, ticks] = [&mut levels, &mut ticks].map(|streams| streams.remove(&day).unwrap_or_default());
        done += levels.iter().chain(&ticks).map(|end| end.length).sum::<u64>();
        let ticks = Window::through(head.position).ticks(connection, ledger_state, &ticks).await?;
        let ticks = TicksByInstrument::new(ticks);
        let mut levels = group_by(levels, |end| end.stream.subject);
        let mut checked = 0;
        while checked < checks.len() {
            let (earlier, rest) = checks.split_at_mut(checked);
            let size = batch_size(rest, &levels);
            let batch = &mut rest[..size];
            checked += size;
            for check in batch.iter_mut() {
                let parents = graph.parents(check.index).iter().filter_map(|parent| earlier.get(*places.get(parent)?));
                parents.for_each(|parent| check.recalculation.take_updates_of(&parent.recalculation));
            }
            let streams = Vec::from_iter(batch.iter().filter_map(|check| levels.remove(&check.index)).flatten());
            let recorded = read::of_streams(connection, &streams, 0, head.position).await?;
            let recorded = group_by(recorded, |envelope| envelope.stream.subject);
            // All results are collected, so that the error which is reported does not depend on the threads' timing.
            let results: Vec<_> = batch.par_iter_mut().map(|check| check.check_day(day, &ticks, &recorded)).collect();
            results.into_iter().try_for_each(std::convert::identity)?;
        }
        progress(done);
    }
    Ok(checks.into_iter().map(|check| check.recalculation).collect())
}

impl IndexCheck<'_> {
    fn check_day(
        &mut self,
        day: NaiveDate,
        ticks: &TicksByInstrument,
        recorded: &BTreeMap<IndexId, Vec<Envelope>>,
    ) -> std::result::Result<(), Disagreement> {
        let ticks = ticks.of(&self.inputs);
        self.recalculation.check_day(self.index, day, &ticks, recorded.get(&self.index).map_or(&[], Vec::as_slice))
    }
}

/// Returns a check for each index that has a run or a stream of levels, in order of depth.
fn checks_of_indices<'a>(checker: &'a LogChecker, graph: &Graph, levels: &[StreamEnd]) -> Vec<IndexCheck<'a>> {
    let ledger_state = &checker.book;
    let mut restatements = group_by(checker.restatements.clone(), |due| Some(due.index));
    let indices = ledger_state.runs.keys().copied().chain(levels.iter().filter_map(|end| end.stream.subject));
    let check = |index| IndexCheck {
        index,
        depth: graph.depth(index),
        inputs: ledger_state.facts.latest().inputs_of(index),
        recalculation: Recalculation::new(ledger_state)
            .with_parents(graph.children(index).first().map(|_| index))
            .expecting(&restatements.remove(&index).unwrap_or_default()),
    };
    graph.by_depth(BTreeSet::from_iter(indices)).flatten().map(check).collect()
}

/// Returns every day from the first to the last on which a run should have published, or on which one did.
fn days_to_check(
    ledger_state: &LedgerState,
    with_levels: impl Iterator<Item = NaiveDate>,
    head: Head,
) -> Vec<NaiveDate> {
    let plans = ledger_state.runs.values().flatten().map(|run| run.started.plan);
    let planned = plans.flat_map(|plan| [plan.from, plan.until.unwrap_or(head.recorded_at.date_naive())]);
    let span = BTreeSet::from_iter(planned.chain(with_levels));
    let Some((first, last)) = span.first().zip(span.last()) else { return Vec::new() };
    first.iter_days().take_while(|day| day <= last).collect()
}

/// Returns how many of `checks` to read and run together: about a page of events, but at least one for each core. They
/// are all of one depth.
fn batch_size(checks: &[IndexCheck<'_>], levels: &BTreeMap<Name, Vec<StreamEnd>>) -> usize {
    let checks = &checks[..checks.partition_point(|check| check.depth == checks[0].depth)];
    let mut events = 0;
    let fitting = checks.iter().take_while(|check| {
        events += levels.get(&check.index).into_iter().flatten().map(|end| end.length).sum::<u64>();
        events <= read::PAGE
    });
    fitting.count().max(rayon::current_num_threads()).min(checks.len())
}

/// Groups the items that have a key, and keeps their order within each group.
fn group_by<K: Ord, T>(items: Vec<T>, key: impl Fn(&T) -> Option<K>) -> BTreeMap<K, Vec<T>> {
    let mut groups = BTreeMap::<K, Vec<T>>::new();
    for item in items {
        if let Some(key) = key(&item) {
            groups.entry(key).or_default().push(item);
        }
    }
    groups
}
