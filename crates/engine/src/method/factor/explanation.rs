//! The arithmetic of each level that a factor index publishes.

use chrono::NaiveDate;
use rust_decimal::Decimal;

use super::{Adjustment, FactorTerms, Origin};
use crate::{
    Definition, Exact, Fault, InstrumentId, PriceMove, Quote,
    explanation::{Arithmetic, Formula, References, Step, Term, exact_term, fill_in, term},
};

impl FactorTerms {
    /// Returns the formula of the carry and its terms, omitting parts that are zero. Returns `None` if nothing has
    /// accrued.
    fn carry_formula(&self) -> Option<(String, Vec<Term>)> {
        let mut sum = String::new();
        let mut terms = Vec::new();
        if let Some(rate) = self.rate.filter(|rate| !rate.weight.is_zero()) {
            if rate.weight != Decimal::ONE {
                sum += "w * ";
                terms.push(term("w", rate.weight, "the part on which the rate is earned: 1 - L"));
            }
            terms.push(term("r", rate.rate, format!("{} of {}, in percent a year", rate.instrument, rate.date)));
            if rate.spread.is_zero() {
                sum += "r";
            } else {
                sum += "(r + s)";
                terms.push(term("s", rate.spread, "a successor rate's spread, in percent a year"));
            }
        }
        if let Some(rate) = self.base_currency_rate {
            sum += if sum.is_empty() { "L * f" } else { " + L * f" };
            terms.push(term("f", rate.rate, format!("{} of {}, in percent a year", rate.instrument, rate.date)));
        }
        let costs = [
            ("fee", "fee", self.fee, "the calculation fee, in percent a year"),
            ("L * spread", "spread", self.spread, "the spread cost, in percent a year"),
        ];
        for (cost, symbol, value, meaning) in costs.into_iter().filter(|(_, _, value, _)| !value.is_zero()) {
            sum += if sum.is_empty() { "-" } else { " - " };
            sum += cost;
            terms.push(term(symbol, value, meaning));
        }
        if terms.is_empty() || self.days == 0 {
            return None;
        }
        terms.push(term("D", self.days, format!("calendar days since {}", self.strike.date)));
        terms.push(term("Y", self.days_a_year, "days in a year"));
        Some((format!("({sum}) / 100 * D / Y"), terms))
    }
}

impl Formula for FactorTerms {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        let FactorTerms { instrument, strike, price, .. } = self;
        let struck = match strike.origin {
            Origin::Close => "close",
            Origin::Restrike => "restrike",
        };
        let adjusted = if strike.adjustments.is_empty() { "" } else { ", after any adjustment in the steps" };
        let mut terms = vec![
            exact_term("B", &strike.base, format!("the base: the {struck} of {}{adjusted}", strike.date))?,
            term("L", self.leverage, "the leverage"),
            term("p", price.value, format!("the price of {instrument}: {}", price.source)),
            term("A", strike.reference.value, format!("the reference price: {}{adjusted}", strike.reference.source)),
        ];
        terms.extend(self.worst.map(|worst| {
            term("q", worst.value, format!("the worst price of the observation period so far: {}", worst.source))
        }));
        let mut steps = strike.adjustments.iter().map(adjustment).collect::<Result<Vec<_>, _>>()?;

        let mut growth = if self.worst.is_some() { "L * (q / A - 1)" } else { "L * (p / A - 1)" }.to_owned();
        let moved = Exact::from(self.worst.unwrap_or(*price).value).over(strike.reference.value)? - 1;
        let result = (moved * self.leverage).held()?;
        steps.push(Step { what: "Leveraged move".to_owned(), calculation: fill_in(&growth, &terms), result });
        if let Some((carry, carry_terms)) = self.carry_formula() {
            terms.extend(carry_terms);
            let result = (self.carry() * self.days).over(self.days_a_year)?.held()?;
            steps.push(Step { what: "Carry".to_owned(), calculation: fill_in(&carry, &terms), result });
            growth += &format!(" + {carry}");
        }
        let formula = match self.worst {
            Some(_) => format!("max(0, max(0, B * (1 + {growth})) * (1 + L * (p / q - 1)))"),
            None => format!("B * (1 + {growth})"),
        };
        Ok(Arithmetic { steps, ..Arithmetic::new(&formula, terms, &self.value()?)? })
    }

    fn references(&self) -> References {
        let mut references = vec![
            ("price", self.price.source.position()),
            ("reference price", self.strike.reference.source.position()),
            ("worst price", self.worst.and_then(|worst| worst.source.position())),
            ("rate", self.rate.map(|rate| rate.position)),
            ("rate", self.base_currency_rate.map(|rate| rate.position)),
        ];
        for adjustment in &self.strike.adjustments {
            if let Adjustment::Action { position, .. } = adjustment {
                references.push(("adjustment", Some(*position)));
            }
        }
        references
    }

    fn priced(&self) -> Vec<InstrumentId> {
        vec![self.instrument]
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        vec![(self.instrument, self.price)]
    }

    fn exposures(&self) -> Vec<(PriceMove, Decimal)> {
        let moved = PriceMove { instrument: self.instrument, reference: self.strike.reference, price: self.price };
        vec![(moved, self.leverage * Decimal::ONE_HUNDRED)]
    }
}

fn adjustment(adjustment: &Adjustment) -> Result<Step, Fault> {
    let exact = |value: &Exact| value.held().unwrap_or_default();
    let (what, calculation, result) = match adjustment {
        Adjustment::Split { before, factor } => {
            ("Base after the split", format!("{} * {}", exact(before), exact(factor)), before.clone() * factor)
        }
        Adjustment::Action { before, dividend, r_factor, .. } => {
            let result = (Exact::from(*before) - dividend) * r_factor;
            match (exact(dividend), exact(r_factor)) {
                (dividend, factor) if factor == Decimal::ONE => {
                    ("Reference price after a dividend", format!("{before} - {dividend}"), result)
                }
                (dividend, factor) if dividend.is_zero() => {
                    ("Reference price after an R-factor", format!("{before} * {factor}"), result)
                }
                (dividend, factor) => (
                    "Reference price after a dividend and an R-factor",
                    format!("({before} - {dividend}) * {factor}"),
                    result,
                ),
            }
        }
        Adjustment::ParentSplit { before, factor } => (
            "Reference price after the parent's split",
            format!("{before} * {}", exact(factor)),
            factor.clone() * *before,
        ),
        Adjustment::Roll { settlement, fee } => (
            "Reference price after the roll",
            if fee.is_zero() { settlement.to_string() } else { format!("{settlement} * (1 + {fee} / 100)") },
            (Exact::percent(*fee) + 1) * *settlement,
        ),
    };
    Ok(Step { what: what.to_owned(), calculation, result: result.held()? })
}

/// The formula of the first close.
pub(crate) struct Start {
    pub instrument: InstrumentId,
    pub price: Quote,
}

impl Formula for Start {
    fn arithmetic(&self, _: Decimal, definition: &Definition) -> Result<Arithmetic, Fault> {
        let Self { instrument, price } = self;
        let meaning = format!("the start value, struck at {} for {instrument}, {}", price.value, price.source);
        Arithmetic::new("S", vec![term("S", definition.start_value, meaning)], &definition.start_value.into())
    }

    fn references(&self) -> References {
        vec![("price", self.price.source.position())]
    }

    fn priced(&self) -> Vec<InstrumentId> {
        vec![self.instrument]
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        vec![(self.instrument, self.price)]
    }
}

/// The formula of a level after a wipe-out.
pub(crate) struct Fixed<'a> {
    pub since: NaiveDate,
    pub cause: &'a FactorTerms,
}

impl Formula for Fixed<'_> {
    fn arithmetic(&self, value: Decimal, definition: &Definition) -> Result<Arithmetic, Fault> {
        let meaning = format!("the value at which the wipe-out of {} fixed the index", self.since);
        self.cause.arithmetic(value, definition)?.replaced_by(value, &meaning)
    }

    fn references(&self) -> References {
        self.cause.references()
    }

    fn priced(&self) -> Vec<InstrumentId> {
        self.cause.priced()
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        self.cause.prices()
    }
}

/// The formula of a level of the rolling futures position.
pub(crate) struct Unleveraged {
    pub instrument: InstrumentId,
    pub previous: Decimal,
    pub reference: Decimal,
    pub price: Quote,
}

impl Formula for Unleveraged {
    fn arithmetic(&self, _: Decimal, _: &Definition) -> Result<Arithmetic, Fault> {
        let Self { instrument, previous, reference, price } = *self;
        let terms = vec![
            term("U", previous, "the previous strategy level, unrounded"),
            term("p", price.value, format!("{instrument}: {}", price.source)),
            term("A", reference, "the previous settlement, with the roll fee after a roll"),
        ];
        Arithmetic::new("U * p / A", terms, &(Exact::from(previous) * price.value).over(reference)?)
    }

    fn references(&self) -> References {
        vec![("price", self.price.source.position())]
    }

    fn priced(&self) -> Vec<InstrumentId> {
        vec![self.instrument]
    }

    fn prices(&self) -> Vec<(InstrumentId, Quote)> {
        vec![(self.instrument, self.price)]
    }
}
