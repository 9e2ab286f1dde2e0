//! Implements `Rules`, `Table` and `DerivedRules` for the `volatility_target` table.

use chrono::Days;
use rust_decimal::Decimal;

use super::{TargetReturn, VolatilityMemory, VolatilityTarget, VolatilityTargetTerms};
use crate::{
    Definition, Due, Exact, Fault, IndexDay, InstrumentId, InstrumentKind, Rules, Terms, View, check_not_negative,
    check_rate,
    definition::{Chaining, Checker, Version, set},
    method::{
        MethodState, Needs, Table,
        context::{Context, Journal},
        derived::{self, Close, DerivedRules, Input, Prices},
    },
};

/// The longest window, in returns. It is limited because each day's state holds every return of the window.
const MAX_WINDOW: u16 = 520;
const MAX_LAG: u8 = 30;
/// The most windows, and the most decay factors.
const MAX_MEASURES: usize = 10;

impl Rules for VolatilityTarget {
    fn name(&self) -> &'static str {
        "volatility_target"
    }

    fn key_facts(&self) -> Vec<(&'static str, String)> {
        vec![
            ("Underlying", self.underlying.to_string()),
            ("Volatility target", format!("{}%", self.target)),
            ("Highest exposure", format!("{}%", self.max_exposure)),
            ("Fee a year", format!("{}%", self.fee)),
        ]
    }

    fn chapters(&self, _: View<'_>) -> Vec<&'static str> {
        vec![self.name(), derived::CHAPTER]
    }

    fn due(&self, day: IndexDay<'_>, _: &Terms) -> Vec<Due> {
        derived::due_inputs(self.inputs(day.definition, day.view), day)
    }

    /// Two calendar days for each close leave room for weekends and holidays.
    fn history_needed(&self) -> Days {
        Days::new(2 * u64::from(self.closes_needed()))
    }

    fn underlying(&self) -> Option<InstrumentId> {
        Some(self.underlying)
    }

    fn rate(&self) -> Option<InstrumentId> {
        Some(self.rate)
    }
}

impl Table for VolatilityTarget {
    fn check(&self, definition: &Definition, checker: &mut Checker<'_>) {
        let field = |name| format!("volatility_target.{name}");
        checker.underlying(&field("underlying"), definition, self.underlying, "something with a plain price");
        checker.positive(&field("target"), self.target);
        let is_window = |window: &u16| (1..=MAX_WINDOW).contains(window);
        let has_windows = (1..=MAX_MEASURES).contains(&self.windows.len()) && self.windows.iter().all(is_window);
        let cause = format!("list 1 to {MAX_MEASURES} windows, each of 1 to {MAX_WINDOW} days");
        checker.require(&field("windows"), has_windows, cause);
        let is_decay = |decay: &Decimal| Decimal::ZERO < *decay && *decay < Decimal::ONE;
        let has_decays = self.decays.len() <= MAX_MEASURES && self.decays.iter().all(is_decay);
        checker.require(
            &field("decays"),
            has_decays,
            format!("list up to {MAX_MEASURES} factors between 0 and 1, such as 0.94"),
        );
        let cause = format!("choose 1 to {MAX_LAG} days: a day's exposure has to be known before it begins");
        checker.require(&field("lag"), (1..=MAX_LAG).contains(&self.lag), cause);
        checker.positive(&field("max_exposure"), self.max_exposure);
        checker.check(&field("min_exposure"), check_not_negative("the value", self.min_exposure));
        checker.require(&field("min_exposure"), self.min_exposure <= self.max_exposure, "it is above `max_exposure`");
        checker.percentage(&field("band"), self.band);
        checker.instrument(&field("rate"), self.rate, &[InstrumentKind::Rate], "an interest rate");
        checker.check(&field("rate_spread"), check_rate("the spread", self.rate_spread));
        checker.percentage(&field("fee"), self.fee);
    }

    fn version_fields(&self) -> Vec<&'static str> {
        vec!["fee", "rate", "rate_spread", "underlying", "r_factor"]
    }

    fn apply(&mut self, version: &Version) {
        set(&mut self.fee, version.fee);
        set(&mut self.rate, version.rate);
        set(&mut self.rate_spread, version.rate_spread);
        set(&mut self.underlying, version.underlying);
    }

    fn extra_warm_up(&self) -> Days {
        self.history_needed()
    }

    fn needs_only_parents(&self, _: &Definition, view: View<'_>) -> bool {
        view.is_index(self.underlying)
    }

    fn defined_needs(&self, definition: &Definition, _: View<'_>, needs: &mut Needs) {
        needs.add_with_successors(definition, [self.underlying, self.rate]);
    }

    fn initial_state(&self, _: &Definition) -> MethodState {
        MethodState::VolatilityTarget(Box::default())
    }
}

impl VolatilityTarget {
    fn too_little_history(&self) -> Fault {
        Fault::TooLittleHistory { instrument: self.underlying, closes: self.closes_needed() }
    }
}

impl DerivedRules for VolatilityTarget {
    type Memory = VolatilityMemory;

    fn chaining(&self) -> Chaining {
        self.chaining
    }

    fn inputs(&self, _: &Definition, _: View<'_>) -> Vec<Input> {
        vec![Input::Price(self.underlying)]
    }

    fn evaluate(
        &self,
        memory: &VolatilityMemory,
        last: &Close,
        prices: &Prices,
        context: Context<'_>,
    ) -> Result<(Exact, Terms), Fault> {
        let terms = VolatilityTargetTerms {
            base: last.level.clone(),
            base_date: last.date,
            underlying: prices.since(last, self.underlying)?,
            exposure: memory.exposure.ok_or_else(|| self.too_little_history())?,
            is_total_return: self.return_type == TargetReturn::Total,
            rate: derived::latest_rate(self.rate, self.rate_spread, last.date, context)?,
            fee: self.fee,
            days: (context.day.date - last.date).num_days(),
            days_a_year: self.day_count.days_a_year(),
        };
        Ok((terms.value()?, Terms::VolatilityTarget(Box::new(terms))))
    }

    fn after_close(
        &self,
        memory: &mut VolatilityMemory,
        previous: Option<&Close>,
        close: &Close,
        context: Context<'_>,
        _: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        // A price of zero has no logarithmic return. The index ends with that day.
        let is_positive =
            |close: &Close| close.prices.of(self.underlying, close.date).is_ok_and(|price| !price.value.is_zero());
        if let Some(previous) = previous.filter(|previous| is_positive(previous) && is_positive(close)) {
            memory.add_return(self, close.date, &close.prices.since(previous, self.underlying)?.ratio()?)?;
        }
        if context.has_close() && !memory.set_exposure(self)? {
            return Err(self.too_little_history());
        }
        Ok(())
    }
}
