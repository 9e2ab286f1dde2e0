//! A level's formula with its numbers filled in, in steps that a calculator can follow.

use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    Definition, Exact, Fault, Holdings, InstrumentId, Level, MemberTerms, Position, PriceMove, Quote, Series, Terms,
    Ties,
};

/// The queries that a method answers from the terms recorded with a level. Nothing is recalculated from inputs.
pub(crate) trait Formula {
    /// Returns the formula with its numbers. `value` is the level as published.
    fn arithmetic(&self, value: Decimal, definition: &Definition) -> Result<Arithmetic, Fault>;

    fn references(&self) -> References;

    fn priced(&self) -> Vec<InstrumentId>;

    /// Returns the price of each share or underlying, as used in the level.
    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        let quote = |member: &MemberTerms| Some(Quote { value: member.price.held().ok()?, source: member.source });
        let members = self.holdings().map(|holdings| holdings.members).unwrap_or_default();
        members.iter().filter_map(|member| Some((member.instrument, quote(member)?))).collect()
    }

    /// Returns the move of each underlying since the base, with the index's exposure to it in percent.
    fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        Vec::new()
    }

    fn holdings(&self) -> Option<Holdings> {
        None
    }
}

/// The role of each input, with its log position if the input is a single event.
pub(crate) type References = Vec<(&'static str, Option<Position>)>;

impl Terms {
    /// Returns the role and the position of each event that the level was calculated from.
    pub fn references(&self) -> impl Iterator<Item = (&'static str, Position)> {
        let references = self.with_formula(|formula| formula.references());
        references.into_iter().filter_map(|(role, position)| Some((role, position?)))
    }

    /// Returns the instruments whose prices or rates the level was calculated from.
    pub fn priced(&self) -> Vec<InstrumentId> {
        self.with_formula(|formula| formula.priced())
    }

    /// Returns the price of each share or underlying, as used in the level.
    pub fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        self.with_formula(|formula| formula.prices())
    }

    /// Returns the move of each underlying since the base, with the index's exposure to it in percent. An index with
    /// members has holdings instead.
    pub fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        self.with_formula(|formula| formula.exposures())
    }

    /// Returns the closes and levels of parents that the level was calculated from, each with its role.
    pub fn parent_levels(&self) -> Vec<(&'static str, Quote)> {
        let prices = self.prices().into_iter().map(|(_, price)| ("price", price));
        let all = prices.chain(self.exposures().into_iter().map(|(moved, _)| ("reference price", moved.reference)));
        all.filter(|(_, price)| price.source.parent().is_some()).collect()
    }

    pub fn holdings(&self) -> Option<Holdings> {
        self.with_formula(|formula| formula.holdings())
    }

    fn arithmetic(&self, value: Decimal, definition: &Definition) -> Result<Arithmetic, Fault> {
        self.with_formula(|formula| formula.arithmetic(value, definition))
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Arithmetic {
    /// The formula, in the symbols of `terms`. For an equity index it is a sum over `members`.
    pub formula: String,
    /// The formula with its numbers filled in, as decimals.
    pub calculation: String,
    pub terms: Vec<Term>,
    pub members: Vec<Member>,
    /// Intermediate results, shown to 28 digits. The level itself is rounded only once, from the exact value.
    pub steps: Vec<Step>,
    pub unrounded: Decimal,
    pub decimals: u32,
    pub rounding: String,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Term {
    pub symbol: &'static str,
    /// The value as a decimal. It is exact unless `fraction` is present.
    pub value: String,
    /// The exact value as `numerator/denominator`, if it does not fit in 28 digits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fraction: Option<String>,
    pub meaning: String,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Step {
    pub what: String,
    pub calculation: String,
    pub result: Decimal,
}

/// A member of an index. Its value is `holding * price / units / fx`.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Member {
    pub instrument: String,
    pub holding: Decimal,
    pub price: Decimal,
    /// The exact price as a fraction, if a corporate action has left a price that does not fit in 28 digits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub price_fraction: Option<String>,
    pub currency: String,
    /// The number of price units in the major currency: 100 for pence, and otherwise 1.
    pub units: u32,
    pub fx: Decimal,
    /// The correction factor, which `holding` already includes. In a divisor index it is the capping factor.
    pub correction_factor: Decimal,
    pub value: Decimal,
    /// The member's weight in the index, in percent.
    pub weight: Decimal,
}

impl Member {
    pub fn all(holdings: impl Into<Holdings>) -> Result<Vec<Self>, Fault> {
        let holdings = holdings.into();
        let members = holdings.members.iter().zip(holdings.weights()?).map(|(member, weight)| {
            Ok(Self {
                instrument: member.instrument.to_string(),
                holding: member.holding,
                price: member.price.held()?,
                price_fraction: fraction(&member.price),
                currency: member.currency.to_string(),
                units: member.currency.major().1,
                fx: member.fx.map_or(Decimal::ONE, |fx| fx.value),
                correction_factor: member.correction_factor.held()?,
                value: member.value()?.round(8, Ties::AwayFromZero)?,
                weight,
            })
        });
        members.collect()
    }

    /// Returns the sum of the members' values, written out as a calculation.
    pub(crate) fn sum(members: &[Self]) -> String {
        let summands = members.iter().map(|member| {
            let product = format!("{} * {}", member.holding, member.price);
            let divisors = [member.units.into(), member.fx].into_iter().filter(|divisor| *divisor != Decimal::ONE);
            divisors.fold(product, |text, divisor| format!("{text} / {divisor}"))
        });
        Vec::from_iter(summands).join(" + ")
    }
}

pub(crate) fn term(symbol: &'static str, value: impl ToString, meaning: impl ToString) -> Term {
    Term { symbol, value: value.to_string(), fraction: None, meaning: meaning.to_string() }
}

pub(crate) fn exact_term(symbol: &'static str, value: &Exact, meaning: impl ToString) -> Result<Term, Fault> {
    Ok(Term { fraction: fraction(value), ..term(symbol, value.held()?, meaning) })
}

fn fraction(value: &Exact) -> Option<String> {
    Some(value.to_string()).filter(|text| text.contains('/'))
}

/// Replaces each symbol by its value. Negative numbers get brackets.
pub(crate) fn fill_in(formula: &str, terms: &[Term]) -> String {
    let characters: Vec<char> = formula.chars().collect();
    let words = characters.chunk_by(|a, b| a.is_alphabetic() == b.is_alphabetic()).map(String::from_iter);
    words
        .map(|word| terms.iter().find(|term| term.symbol == word).map_or(word, |term| bracketed(&term.value)))
        .collect()
}

pub(crate) fn bracketed(value: &str) -> String {
    if value.starts_with('-') { format!("({value})") } else { value.to_owned() }
}

impl Arithmetic {
    pub fn of(level: &Level, definition: &Definition) -> Result<Self, Fault> {
        let decimals = level.value.scale();
        let ties = match definition.rounding.ties {
            Ties::AwayFromZero => "away from zero",
            Ties::ToEven => "to even",
        };
        let arithmetic = level.terms.arithmetic(level.value, definition)?;
        let step = definition.rounding.step_at(&arithmetic.unrounded.into());
        let rounding = match step.filter(|_| level.series != Series::Strategy) {
            Some(step) => format!("to a multiple of {step}, ties {ties}"),
            None => format!("to {decimals} decimals, ties {ties}"),
        };
        Ok(Self { decimals, rounding, ..arithmetic })
    }

    pub(crate) fn new(formula: &str, terms: Vec<Term>, exact: &Exact) -> Result<Self, Fault> {
        Ok(Self {
            formula: formula.to_owned(),
            calculation: fill_in(formula, &terms),
            terms,
            members: Vec::new(),
            steps: Vec::new(),
            unrounded: exact.held()?,
            decimals: 0,
            rounding: String::new(),
        })
    }

    /// Like [`Self::new`], for a level that cannot go below zero. The formula says so if the level is zero.
    pub(crate) fn floored(formula: &str, terms: Vec<Term>, exact: &Exact) -> Result<Self, Fault> {
        if exact.is_positive() {
            Self::new(formula, terms, exact)
        } else {
            Self::new(&format!("max(0, {formula})"), terms, exact)
        }
    }

    /// Puts the numbers that a term comes from in its place in the calculation.
    pub(crate) fn spelling_out(self, symbol: &str, numbers: &str) -> Self {
        Self { calculation: fill_in(&self.formula.replace(symbol, numbers), &self.terms), ..self }
    }

    /// Returns the arithmetic of a level published as `value` in place of this formula's result, which becomes a step.
    pub(crate) fn replaced_by(self, value: Decimal, meaning: &str) -> Result<Self, Fault> {
        let what = "What the formula gives".to_owned();
        let step = Step { what, calculation: self.calculation, result: self.unrounded };
        Ok(Self {
            steps: vec![step],
            members: self.members,
            ..Self::new("F", vec![term("F", value, meaning)], &value.into())?
        })
    }
}

/// A level that the committee set.
pub(super) struct Override<'a> {
    pub decision: Position,
    pub replaced: &'a Terms,
}

impl Formula for Override<'_> {
    fn arithmetic(&self, value: Decimal, definition: &Definition) -> Result<Arithmetic, Fault> {
        self.replaced.arithmetic(value, definition)?.replaced_by(value, "the level that the committee set")
    }

    fn references(&self) -> References {
        let replaced = self.replaced.with_formula(|formula| formula.references());
        [("override", Some(self.decision))].into_iter().chain(replaced).collect()
    }

    fn priced(&self) -> Vec<InstrumentId> {
        self.replaced.priced()
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        self.replaced.prices()
    }

    fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        self.replaced.exposures()
    }

    fn holdings(&self) -> Option<Holdings> {
        self.replaced.holdings()
    }
}

/// The terms of a level that was kept without them.
pub(super) struct Omitted;

impl Formula for Omitted {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        Err(Fault::TermsOmitted)
    }

    fn references(&self) -> References {
        Vec::new()
    }

    fn priced(&self) -> Vec<InstrumentId> {
        Vec::new()
    }
}
