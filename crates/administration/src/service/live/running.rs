//! One live index: its run, its runner, and the outputs that wait to be published.

use std::collections::BTreeSet;

use engine::{Facts, Output, Position, RecordedTick, Runner, Stamp, Time};
use record::Run;

use crate::store::{NewestTerms, saved_states::SavedState};

pub(super) struct Running {
    pub run: Run,
    pub runner: Runner,
    pub newest_terms: NewestTerms,
    pub outputs: Vec<Output>,
    /// The runner had already received every tick known at this position when it was added.
    joined_at: Position,
    /// How many of the next outputs are in the log already.
    outputs_to_skip: usize,
    /// The work that a restart would have to repeat: one step for each tick, and one for each input of each output.
    pub unsaved_steps: usize,
}

/// What a runner did with some ticks, each of which is known by its number in a batch.
#[derive(Default)]
pub(super) struct Reception {
    pub late: Vec<usize>,
    pub withheld: BTreeSet<usize>,
}

impl Running {
    /// `runner` has received every tick known at `joined_at`, and has produced `outputs`. Its first `published` outputs,
    /// which may be more than it has produced so far, are in the log already.
    pub fn new(
        run: Run,
        runner: Runner,
        newest_terms: NewestTerms,
        joined_at: Position,
        outputs: Vec<Output>,
        published: usize,
        facts: &Facts,
    ) -> Self {
        let mut running =
            Self { run, runner, newest_terms, outputs, joined_at, outputs_to_skip: published, unsaved_steps: 0 };
        running.drop_published(facts);
        running
    }

    /// Returns the cost of one of the index's levels, which is its number of inputs.
    pub fn weight(&self) -> usize {
        self.runner.inputs().len().max(1)
    }

    pub fn is_done(&self) -> bool {
        self.runner.is_finished() && self.outputs.is_empty()
    }

    /// Passes the ticks with the given numbers to the runner.
    pub fn receive(&mut self, facts: &Facts, ticks: &[RecordedTick], numbers: &[usize]) -> Reception {
        let mut reception = Reception::default();
        for &number in numbers {
            let recorded = ticks[number];
            if recorded.stamp.position > self.joined_at && self.runner.receive(facts, recorded, &mut self.outputs) {
                reception.late.push(number);
            }
            if self.runner.last_withheld() == Some(recorded.position) {
                reception.withheld.insert(number);
            }
        }
        self.unsaved_steps += numbers.len();
        reception
    }

    /// Advances the runner to `now`, unless it has about `max_outputs` outputs first. Returns when it is next due.
    pub fn advance(&mut self, facts: &Facts, now: Stamp, max_outputs: usize) -> Time {
        self.runner.pass_time_within(facts, now, &mut self.outputs, self.outputs_to_skip.saturating_add(max_outputs));
        self.drop_published(facts);
        self.runner.next_due(facts)
    }

    /// Returns the state to save at position `through`, unless it is unchanged, or is ahead of the log or behind it.
    /// A parent's is saved even if it is unchanged, since a child's saved state is of use only together with it.
    pub fn take_state(&mut self, through: Position, is_parent: bool) -> Option<SavedState> {
        let is_wanted = (self.unsaved_steps > 0 || is_parent) && self.outputs.is_empty() && self.outputs_to_skip == 0;
        let runner = is_wanted.then(|| self.runner.save())??;
        self.unsaved_steps = 0;
        Some(SavedState::new(&self.run, through, runner, self.newest_terms.clone()))
    }

    /// Drops the outputs that are already in the log, and frees the memory that a whole day of outputs may have used.
    fn drop_published(&mut self, facts: &Facts) {
        const RETAINED_CAPACITY: usize = 2;
        for output in self.outputs.drain(..self.outputs.len().min(self.outputs_to_skip)) {
            self.newest_terms.note(facts.latest(), self.run.index(), &output);
            self.outputs_to_skip -= 1;
        }
        self.outputs.shrink_to(RETAINED_CAPACITY);
    }
}
