//! `register_index` adds the indices, instruments and calendars of a definition file.

use catalogue::Catalogue;
use engine::{Facts, Stamp};

use crate::{Error, Result, decisions::planner::Planner, error::invalid, store::State};

const MAX_DEFINITION_BYTES: usize = 1 << 20;

impl Planner<'_> {
    pub(super) fn register_index(&mut self, text: &str) -> Result<()> {
        let catalogue = new_definitions(self.state, text)?;
        self.effects.notified = catalogue.indices.iter().map(|index| index.id).collect();
        for (kept, in_file) in catalogue.indices.iter().zip(Catalogue::parse(text).map_err(invalid)?.indices) {
            if *kept != in_file {
                self.effects.warnings.push(format!(
                    "{} keeps what earlier decisions have changed in it, which the file lacks: `cancel_decision` \
                     takes such a change back",
                    kept.id
                ));
            }
        }
        let mut facts = Facts::clone(&self.state.ledger_state().facts);
        catalogue.clone().add_to(&mut facts, Stamp::default());
        self.effects.warnings.extend(catalogue.indices.iter().flat_map(|index| index.cautions(facts.latest())));
        self.add_catalogue(catalogue)
    }
}

/// Checks a definition file, and returns what it would add to the ledger.
pub(crate) fn new_definitions(state: &State, text: &str) -> Result<Catalogue> {
    if text.len() > MAX_DEFINITION_BYTES {
        return Err(invalid("the definition file is larger than 1 MiB"));
    }
    let mut catalogue = Catalogue::parse(text).map_err(invalid)?.with_standard_calendars(state.view());
    catalogue.check(&state.ledger_state().facts).map_err(invalid)?;
    if let Some(used) = catalogue.indices.iter().find(|index| state.ledger_state().runs.contains_key(&index.id)) {
        return Err(Error::Conflict(format!("{} has a history already: change its parameters instead", used.id)));
    }
    catalogue.instruments.retain(|instrument| !state.view().instruments().has(instrument));
    catalogue.calendars.retain(|calendar| state.view().calendar(calendar.id).is_err());
    let view = state.view();
    let from_file = std::mem::take(&mut catalogue.indices).into_iter();
    catalogue.indices = from_file.map(|definition| state.ledger_state().keeping_decisions(view, definition)).collect();
    if catalogue == Catalogue::default() {
        return Err(invalid("the file defines nothing new"));
    }
    Ok(catalogue)
}
