//! Implements `Rules`, `Table` and `DerivedRules` for the `decrement` table.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Decrement, DecrementTerms};
use crate::{
    Definition, Due, Exact, Fault, IndexDay, InstrumentId, InstrumentKind, Rules, Terms, View, check_not_negative,
    check_rate,
    definition::{Chaining, Checker, Version, set},
    method::{
        MethodState, Needs, Table,
        context::Context,
        derived::{self, Close, DerivedRules, Input, Memory, Prices},
    },
};

/// A decrement index needs nothing but its last close.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct DecrementMemory {}

impl Memory for DecrementMemory {
    type Rules = Decrement;
}

impl Rules for Decrement {
    fn name(&self) -> &'static str {
        "decrement"
    }

    fn key_facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("Underlying", self.underlying.to_string())];
        facts.extend(self.percent.map(|percent| ("Decrement a year", format!("{percent}%"))));
        facts.extend(self.points.map(|points| ("Points a year", points.to_string())));
        facts.extend(self.rate.map(|rate| ("Rate deducted", rate.to_string())));
        facts
    }

    fn chapters(&self, _: View<'_>) -> Vec<&'static str> {
        vec![self.name(), derived::CHAPTER]
    }

    fn due(&self, day: IndexDay<'_>, _: &Terms) -> Vec<Due> {
        derived::due_inputs(self.inputs(day.definition, day.view), day)
    }

    fn underlying(&self) -> Option<InstrumentId> {
        Some(self.underlying)
    }

    fn rate(&self) -> Option<InstrumentId> {
        self.rate
    }
}

impl Table for Decrement {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>) {
        checker.underlying("decrement.underlying", definition, self.underlying, "something with a plain price");
        let deducts = self.percent.is_some() || self.points.is_some() || self.rate.is_some();
        checker.require("decrement", deducts, "give `percent`, `points` or `rate`");
        checker.percentage("decrement.percent", self.percent.unwrap_or_default());
        checker.check("decrement.points", check_not_negative("the value", self.points.unwrap_or_default()));
        if let Some(rate) = self.rate {
            checker.instrument("decrement.rate", rate, &[InstrumentKind::Rate], "an interest rate");
        }
        checker.check("decrement.rate_spread", check_rate("the spread", self.rate_spread));
        checker.require(
            "decrement.rate_spread",
            self.rate.is_some() || self.rate_spread.is_zero(),
            "it needs a `rate`",
        );
    }

    /// A version's `fee` is the deduction in percent.
    fn version_fields(&self) -> Vec<&'static str> {
        vec!["fee", "rate", "rate_spread", "underlying", "r_factor"]
    }

    fn apply(&mut self, version: &Version) {
        set(&mut self.percent, version.fee.map(Some));
        set(&mut self.rate, version.rate.map(Some));
        set(&mut self.rate_spread, version.rate_spread);
        set(&mut self.underlying, version.underlying);
    }

    fn needs_only_parents(&self, _: &Definition, view: View<'_>) -> bool {
        view.is_index(self.underlying)
    }

    fn defined_needs(&self, definition: &Definition, _: View<'_>, needs: &mut Needs) {
        needs.add_with_successors(definition, [self.underlying].into_iter().chain(self.rate));
    }

    fn initial_state(&self, _: &Definition) -> MethodState {
        MethodState::Decrement(Box::default())
    }
}

impl DerivedRules for Decrement {
    type Memory = DecrementMemory;

    fn chaining(&self) -> Chaining {
        self.chaining
    }

    fn inputs(&self, _: &Definition, _: View<'_>) -> Vec<Input> {
        vec![Input::Price(self.underlying)]
    }

    fn evaluate(
        &self,
        _: &DecrementMemory,
        last: &Close,
        prices: &Prices,
        context: Context<'_>,
    ) -> Result<(Exact, Terms), Fault> {
        let rate = self.rate.map(|rate| derived::latest_rate(rate, self.rate_spread, last.date, context));
        let terms = DecrementTerms {
            base: last.level.clone(),
            base_date: last.date,
            underlying: prices.since(last, self.underlying)?,
            percent: self.percent,
            points: self.points,
            rate: rate.transpose()?.flatten(),
            days: (context.day.date - last.date).num_days(),
            days_a_year: self.day_count.days_a_year(),
        };
        Ok((terms.value()?, Terms::Decrement(Box::new(terms))))
    }
}
