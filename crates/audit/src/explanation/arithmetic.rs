//! A level's formula with its numbers filled in, in steps that a calculator can follow.

use engine::{
    Adjustment, BasketTerms, Definition, Exact, FactorTerms, Fault, Level, Origin, Quote, Source, Terms, Ties,
    timestamp,
};
use rust_decimal::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

const FACTOR: &str = "B * (1 + L * (p / A - 1) + (w * (r + s) - fee - L * spread) / 100 * D / Y)";
const OBSERVED: &str = "max(0, max(0, B * (1 + L * (q / A - 1) + (w * (r + s) - fee - L * spread) / 100 * D / Y)) * (1 + L * (p / q - 1)))";

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Arithmetic {
    /// In the symbols of `terms`; for a basket, a sum over `members`.
    pub formula: String,
    /// The same with its numbers, as decimals.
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
    /// A decimal. It is exact unless there is a `fraction`.
    pub value: String,
    /// `numerator/denominator`, where 28 digits cannot hold the value.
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

/// A basket member. Its value is `holding * price / units / fx`.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Member {
    pub instrument: String,
    pub holding: Decimal,
    pub price: Decimal,
    /// The exact price, where a corporate action has left one that 28 digits cannot hold.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub price_fraction: Option<String>,
    pub currency: String,
    /// 100 for pence, and else 1.
    pub units: u32,
    pub fx: Decimal,
    pub correction_factor: Decimal,
    pub value: Decimal,
    /// In percent.
    pub weight: Decimal,
}

impl Member {
    pub fn all(basket: &BasketTerms) -> Result<Vec<Self>, Fault> {
        let members = basket.members.iter().zip(basket.weights()?).map(|(member, weight)| {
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
}

fn term(symbol: &'static str, value: impl ToString, meaning: impl ToString) -> Term {
    Term { symbol, value: value.to_string(), fraction: None, meaning: meaning.to_string() }
}

fn fraction(value: &Exact) -> Option<String> {
    Some(value.to_string()).filter(|text| text.contains('/'))
}

fn origin(quote: Quote) -> String {
    match quote.source {
        Source::Tick { time, .. } => format!("the tick of {}", timestamp(time)),
        Source::Fixing { date, .. } => format!("the fixing of {date}"),
        Source::Vwap { from, until, ticks, volume } => {
            format!(
                "the VWAP of {ticks} ticks with a volume of {volume}, from {} until {}",
                timestamp(from),
                timestamp(until)
            )
        }
    }
}

/// Replaces each symbol by its value. Negative numbers get brackets.
fn fill_in(formula: &str, terms: &[Term]) -> String {
    let characters: Vec<char> = formula.chars().collect();
    let words = characters.chunk_by(|a, b| a.is_alphabetic() == b.is_alphabetic()).map(String::from_iter);
    words
        .map(|word| terms.iter().find(|term| term.symbol == word).map_or(word, |term| bracketed(&term.value)))
        .collect()
}

fn bracketed(value: &str) -> String {
    if value.starts_with('-') { format!("({value})") } else { value.to_owned() }
}

impl Arithmetic {
    pub fn of(level: &Level, definition: &Definition) -> Result<Self, Fault> {
        let decimals = level.value.scale();
        let ties = match definition.rounding.ties {
            Ties::AwayFromZero => "away from zero",
            Ties::ToEven => "to even",
        };
        Ok(Self {
            decimals,
            rounding: format!("to {decimals} decimals, ties {ties}"),
            ..Self::of_terms(&level.terms, level.value, definition)?
        })
    }

    fn new(formula: &str, terms: Vec<Term>, exact: &Exact) -> Result<Self, Fault> {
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

    fn of_terms(terms: &Terms, value: Decimal, definition: &Definition) -> Result<Self, Fault> {
        let fixed = |meaning: String, replaced: Self| {
            let step = Step {
                what: "What the formula gives".to_owned(),
                calculation: replaced.calculation,
                result: replaced.unrounded,
            };
            Ok(Self {
                steps: vec![step],
                members: replaced.members,
                ..Self::new("F", vec![term("F", value, meaning)], &value.into())?
            })
        };
        match terms {
            Terms::Start { instrument, price } => {
                let meaning =
                    format!("the start value, struck at {} for {instrument}, {}", price.value, origin(*price));
                Self::new("S", vec![term("S", definition.start_value, meaning)], &definition.start_value.into())
            }
            Terms::Factor(terms) => Self::of_factor(terms),
            Terms::WipedOut { since, cause } => {
                fixed(format!("the value at which the wipe-out of {since} fixed the index"), Self::of_factor(cause)?)
            }
            Terms::Override { replaced, .. } => {
                fixed("the level that the committee set".to_owned(), Self::of_terms(replaced, value, definition)?)
            }
            Terms::Strategy { instrument, previous, reference, price } => {
                let terms = vec![
                    term("U", previous, "the previous strategy level, unrounded"),
                    term("p", price.value, format!("{instrument}: {}", origin(*price))),
                    term("A", reference, "the previous settlement, with the roll fee after a roll"),
                ];
                Self::new("U * p / A", terms, &(Exact::from(*previous) * price.value).over(*reference)?)
            }
            Terms::Basket(basket) => {
                let members = Member::all(basket)?;
                let summands = members.iter().map(|m| {
                    let divisors =
                        [Decimal::from(m.units), m.fx].into_iter().filter(|divisor| *divisor != Decimal::ONE);
                    divisors.fold(format!("{} * {}", m.holding, m.price), |text, divisor| format!("{text} / {divisor}"))
                });
                let terms =
                    vec![term("K", basket.chaining_factor, "the chaining factor, which the holdings already include")];
                let calculation = summands.collect::<Vec<_>>().join(" + ");
                Ok(Self {
                    calculation,
                    members,
                    ..Self::new("sum of holding * price / units / fx", terms, &basket.value()?)?
                })
            }
        }
    }

    fn of_factor(factor: &FactorTerms) -> Result<Self, Fault> {
        let FactorTerms { instrument, strike, price, rate, .. } = factor;
        let struck = match strike.origin {
            Origin::Close => "close",
            Origin::Restrike => "restrike",
        };
        let adjusted = if strike.adjustments.is_empty() { "" } else { ", after any adjustment in the steps" };
        let of_rate = |value: fn(engine::RateTerm) -> Decimal| rate.map_or(Decimal::ZERO, value);
        let rate_meaning = rate.map_or("no rate applies".to_owned(), |rate| {
            format!("{} of {}, in percent a year", rate.instrument, rate.date)
        });
        let mut terms = vec![
            Term {
                fraction: fraction(&strike.base),
                ..term("B", strike.base.held()?, format!("the base: the {struck} of {}{adjusted}", strike.date))
            },
            term("L", factor.leverage, "the leverage"),
            term("p", price.value, format!("the price of {instrument}: {}", origin(*price))),
            term("A", strike.reference.value, format!("the reference price: {}{adjusted}", origin(strike.reference))),
            term("w", of_rate(|rate| rate.weight), "the weight of the rate: 1 - L if financed, 1 if on deposit"),
            term("r", of_rate(|rate| rate.rate), rate_meaning),
            term("s", of_rate(|rate| rate.spread), "a successor rate's spread, in percent a year"),
            term("fee", factor.fee, "the calculation fee, in percent a year"),
            term("spread", factor.spread, "the spread cost, in percent a year"),
            term("D", factor.days, format!("calendar days since {}", strike.date)),
            term("Y", factor.days_a_year, "days in a year"),
        ];
        terms.extend(factor.worst.map(|worst| {
            term("q", worst.value, format!("the worst price of the observation period so far: {}", origin(worst)))
        }));
        let mut steps = strike.adjustments.iter().map(adjustment).collect::<Result<Vec<_>, _>>()?;
        let moved = Exact::from(factor.worst.unwrap_or(*price).value).over(strike.reference.value)? - 1;
        for (what, formula, result) in [
            (
                "Leveraged move",
                if factor.worst.is_some() { "L * (q / A - 1)" } else { "L * (p / A - 1)" },
                moved * factor.leverage,
            ),
            (
                "Carry",
                "(w * (r + s) - fee - L * spread) / 100 * D / Y",
                (factor.carry() * factor.days).over(factor.days_a_year)?,
            ),
        ] {
            steps.push(Step { what: what.to_owned(), calculation: fill_in(formula, &terms), result: result.held()? });
        }
        Ok(Self {
            steps,
            ..Self::new(if factor.worst.is_some() { OBSERVED } else { FACTOR }, terms, &factor.value()?)?
        })
    }
}

fn adjustment(adjustment: &Adjustment) -> Result<Step, Fault> {
    let exact = |value: &Exact| value.held().unwrap_or_default();
    let (what, calculation, result) = match adjustment {
        Adjustment::Split { before, factor } => {
            ("Base after the split", format!("{} * {}", exact(before), exact(factor)), before.clone() * factor)
        }
        Adjustment::Action { before, dividend, r_factor, .. } => (
            "Reference price after a dividend or R-factor",
            format!("({before} - {}) * {}", exact(dividend), exact(r_factor)),
            (Exact::from(*before) - dividend) * r_factor,
        ),
        Adjustment::Roll { settlement, fee } => (
            "Reference price after the roll",
            format!("{settlement} * (1 + {fee} / 100)"),
            (Exact::percent(*fee) + 1) * *settlement,
        ),
    };
    Ok(Step { what: what.to_owned(), calculation, result: result.held()? })
}
