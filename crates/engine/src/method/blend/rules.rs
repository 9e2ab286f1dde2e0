//! Implements `Rules` and `Table`, including validation, for the `blend` table.

use std::collections::BTreeSet;

use chrono::NaiveDate;

use super::{Blend, BlendRebalance, Component, steps::inputs_of};
use crate::{
    Constituent, Definition, Due, IndexDay, IndexId, InstrumentId, InstrumentKind, Planned, Rules, Terms, View,
    check_digits,
    definition::{Checker, Version},
    method::{
        MethodState, Needs, Table,
        derived::{self, DerivedRules, Input},
        divisor::check_rebalances,
    },
};

/// The most components. Each level reads all of them, so a longer list belongs in a divisor index.
const MAX_COMPONENTS: usize = 100;

impl Rules for Blend {
    fn name(&self) -> &'static str {
        "blend"
    }

    fn key_facts(&self) -> Vec<(&'static str, String)> {
        let components =
            Vec::from_iter(self.components.iter().map(|own| format!("{} {}%", own.underlying, own.weight)));
        let rebalanced = match self.rebalance {
            None => "never",
            Some(BlendRebalance::Daily) => "daily",
            Some(BlendRebalance::Scheduled(_)) => "on a schedule",
        };
        vec![("First weights", components.join(", ")), ("Rebalanced", rebalanced.to_owned())]
    }

    fn chapters(&self, _: View<'_>) -> Vec<&'static str> {
        vec![self.name(), derived::CHAPTER]
    }

    fn due(&self, day: IndexDay<'_>, _: &Terms) -> Vec<Due> {
        let held = self.held_on(day.view, day.definition.id, day.date);
        derived::due_inputs(inputs_of(&held, day.definition, day.view), day)
    }

    fn planned(&self, IndexDay { date, calendar, .. }: IndexDay<'_>) -> Vec<Planned> {
        Vec::from_iter((self.counts_back() && self.rebalances_on(date, calendar)).then_some(Planned::Rebalance))
    }

    fn counts_back(&self) -> bool {
        matches!(self.rebalance, Some(BlendRebalance::Scheduled(_)))
    }
}

impl Table for Blend {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>) {
        let has_components = (1..=MAX_COMPONENTS).contains(&self.components.len());
        checker.require("blend.components", has_components, format!("list 1 to {MAX_COMPONENTS} components"));
        let mut listed = BTreeSet::new();
        for component in self.components.iter().take(MAX_COMPONENTS) {
            let id = component.underlying;
            checker.require("blend.components", listed.insert(id), format!("{id} is listed twice"));
            check_component(checker, definition, component);
        }
        if let Some(BlendRebalance::Scheduled(schedule)) = &self.rebalance {
            check_rebalances(checker, definition, "blend.rebalance", schedule);
            let is_on_one_day =
                schedule.reference.is_none() && schedule.dates.iter().all(|days| days.reference == days.effective);
            checker.require(
                "blend.rebalance",
                is_on_one_day,
                "a blend is reset at the effective day's prices: leave out `reference`",
            );
        }
    }

    fn version_fields(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn apply(&mut self, _: &Version) {}

    fn underlyings(&self) -> Vec<InstrumentId> {
        self.components.iter().map(|component| component.underlying).collect()
    }

    fn underlyings_on(&self, view: View<'_>, index: IndexId, date: NaiveDate) -> Vec<InstrumentId> {
        self.held_on(view, index, date).iter().map(|component| component.underlying).collect()
    }

    fn check_row(&self, view: View<'_>, row: &Constituent) -> Result<(), String> {
        let Constituent { index, instrument, member, shares, free_float, weight, withholding_tax, .. } = *row;
        if self.components.iter().all(|component| component.underlying != instrument) {
            return Err(format!("{instrument} is not a component of {index}"));
        }
        if weight.is_none() || member.is_some() || shares.or(free_float).or(withholding_tax).is_some() {
            return Err(format!("{index} is a blend: give only a weight in percent, which is 0 to drop a component"));
        }
        match view.currency_of(instrument) {
            Some(currency) if currency != row.currency => Err(format!("{instrument} is quoted in {currency}")),
            _ => Ok(()),
        }
    }

    fn needs_only_parents(&self, definition: &Definition, view: View<'_>) -> bool {
        self.inputs(definition, view).iter().all(|input| view.is_index(input.id()))
    }

    fn defined_needs(&self, definition: &Definition, view: View<'_>, needs: &mut Needs) {
        needs.instruments.extend(self.inputs(definition, view).into_iter().map(Input::id));
    }

    fn initial_state(&self, _: &Definition) -> MethodState {
        MethodState::Blend(Box::default())
    }
}

fn check_component(checker: &mut Checker<'_>, definition: &Definition, component: &Component) {
    let Component { underlying, weight, fx } = *component;
    checker.underlying("blend.components.underlying", definition, underlying, "something with a plain price");
    checker.check("blend.components.weight", check_digits("the weight", weight));
    let (home, Some(currency)) = (definition.currency, checker.view.currency_of(underlying)) else { return };
    match component.exchange_rate(definition, checker.view) {
        Some(pair) if [home.pair(currency), currency.pair(home)].contains(&pair) => {
            checker.instrument("blend.components.fx", pair, &[InstrumentKind::Fx], "an exchange rate");
        }
        Some(_) => {
            checker.require(
                "blend.components.fx",
                false,
                format!("write {} or {}", home.pair(currency), currency.pair(home)),
            );
        }
        None => checker.require("blend.components.fx", fx.is_none(), format!("{underlying} needs no conversion")),
    }
}
