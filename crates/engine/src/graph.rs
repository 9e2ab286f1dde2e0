//! The dependencies between indices.
//!
//! An index whose underlying is another index is a *child* of that *parent*. Live running, restatement, `verify`, packs
//! and `calc` all take their order from here.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;

use crate::{Currency, Definition, IndexId, InstrumentId, Time, View};

impl View<'_> {
    /// Returns the indices that `definition` names as an underlying, in any of its versions.
    pub fn parents_named_in(self, definition: &Definition) -> BTreeSet<IndexId> {
        definition.underlyings_in_any_version().filter(|&id| self.is_index(id)).collect()
    }

    /// Returns every parent that an index has ever had. A parent stays one even if the decision that made it one is
    /// cancelled, because the levels published in the meantime must still verify.
    pub fn parents_of(self, index: IndexId) -> BTreeSet<IndexId> {
        self.stated_definitions(index).iter().flat_map(|versions| self.parents_named_in(&versions.written)).collect()
    }

    /// Returns the parents of some indices, their parents, and so on. Each comes after all of its own ancestors.
    pub fn ancestors_of(self, indices: impl IntoIterator<Item = IndexId>) -> Vec<IndexId> {
        self.with_ancestors(indices.into_iter().flat_map(|index| self.parents_of(index)))
    }

    /// Returns some indices together with their ancestors. Each comes after all of its own ancestors.
    pub fn with_ancestors(self, indices: impl IntoIterator<Item = IndexId>) -> Vec<IndexId> {
        parents_first(indices, |index| self.parents_of(index))
    }

    /// Returns the parents that an index uses on `date`.
    pub fn parents_on(self, index: IndexId, date: NaiveDate) -> BTreeSet<IndexId> {
        let table = self.definition_on(index, date).ok().and_then(|known| known.value.table());
        let underlyings = table.map(|table| table.underlyings_on(self, index, date));
        underlyings.into_iter().flatten().filter(|&id| self.is_index(id)).collect()
    }

    /// Returns the ancestors that an index depends on for its levels of `date`.
    pub fn ancestors_on(self, index: IndexId, date: NaiveDate) -> Vec<IndexId> {
        parents_first(self.parents_on(index, date), |index| self.parents_on(index, date))
    }

    /// Returns the instant at which an index's close of `date` is struck. A child's close is never struck before those
    /// of its parents, and is struck together with the last of them if it needs no other price.
    pub fn fixes_at(self, definition: &Definition, date: NaiveDate) -> Time {
        let mut times = BTreeMap::new();
        let time_of = |index: IndexId, times: &BTreeMap<IndexId, Time>| {
            let definition = self.definition_on(index, date).ok()?.value;
            let of_parents = self.parents_on(index, date).iter().filter_map(|parent| times.get(parent).copied()).max();
            let needs_only_parents = definition.table().is_some_and(|table| table.needs_only_parents(definition, self));
            let own = match of_parents.filter(|_| needs_only_parents) {
                Some(_) => definition.opens.on(date, definition.time_zone),
                None => definition.fixes_at(date),
            };
            of_parents.max(Some(own))
        };
        for ancestor in self.ancestors_on(definition.id, date) {
            let time = time_of(ancestor, &times);
            times.extend(time.map(|time| (ancestor, time)));
        }
        time_of(definition.id, &times).unwrap_or_else(|| definition.fixes_at(date))
    }

    /// Returns a chain of dependencies that leads from `definition` back to itself, if there is one. It begins and ends
    /// with the index.
    pub(crate) fn cycle_through(self, definition: &Definition) -> Option<Vec<IndexId>> {
        let index = definition.id;
        let mut child_of = BTreeMap::new();
        let mut open = Vec::from_iter(self.parents_named_in(definition).into_iter().map(|parent| (index, parent)));
        while let Some((child, parent)) = open.pop() {
            if parent == index {
                let mut cycle = Vec::from_iter(std::iter::successors(Some(child), |id| child_of.get(id).copied()));
                cycle.reverse();
                cycle.push(index);
                return Some(cycle);
            }
            if *child_of.entry(parent).or_insert(child) == child {
                open.extend(
                    self.parents_of(parent).into_iter().filter(|id| !child_of.contains_key(id)).map(|id| (parent, id)),
                );
            }
        }
        None
    }

    /// Returns the currency of an index or an instrument.
    pub fn currency_of(self, id: InstrumentId) -> Option<Currency> {
        let of_index = self.definition(id).ok().map(|known| known.value.currency);
        of_index.or_else(|| Some(self.instruments().get(id)?.currency))
    }

    pub fn is_index(self, id: IndexId) -> bool {
        self.definition(id).is_ok()
    }
}

/// Returns `indices` and all their ancestors, each once, and each after its parents. It uses no recursion, since a
/// chain of indices can have any length.
fn parents_first(
    indices: impl IntoIterator<Item = IndexId>,
    parents_of: impl Fn(IndexId) -> BTreeSet<IndexId>,
) -> Vec<IndexId> {
    let mut ordered = Vec::new();
    let mut seen = BTreeSet::new();
    let mut path = Vec::new();
    for index in indices {
        path.extend(seen.insert(index).then(|| (index, parents_of(index))));
        while let Some((index, parents)) = path.last_mut() {
            match parents.pop_first() {
                Some(parent) => path.extend(seen.insert(parent).then(|| (parent, parents_of(parent)))),
                None => {
                    ordered.push(*index);
                    path.pop();
                }
            }
        }
    }
    ordered
}

/// The dependencies between all indices, in both directions. It lists only the indices that have a parent or a child.
#[derive(Clone, Debug, Default)]
pub struct Graph(BTreeMap<IndexId, Node>);

type Direction = fn(&Graph, IndexId) -> &[IndexId];

#[derive(Clone, Debug, Default)]
struct Node {
    parents: Vec<IndexId>,
    children: Vec<IndexId>,
    depth: usize,
}

impl Graph {
    pub fn new(view: View<'_>) -> Self {
        let mut nodes = BTreeMap::<IndexId, Node>::new();
        let children = view.definitions().map(|definition| definition.id).filter(|&id| !view.parents_of(id).is_empty());
        for index in view.with_ancestors(children) {
            let parents = Vec::from_iter(view.parents_of(index));
            let mut depth = 0;
            for &parent in &parents {
                let parent = nodes.entry(parent).or_default();
                parent.children.push(index);
                depth = depth.max(parent.depth + 1);
            }
            nodes.insert(index, Node { parents, children: Vec::new(), depth });
        }
        nodes.values_mut().for_each(|node| node.children.sort_unstable());
        Self(nodes)
    }

    /// Returns the parents of an index, in order of id.
    pub fn parents(&self, index: IndexId) -> &[IndexId] {
        self.0.get(&index).map_or(&[], |node| &node.parents)
    }

    /// Returns the children of an index, in order of id.
    pub fn children(&self, index: IndexId) -> &[IndexId] {
        self.0.get(&index).map_or(&[], |node| &node.children)
    }

    /// Returns the length of the longest chain of ancestors above an index. Indices of the same depth do not depend on
    /// each other, so they can be calculated at the same time.
    pub fn depth(&self, index: IndexId) -> usize {
        self.0.get(&index).map_or(0, |node| node.depth)
    }

    /// Returns the children of an index, their children, and so on. Each comes after its ancestors.
    pub fn descendants(&self, index: IndexId) -> Vec<IndexId> {
        self.by_depth(self.with_descendants(self.children(index).iter().copied().collect())).flatten().collect()
    }

    /// Adds the ancestors of some indices.
    pub fn with_ancestors(&self, indices: BTreeSet<IndexId>) -> BTreeSet<IndexId> {
        self.closure(indices, &[Self::parents])
    }

    /// Adds the descendants of some indices.
    pub fn with_descendants(&self, indices: BTreeSet<IndexId>) -> BTreeSet<IndexId> {
        self.closure(indices, &[Self::children])
    }

    /// Adds every index that is connected to one of `indices`, in either direction and however indirectly.
    pub fn with_connected(&self, indices: BTreeSet<IndexId>) -> BTreeSet<IndexId> {
        self.closure(indices, &[Self::parents, Self::children])
    }

    fn closure(&self, mut indices: BTreeSet<IndexId>, directions: &[Direction]) -> BTreeSet<IndexId> {
        let mut open = Vec::from_iter(indices.iter().copied().filter(|index| self.0.contains_key(index)));
        while let Some(index) = open.pop() {
            let neighbours = directions.iter().flat_map(|neighbours_of| neighbours_of(self, index));
            open.extend(neighbours.copied().filter(|&neighbour| indices.insert(neighbour)));
        }
        indices
    }

    /// Groups some indices by depth, with parents in an earlier group than their children.
    pub fn by_depth(&self, indices: impl IntoIterator<Item = IndexId>) -> impl Iterator<Item = Vec<IndexId>> {
        let mut groups = BTreeMap::<usize, Vec<IndexId>>::new();
        indices.into_iter().for_each(|index| groups.entry(self.depth(index)).or_default().push(index));
        groups.into_values()
    }

    /// Extends the times from which some indices are affected to their descendants. A child is affected no later than
    /// its parent.
    pub fn pass_down(&self, mut affected: BTreeMap<IndexId, Time>) -> BTreeMap<IndexId, Time> {
        let mut open = BTreeSet::from_iter(affected.keys().map(|&index| (self.depth(index), index)));
        while let Some((_, parent)) = open.pop_first() {
            let from = affected[&parent];
            for &child in self.children(parent) {
                affected.entry(child).and_modify(|own| *own = from.min(*own)).or_insert(from);
                open.insert((self.depth(child), child));
            }
        }
        affected
    }
}
