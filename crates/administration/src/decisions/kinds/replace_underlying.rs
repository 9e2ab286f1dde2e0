//! `replace_underlying` moves an index to another listing or to an index, such as after a merger or a spin-off.

use chrono::{Days, NaiveDate};
use engine::{Definition, Facts, InstrumentKind, Stamp};

use crate::{
    Result,
    decisions::{listings::Successor, planner::Planner},
    error::invalid,
};

impl Planner<'_> {
    pub(super) fn replace_underlying(&mut self, index: &str, from: NaiveDate, instrument: &str) -> Result<()> {
        let view = self.state.view();
        let definition = self.state.index(index)?;
        self.effective_on(from)?;
        let old = definition.on(from - Days::new(1)).rules().underlying();
        let old = old.ok_or_else(|| invalid(format!("{} has no underlying to change", definition.id)))?;
        let is_instrument = view.instruments().resolve(instrument).is_ok();
        let Successor { id, currency, added } = match view.find_index(instrument).filter(|_| !is_instrument) {
            Some(parent) => self.successor_index(definition, parent, from)?,
            None => self.successor(instrument, old)?,
        };
        if id == old {
            return Err(invalid(format!("{id} is the underlying already")));
        }
        if currency != definition.currency {
            self.effects.warnings.push(format!(
                "{id} is quoted in {currency}, and {} in {}. The index follows the return in {currency} and does not \
                 convert it, so the R-factor has to include the exchange rate",
                definition.id, definition.currency
            ));
        }
        let is_share =
            added.as_ref().or(view.instruments().get(id)).is_some_and(|own| own.kind == InstrumentKind::Share);
        let version = self.decision.replacement(definition, id, is_share.then_some(currency)).map_err(invalid)?;
        self.add_version(definition.id, version.clone(), Vec::from_iter(added))?;
        self.check_descendants(record::with_version(definition, version))
    }

    /// Checks that each descendant can still wait for the close of an index, which may now come later.
    fn check_descendants(&self, changed: Definition) -> Result<()> {
        let descendants = self.state.graph().descendants(changed.id);
        let mut facts = Facts::clone(&self.state.ledger_state().facts);
        facts.set_definition(Stamp::default(), changed);
        for descendant in descendants {
            let mut mistakes = facts.latest().definition(descendant)?.value.mistakes(facts.latest()).into_iter();
            if let Some(mistake) = mistakes.find(|mistake| mistake.field.ends_with("underlying")) {
                return Err(invalid(format!(
                    "{descendant} is built on this index, and could not follow: {}",
                    mistake.cause
                )));
            }
        }
        Ok(())
    }

    fn successor_index(&self, child: &Definition, parent: &Definition, from: NaiveDate) -> Result<Successor> {
        if let Some(last_date) = parent.last_date.filter(|last_date| *last_date < from) {
            return Err(invalid(format!("{} ends on {last_date}: choose an index that goes on", parent.id)));
        }
        if self.state.ledger_state().launched_at(child.id).is_some() {
            self.require_launched(child.id, parent.id)?;
        }
        Ok(Successor { id: parent.id, currency: parent.currency, added: None })
    }
}
