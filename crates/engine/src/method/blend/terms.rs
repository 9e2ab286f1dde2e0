//! The numbers that a blend's level is calculated from, and their arithmetic.

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Definition, Exact, Fault, InstrumentId, Position, PriceMove, Quote,
    explanation::{Arithmetic, Formula, References, Step, bracketed, exact_term},
    method::derived::base_term,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct BlendTerms {
    /// The close of the last rebalance.
    pub base: Exact,
    pub base_date: NaiveDate,
    pub components: Vec<ComponentTerms>,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ComponentTerms {
    /// The weight at the last rebalance, in percent.
    pub weight: Decimal,
    /// The position of the constituent row that gave the weight, unless the definition did.
    pub row: Option<Position>,
    pub underlying: PriceMove,
    /// The exchange rate, in units of the component's currency for one of the index's.
    pub fx: Option<PriceMove>,
    /// Whether `fx` is quoted the other way round.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_fx_inverted: bool,
}

impl ComponentTerms {
    /// Returns `weight * (V / V_R - 1)`. A component that was worth nothing at the rebalance adds nothing.
    pub fn contribution(&self) -> Result<Exact, Fault> {
        if self.underlying.reference.value.is_zero() {
            return Ok(Exact::ZERO);
        }
        let fx = self.fx.map_or(Ok(Exact::ONE), |fx| fx.ratio())?;
        let ratio = self.underlying.ratio()?;
        let converted = if self.is_fx_inverted { ratio * fx } else { ratio.over(fx)? };
        Ok((converted - 1) * Exact::percent(self.weight))
    }

    fn step(&self) -> Result<Step, Fault> {
        let PriceMove { instrument, reference, price } = self.underlying;
        let mut what = format!("{instrument}, from {} to {}", reference.source, price.source);
        let mut ratio = format!("{} / {}", price.value, reference.value);
        if let Some(PriceMove { instrument, reference, price }) = self.fx {
            let operator = if self.is_fx_inverted { '*' } else { '/' };
            what += &format!(", converted at {instrument}");
            ratio += &format!(" {operator} ({} / {})", price.value, reference.value);
        }
        let calculation = match reference.value.is_zero() {
            true => "0".to_owned(),
            false => format!("{} / 100 * ({ratio} - 1)", bracketed(&self.weight.to_string())),
        };
        Ok(Step { what, calculation, result: self.contribution()?.held()? })
    }
}

impl BlendTerms {
    /// Returns the unrounded level, which is never below zero.
    pub fn value(&self) -> Result<Exact, Fault> {
        Ok(((self.growth()? + 1) * &self.base).max(Exact::ZERO))
    }

    fn growth(&self) -> Result<Exact, Fault> {
        self.components.iter().map(ComponentTerms::contribution).sum()
    }
}

impl Formula for BlendTerms {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        let steps: Vec<Step> = self.components.iter().map(ComponentTerms::step).collect::<Result<_, _>>()?;
        let sum = Vec::from_iter(steps.iter().map(|step| step.calculation.as_str())).join(" + ");
        let terms = vec![
            base_term(&self.base, self.base_date)?,
            exact_term("R", &self.growth()?, "the weighted return since then: the sum of the steps")?,
        ];
        let sum = if sum.is_empty() { "0".to_owned() } else { sum };
        let arithmetic = Arithmetic::floored("B * (1 + R)", terms, &self.value()?)?;
        Ok(Arithmetic { steps, ..arithmetic.spelling_out("R", &sum) })
    }

    fn references(&self) -> References {
        let mut references = Vec::new();
        for component in &self.components {
            references.extend(component.underlying.references());
            references.push(("weight", component.row));
            let rates = component.fx.into_iter().flat_map(|fx| [fx.price, fx.reference]);
            for rate in rates.map(|rate| ("exchange rate", rate.source.position())) {
                references.extend((!references.contains(&rate)).then_some(rate));
            }
        }
        references
    }

    fn priced(&self) -> Vec<InstrumentId> {
        self.components.iter().map(|component| component.underlying.instrument).collect()
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        self.components.iter().map(|component| (component.underlying.instrument, component.underlying.price)).collect()
    }

    fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        self.components.iter().map(|component| (component.underlying, component.weight)).collect()
    }
}
