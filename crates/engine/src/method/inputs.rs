//! Finds the instruments that an index depends on.
//!
//! An audit loads the ticks of only these instruments, and finds them from the latest facts. So an instrument that was
//! once an input stays one, even if the fact that made it an input has been corrected.

use std::collections::BTreeSet;

use super::Needs;
use crate::{IndexId, InstrumentId, View};

impl View<'_> {
    /// Returns every instrument that an index can depend on at any time: prices, rates and exchange rates. Its parents
    /// are not among them, and nor are the inputs that only they use.
    pub fn inputs_of(self, index: IndexId) -> BTreeSet<InstrumentId> {
        let definitions = self.stated_definitions(index);
        let Some(latest) = definitions.last().map(|versions| &versions.written) else { return BTreeSet::new() };
        let mut needs = Needs::default();
        for definition in definitions.iter().map(|versions| &versions.written) {
            definition.tables().for_each(|table| table.defined_needs(definition, self, &mut needs));
        }
        latest.tables().for_each(|table| table.recorded_needs(latest, self, &mut needs));

        let Needs { mut instruments, mut currencies } = needs;
        self.parents_of(index).iter().for_each(|parent| _ = instruments.remove(parent));
        currencies.extend(instruments.iter().flat_map(|&instrument| self.dividend_currencies(instrument)));
        let home = latest.rate_base();
        let foreign = currencies.into_iter().filter(|currency| currency.major().0 != home);
        instruments.extend(foreign.map(|currency| home.pair(currency)));
        instruments
    }

    /// Returns the instruments that an index or any of its ancestors can depend on.
    pub fn inputs_with_ancestors(self, index: IndexId) -> BTreeSet<InstrumentId> {
        self.with_ancestors([index]).into_iter().flat_map(|index| self.inputs_of(index)).collect()
    }
}
