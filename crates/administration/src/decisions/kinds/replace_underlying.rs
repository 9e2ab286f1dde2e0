//! `replace_underlying` moves an index to another listing or to an index, such as after a merger or a spin-off.

use chrono::{Days, NaiveDate};
use engine::{Definition, InstrumentKind};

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
            Some(parent) => self.successor_index(definition, parent)?,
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
        self.add_version(definition.id, version, Vec::from_iter(added))
    }

    fn successor_index(&self, child: &Definition, parent: &Definition) -> Result<Successor> {
        if self.state.ledger_state().launched_at(child.id).is_some() {
            self.require_launched(child.id, parent.id)?;
        }
        Ok(Successor { id: parent.id, currency: parent.currency, added: None })
    }
}
