//! `launch_index` lets indices publish live levels.

use std::collections::BTreeSet;

use catalogue::Catalogue;
use chrono::NaiveDate;
use engine::{Definition, IndexId, check_date};

use crate::{Error, Result, decisions::planner::Planner, error::invalid};

impl Planner<'_> {
    pub(super) fn launch_index(&mut self, mut indices: Vec<IndexId>, start_date: Option<NaiveDate>) -> Result<()> {
        indices.retain(|&index| self.state.ledger_state().launched_at(index).is_none());
        if indices.is_empty() {
            return Err(Error::Conflict("that is launched already".to_owned()));
        }
        self.effective_on(self.now.date_naive())?;
        let view = self.state.view();
        let mut moved = Catalogue::default();
        for (&index, start_date) in indices.iter().zip(start_date.into_iter().cycle()) {
            if self.state.ledger_state().runs.contains_key(&index) {
                return Err(invalid(format!("{index} has a history already, so its start date stays")));
            }
            let start_date = check_date("start_date", start_date).map_err(invalid)?;
            moved.indices.push(Definition { start_date, ..view.definition(index)?.value.clone() });
        }
        if start_date.is_some() {
            self.add_catalogue(moved)?;
        }
        let launched = BTreeSet::from_iter(&indices);
        for &index in &indices {
            let parents = view.parents_named_in(view.definition(index)?.value).into_iter();
            parents
                .filter(|parent| !launched.contains(parent))
                .try_for_each(|parent| self.require_launched(index, parent))?;
        }
        self.effects.launched = indices;
        Ok(())
    }
}
