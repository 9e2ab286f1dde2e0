//! Answers "which indices use this instrument?", and holds the graph of indices on indices.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, OnceLock},
};

use engine::{Definition, Facts, Graph, IndexId, InstrumentId, Name, Position};
use foldhash::HashMap;

#[derive(Default)]
pub(super) struct Dependants {
    /// For each instrument, the indices that depend on it, in order of id. An index counts as depending on itself.
    by_input: HashMap<Name, Vec<IndexId>>,
    inputs: BTreeMap<IndexId, BTreeSet<InstrumentId>>,
    pub graph: Graph,
}

impl Dependants {
    fn new(facts: &Facts) -> Self {
        let mut dependants = Self { graph: Graph::new(facts.latest()), ..Self::default() };
        for &Definition { id, .. } in facts.latest().definitions() {
            let inputs = facts.latest().inputs_of(id);
            for &input in inputs.iter().chain([&id]) {
                dependants.by_input.entry(input).or_default().push(id);
            }
            dependants.inputs.insert(id, inputs);
        }
        dependants
    }

    pub fn inputs(&self) -> impl Iterator<Item = Name> {
        self.by_input.keys().copied()
    }

    pub fn of(&self, subject: Name) -> &[IndexId] {
        self.by_input.get(&subject).map_or(&[], Vec::as_slice)
    }

    /// Whether no index has other inputs or parents because of the facts that became known after `position`.
    fn is_unchanged_since(&self, facts: &Facts, position: Position) -> bool {
        let view = facts.latest();
        let Some(subjects) = Option::<BTreeSet<Name>>::from_iter(facts.subjects_changed_after(position)) else {
            return false;
        };
        let defined = subjects.iter().filter(|&&subject| view.definition(subject).is_ok());
        let concerned = BTreeSet::from_iter(subjects.iter().flat_map(|&subject| self.of(subject)).chain(defined));
        concerned.into_iter().all(|&index| {
            self.inputs.get(&index) == Some(&view.inputs_of(index))
                && view.parents_of(index).iter().eq(self.graph.parents(index))
        })
    }
}

/// The dependants of a state. They are computed when first needed, and shared by all copies of the state. Most facts
/// change no index's inputs, so after a new fact only the indices that it concerns are looked at.
#[derive(Clone, Default)]
pub(super) struct CachedDependants {
    current: Arc<OnceLock<Arc<Dependants>>>,
    /// The dependants that were last computed, and the last position at which they were known to be right.
    earlier: Option<(Position, Arc<Dependants>)>,
}

impl CachedDependants {
    pub fn get(&self, facts: &Facts) -> &Dependants {
        self.current.get_or_init(|| match &self.earlier {
            Some((position, earlier)) if earlier.is_unchanged_since(facts, *position) => Arc::clone(earlier),
            _ => Arc::new(Dependants::new(facts)),
        })
    }

    /// Notes that the event at `position` may change the inputs of an index.
    pub fn invalidate(&mut self, position: Position) {
        if let Some(current) = std::mem::take(&mut self.current).get() {
            self.earlier = Some((position.saturating_sub(1), Arc::clone(current)));
        }
    }
}
