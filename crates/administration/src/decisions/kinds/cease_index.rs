//! `cease_index` ends indices after a last close.

use catalogue::Catalogue;
use chrono::NaiveDate;
use engine::{Definition, IndexId};

use crate::{Result, decisions::planner::Planner};

impl Planner<'_> {
    pub(super) fn cease_index(
        &mut self,
        index: &Option<String>,
        family: &Option<String>,
        last_date: NaiveDate,
    ) -> Result<()> {
        let last_date = self.effective_on(last_date)?;
        let indices = self.indices(index, family)?;
        for &index in &indices {
            let old = self.state.view().definition(index)?.value;
            let mut children = self.state.graph().descendants(index);
            children.retain(|&child| {
                let own = self.state.view().definition(child).ok().and_then(|known| known.value.last_date);
                !indices.contains(&child) && own.is_none_or(|own| own > last_date)
            });
            if !children.is_empty() {
                self.effects.warnings.push(format!(
                    "these indices are built on {index}, and would go on from its last close, as a fallback: {}. Cease \
                     them too, or replace their underlying",
                    Vec::from_iter(children.iter().map(IndexId::as_str)).join(", ")
                ));
            }
            if last_date < self.today_of(old) && self.state.ledger_state().launched_at(index).is_some() {
                self.effects.warnings.push(format!(
                    "the cessation of {index} is backdated: every level that it has published since {last_date} is \
                     withdrawn, and its licensees have had no notice"
                ));
            }
            let ceased = Definition { last_date: Some(last_date), ..old.clone() };
            self.add_catalogue(Catalogue { indices: vec![ceased], ..Catalogue::default() })?;
        }
        Ok(())
    }
}
