//! Drives the runners of all live indices. Each call costs only the indices that have work, and uses all cores if they
//! have much. Parents are driven before their children, whose levels therefore go into the same commit.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use engine::{Graph, IndexId, Output, Position, RecordedTick, Stamp, Time, TimedUpdate};
use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use record::Run;

use super::{MAX_OUTPUTS_PER_COMMIT, running::Running, schedule::Schedule};
use crate::{
    intake::Late,
    store::{NewestTerms, State, saved_states::SavedState},
};

/// Up to this many steps take about a millisecond. They are worth neither other threads nor a commit of their own.
pub(super) const MAX_BRIEF_STEPS: usize = 1_000;
/// The cost, in steps, of waking an index that has no step due.
const STEPS_TO_WAKE: usize = 10;
/// The states are saved once a restart would repeat this many steps for each input of each index. That is five minutes
/// of a book with a tick and a level every 15 seconds. Saving then costs a fixed share of the live work.
const STEPS_PER_INPUT_BETWEEN_SAVES: usize = 40;
/// A restart repeats fewer steps than this in well under a second.
const MIN_STEPS_BETWEEN_SAVES: usize = 100_000;

#[derive(Default)]
pub(super) struct Runners {
    indices: HashMap<IndexId, Box<Running>>,
    schedule: Schedule,
    /// The indices whose outputs wait to be published, in the order in which they will be. `waiting` has the same ones.
    queue: VecDeque<IndexId>,
    waiting: HashSet<IndexId>,
    /// The totals over all indices.
    outputs: usize,
    weight: usize,
    unsaved_steps: usize,
}

impl Runners {
    pub fn get(&self, index: IndexId) -> Option<&Running> {
        self.indices.get(&index).map(|running| &**running)
    }

    /// Returns every index, in order of id.
    pub fn all(&self) -> impl Iterator<Item = &Running> {
        let mut all = Vec::from_iter(self.indices.values().map(|running| &**running));
        all.sort_unstable_by_key(|running| running.run.index());
        all.into_iter()
    }

    pub fn weight(&self) -> usize {
        self.weight
    }

    pub fn add(&mut self, running: Running) {
        let index = running.run.index();
        self.remove(index);
        self.put(Box::new(running));
        self.schedule.add(index, None);
    }

    pub fn remove(&mut self, index: IndexId) {
        self.take(index);
        self.schedule.remove(index);
    }

    pub fn wake(&mut self, indices: &[IndexId]) {
        indices.iter().for_each(|&index| self.schedule.wake(index));
    }

    pub fn wake_due(&mut self, now: Time) {
        self.schedule.wake_due(now);
    }

    /// Whether the steps that are due by `now` are few enough to take while the head lock is held.
    pub fn is_due_work_brief(&self, now: Time) -> bool {
        let mut weight = 0;
        self.schedule.due(now).all(|index| {
            weight += self.get(index).map_or(0, Running::weight);
            weight <= MAX_BRIEF_STEPS
        })
    }

    /// Returns the time at which the next step of any runner is due.
    pub fn first_due(&self) -> Option<Time> {
        self.schedule.first_due()
    }

    pub fn has_outputs(&self) -> bool {
        self.outputs > 0
    }

    pub fn count_outputs(&self) -> usize {
        self.outputs
    }

    /// Returns the time of the cadence level that has been queued the longest. A close can be much older without being
    /// late, since it may have waited for its fixing.
    pub fn oldest_output(&self) -> Option<Time> {
        let first_output = |index: &IndexId| self.get(*index)?.outputs.first();
        self.queue.iter().filter_map(first_output).find(|output| output.is_cadence_level()).map(|output| output.time)
    }

    /// Passes newly known ticks, in order of arrival, to the indices that use them. Returns the numbers of the ticks
    /// that an index withheld.
    pub fn receive(&mut self, state: &State, ticks: &[RecordedTick], late: &mut Late) -> BTreeSet<usize> {
        let mut numbers = HashMap::<IndexId, Vec<usize>>::default();
        for (number, recorded) in ticks.iter().enumerate() {
            let dependants = state.dependants_of(recorded.tick.instrument).iter();
            for &index in dependants.filter(|index| self.indices.contains_key(index)) {
                numbers.entry(index).or_default().push(number);
            }
        }
        let Some(last) = ticks.last().map(|recorded| recorded.stamp) else { return BTreeSet::new() };
        let graph = state.graph();
        let indices = graph.with_ancestors(numbers.keys().copied().collect());
        indices.iter().for_each(|&index| self.schedule.wake(index));
        let facts = &state.ledger_state().facts;
        let steps = numbers.values().map(Vec::len).sum();
        let receptions = self.for_each(graph, indices, steps, |running| {
            let index = running.run.index();
            let reception = running.receive(facts, ticks, numbers.get(&index).map_or(&[], Vec::as_slice));
            if !graph.children(index).is_empty() {
                running.runner.approach(facts, last, &mut running.outputs);
            }
            reception
        });
        let mut missed = BTreeMap::<usize, Vec<IndexId>>::new();
        let mut withheld = BTreeSet::new();
        for (index, reception) in receptions {
            reception.late.into_iter().for_each(|number| missed.entry(number).or_default().push(index));
            withheld.extend(reception.withheld);
        }
        for (number, indices) in missed {
            let RecordedTick { position, tick, .. } = ticks[number];
            indices
                .into_iter()
                .for_each(|index| late.note(tick.instrument, tick.time.date_naive(), position..=position, index));
        }
        withheld
    }

    /// Advances the runners that are awake to `now`, and puts them to sleep. After downtime, a runner stops once it has
    /// its share of one commit's outputs, and is then still due. A parent does not stop, since its children cannot pass
    /// it.
    pub fn advance(&mut self, state: &State, now: Stamp) {
        let (facts, graph) = (&state.ledger_state().facts, state.graph());
        // A child may be advanced only as far as all of its parents have been.
        let awake = graph.with_ancestors(graph.with_descendants(self.schedule.take_awake()));
        let share = (MAX_OUTPUTS_PER_COMMIT / awake.len().max(1)).max(2);
        let sleeps_until = |running: &mut Running| {
            let is_parent = !graph.children(running.run.index()).is_empty();
            running.advance(facts, now, if is_parent { usize::MAX } else { share })
        };
        let steps_of = |running: &Running| {
            if running.runner.next_due(facts) <= now.recorded_at { running.weight() } else { STEPS_TO_WAKE }
        };
        let steps = awake.iter().filter_map(|&index| self.get(index)).map(steps_of).sum();
        for (index, until) in self.for_each(graph, awake, steps, sleeps_until) {
            if self.get(index).is_some_and(Running::is_done) {
                self.remove(index);
            } else {
                self.schedule.add(index, Some(until));
            }
        }
    }

    /// Passes up to `most` outputs to `publish`, and returns their number.
    pub fn drain(&mut self, most: usize, mut publish: impl FnMut(&Run, &mut NewestTerms, Output)) -> usize {
        let mut count = 0;
        while count < most
            && let Some(index) = self.queue.pop_front()
        {
            let Some(running) = self.indices.get_mut(&index) else {
                self.waiting.remove(&index);
                continue;
            };
            let taken = running.outputs.len().min(most - count);
            let steps = taken * running.weight();
            running.unsaved_steps += steps;
            self.unsaved_steps += steps;
            self.outputs -= taken;
            count += taken;
            for output in running.outputs.drain(..taken) {
                publish(&running.run, &mut running.newest_terms, output);
            }
            if !running.outputs.is_empty() {
                self.queue.push_front(index);
                break;
            }
            self.waiting.remove(&index);
            if running.is_done() {
                self.remove(index);
            }
        }
        count
    }

    /// Returns the states to save at position `through`, if a restart would otherwise have much work to repeat.
    pub fn take_states(&mut self, graph: &Graph, through: Position) -> Vec<SavedState> {
        if self.unsaved_steps < MIN_STEPS_BETWEEN_SAVES.max(STEPS_PER_INPUT_BETWEEN_SAVES * self.weight) {
            return Vec::new();
        }
        let states = self
            .indices
            .par_iter_mut()
            .filter_map(|(&index, running)| running.take_state(through, !graph.children(index).is_empty()))
            .collect();
        self.unsaved_steps = self.indices.values().map(|running| running.unsaved_steps).sum();
        states
    }

    /// Calls `work` for each of the indices, parents first, and returns the results in that order. Indices of one depth
    /// are worked on at once if that takes many `steps`. Each parent's updates go to its children, and wake them.
    fn for_each<T: Send>(
        &mut self,
        graph: &Graph,
        indices: BTreeSet<IndexId>,
        mut steps: usize,
        work: impl Fn(&mut Running) -> T + Sync,
    ) -> Vec<(IndexId, T)> {
        let work = |running: &mut Box<Running>| {
            let index = running.run.index();
            running.runner.collect_updates(!graph.children(index).is_empty());
            (index, work(running))
        };
        let mut results = Vec::new();
        for group in graph.by_depth(indices) {
            let mut taken = Vec::from_iter(group.into_iter().filter_map(|index| self.take(index)));
            if steps > MAX_BRIEF_STEPS {
                results.par_extend(taken.par_iter_mut().map(work));
            } else {
                results.extend(taken.iter_mut().map(work));
            }
            for mut running in taken {
                steps += self.pass_on(graph.children(running.run.index()), &running.runner.take_updates());
                self.put(running);
            }
        }
        results
    }

    /// Gives a parent's updates to its live children. Returns the number of steps that this gives them.
    fn pass_on(&mut self, children: &[IndexId], updates: &[TimedUpdate]) -> usize {
        let mut steps = 0;
        for &child in children.iter().filter(|_| !updates.is_empty()) {
            let Some(running) = self.indices.get_mut(&child) else { continue };
            running.runner.receive_updates(updates);
            running.unsaved_steps += updates.len();
            steps += updates.len();
            self.schedule.wake(child);
        }
        self.unsaved_steps += steps;
        steps
    }

    fn take(&mut self, index: IndexId) -> Option<Box<Running>> {
        let running = self.indices.remove(&index)?;
        self.outputs -= running.outputs.len();
        self.weight -= running.weight();
        self.unsaved_steps -= running.unsaved_steps;
        Some(running)
    }

    fn put(&mut self, running: Box<Running>) {
        let index = running.run.index();
        self.outputs += running.outputs.len();
        self.weight += running.weight();
        self.unsaved_steps += running.unsaved_steps;
        if !running.outputs.is_empty() && self.waiting.insert(index) {
            self.queue.push_back(index);
        }
        self.indices.insert(index, running);
    }
}
