//! Shows the trouble of a parent in the status of its children.

use std::collections::{BTreeMap, BTreeSet};

use engine::{IndexId, Time, View};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Condition, IndexStatus};

/// The status of an index that another is built on.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct ParentStatus {
    pub index: String,
    pub status: &'static str,
}

/// Returns the statuses of the `wanted` indices, with what their parents' statuses mean for them. `statuses` also has
/// those of their ancestors.
pub(super) fn take_in_parents(
    view: View<'_>,
    wanted: &[IndexId],
    mut statuses: BTreeMap<IndexId, IndexStatus>,
    at: Time,
) -> BTreeMap<IndexId, IndexStatus> {
    for index in view.with_ancestors(wanted.iter().copied()) {
        let today = view.definition(index).map(|known| at.with_timezone(&known.value.time_zone).date_naive());
        for parent in today.into_iter().flat_map(|today| view.parents_on(index, today)) {
            let of_parent = statuses.get(&parent).map(|status| (status.condition, status.stale));
            if let Some(((condition, is_stale), child)) = of_parent.zip(statuses.get_mut(&index)) {
                child.take_in(parent, condition, is_stale);
            }
        }
    }
    let wanted = BTreeSet::from_iter(wanted);
    statuses.retain(|index, _| wanted.contains(index));
    statuses
}

impl IndexStatus {
    /// The cause names the parent and its status, and nothing of the parent's own inputs, to which the reader may not
    /// be entitled.
    fn take_in(&mut self, parent: IndexId, of_parent: Condition, is_stale: bool) {
        self.parents.push(ParentStatus { index: parent.to_string(), status: of_parent.into() });
        let (condition, cause) = match of_parent {
            Condition::Failed => (Condition::Failed, "has stopped"),
            Condition::WipedOut => (Condition::Stale, "has been wiped out"),
            Condition::Ended => (Condition::Stale, "has ended"),
            Condition::Stale => (Condition::Stale, "is stale"),
            Condition::Halted => (Condition::Halted, "is halted"),
            Condition::Suspended => (Condition::Suspended, "is suspended"),
            Condition::Restriking => (Condition::Restriking, "is restriking"),
            Condition::Held => (Condition::Held, "has a close that is delayed"),
            Condition::Live | Condition::Backfilled | Condition::Registered => return,
        };
        // While a parent is paused, the child has no level either. The child's own status would call that stale.
        let is_paused = matches!(condition, Condition::Halted | Condition::Suspended | Condition::Restriking);
        let is_explained =
            is_paused && self.condition == Condition::Stale && !self.inputs.iter().any(|own| own.state.is_unheard());
        let is_first_trouble = self.condition <= Condition::Live && condition <= self.condition;
        if is_explained || is_first_trouble {
            self.stale = is_stale || condition == Condition::Stale || (self.stale && !is_explained);
            self.condition = condition;
            self.status = condition.into();
            self.cause = Some(format!("its parent {parent} {cause}"));
        }
    }
}
