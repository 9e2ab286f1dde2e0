//! Implements `Rules` and `Table`, including validation, for the `hedge` table.

use std::collections::BTreeSet;

use super::{Hedge, definition::HedgedCurrency};
use crate::{
    Definition, Due, IndexDay, InstrumentId,
    InstrumentKind::{Fx, Spot},
    Rules, Terms, View, check_digits,
    definition::{Checker, Version, set},
    method::{
        MethodState, Needs, Table,
        derived::{self, DerivedRules, Input},
    },
};

const MAX_CURRENCIES: usize = 50;

impl Rules for Hedge {
    fn name(&self) -> &'static str {
        "hedge"
    }

    fn key_facts(&self) -> Vec<(&'static str, String)> {
        let hedged = self.currencies.iter().map(|HedgedCurrency { spot, weight, .. }| match weight {
            Some(weight) => format!("{spot} {weight}%"),
            None => format!("{spot} as held"),
        });
        vec![("Underlying", self.underlying.to_string()), ("Hedged monthly", Vec::from_iter(hedged).join(", "))]
    }

    fn chapters(&self, _: View<'_>) -> Vec<&'static str> {
        vec![self.name(), derived::CHAPTER]
    }

    fn due(&self, day: IndexDay<'_>, _: &Terms) -> Vec<Due> {
        derived::due_inputs(self.inputs(day.definition, day.view), day)
    }

    fn counts_back(&self) -> bool {
        true
    }

    fn underlying(&self) -> Option<InstrumentId> {
        Some(self.underlying)
    }
}

impl Table for Hedge {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>) {
        let (id, home) = (self.underlying, definition.currency);
        checker.underlying("hedge.underlying", definition, id, "something with a plain price");
        if let Some(currency) = checker.view.currency_of(id).filter(|currency| currency.major().0 != home.major().0) {
            let cause = format!("{id} is in {currency}: convert it into {home} first, with a blend of one component");
            checker.require("hedge.underlying", false, cause);
        }
        let has_currencies = (1..=MAX_CURRENCIES).contains(&self.currencies.len());
        checker.require("hedge.currencies", has_currencies, format!("list 1 to {MAX_CURRENCIES} currencies"));
        let has_holdings = checker.view.definition(id).is_ok_and(|parent| parent.value.rules().has_members());
        let mut listed = BTreeSet::new();
        for &HedgedCurrency { spot, forward, weight } in self.currencies.iter().take(MAX_CURRENCIES) {
            checker.instrument("hedge.currencies.spot", spot, &[Fx, Spot], "an exchange rate");
            checker.instrument("hedge.currencies.forward", forward, &[Fx, Spot], "a forward rate");
            checker.require("hedge.currencies", listed.insert(spot), format!("{spot} is listed twice"));
            let [of_spot, of_forward] = [spot, forward].map(|rate| checker.view.currency_of(rate));
            let cause = format!("{spot} is quoted in {home}: give the foreign currency's units for one {home}");
            checker.require("hedge.currencies.spot", of_spot != Some(home), cause);
            let is_alike = of_spot.zip(of_forward).is_none_or(|(spot, forward)| spot == forward);
            checker.require(
                "hedge.currencies.forward",
                is_alike,
                format!("{forward} is quoted in another currency than {spot}"),
            );
            checker.check("hedge.currencies.weight", check_digits("the weight", weight.unwrap_or_default()));
            let cause = format!("give a weight, since {id} has no members from which to take one");
            checker.require("hedge.currencies.weight", weight.is_some() || has_holdings, cause);
        }
    }

    fn version_fields(&self) -> Vec<&'static str> {
        vec!["underlying", "r_factor"]
    }

    fn apply(&mut self, version: &Version) {
        set(&mut self.underlying, version.underlying);
    }

    fn defined_needs(&self, definition: &Definition, view: View<'_>, needs: &mut Needs) {
        needs.add_with_successors(definition, self.inputs(definition, view).into_iter().map(Input::id));
    }

    fn initial_state(&self, _: &Definition) -> MethodState {
        MethodState::Hedge(Box::default())
    }
}
