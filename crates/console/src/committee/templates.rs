//! The template definitions from which a new index is started.

use chrono::{Days, NaiveDate};
use engine::View;
use gateway::problem::{Problem, Result};

/// The furthest back that a template starts, if the recorded prices go back that far.
const MAX_HISTORY: Days = Days::new(5 * 365);
/// How far back a template starts if no prices are recorded, and they have to be uploaded.
const DEFAULT_HISTORY: Days = Days::new(365);

pub struct Template {
    pub name: &'static str,
    pub title: &'static str,
    pub description: &'static str,
    /// The definition file, with `START` as a placeholder for its start date.
    text: &'static str,
    calendar: &'static str,
    /// The built-in instrument on whose recorded values the template can be back-tested.
    input: Option<&'static str>,
    /// The number of that instrument's values that the index needs before its start.
    earlier_closes: usize,
}

pub const TEMPLATES: [Template; 9] = [
    Template {
        name: "factor",
        title: "Factor index on a spot price",
        description: "A multiple of the daily move of a metal or an index, with restrikes and splits.",
        text: include_str!("../../templates/factor.toml"),
        calendar: "XETR",
        input: Some("XAGUSD"),
        earlier_closes: 0,
    },
    Template {
        name: "share",
        title: "Factor index on a share",
        description: "With corporate actions, and restrikes at a volume-weighted price.",
        text: include_str!("../../templates/share.toml"),
        calendar: "XMIL",
        input: Some("IT0003128367.XMIL"),
        earlier_closes: 0,
    },
    Template {
        name: "futures",
        title: "Factor index on futures",
        description: "A multiple of a strategy that rolls from one contract to the next.",
        text: include_str!("../../templates/futures.toml"),
        calendar: "COMEX",
        input: Some("USD-LIBOR-ON"),
        earlier_closes: 0,
    },
    Template {
        name: "equity",
        title: "Equity index",
        description: "Weighted by capitalisation, with a divisor, a cap and quarterly rebalances.",
        text: include_str!("../../templates/equity.toml"),
        calendar: "XETR",
        input: None,
        earlier_closes: 0,
    },
    Template {
        name: "cash",
        title: "Cash index",
        description: "Compounds an overnight rate.",
        text: include_str!("../../templates/cash.toml"),
        calendar: "XETR",
        input: Some("ESTR"),
        earlier_closes: 0,
    },
    Template {
        name: "decrement",
        title: "Decrement or excess return index",
        description: "Follows another index or an instrument, less a percentage, points or an interest rate.",
        text: include_str!("../../templates/decrement.toml"),
        calendar: "XETR",
        input: Some("XAGUSD"),
        earlier_closes: 0,
    },
    Template {
        name: "volatility_target",
        title: "Volatility target index",
        description: "Varies its exposure to another index or an instrument, to keep its volatility steady.",
        text: include_str!("../../templates/volatility_target.toml"),
        calendar: "XETR",
        input: Some("XAGUSD"),
        earlier_closes: 22,
    },
    Template {
        name: "blend",
        title: "Blend",
        description: "Long and short weights in indices and instruments, in any currency.",
        text: include_str!("../../templates/blend.toml"),
        calendar: "XETR",
        input: Some("XAGUSD"),
        earlier_closes: 0,
    },
    Template {
        name: "hedge",
        title: "Currency hedged index",
        description: "Follows another index, and sells its foreign currencies forward each month.",
        text: include_str!("../../templates/hedge.toml"),
        calendar: "XETR",
        input: Some("XAGUSD"),
        earlier_closes: 0,
    },
];

impl Template {
    pub fn named(name: &str) -> Result<&'static Self> {
        let found = TEMPLATES.iter().find(|template| template.name == name);
        found.ok_or_else(|| Problem::not_found(format!("there is no template named {name:?}")))
    }

    /// Returns the definition file with a start date that the recorded values cover, so it can be back-tested
    /// unchanged.
    pub fn definition(&self, view: View<'_>, today: NaiveDate) -> String {
        let calendar = self.calendar.parse().ok().and_then(|id| view.calendar(id).ok());
        let is_open = |date: &NaiveDate| calendar.as_ref().is_some_and(|own| own.value.is_open(*date) == Ok(true));
        let input = self.input.and_then(|input| input.parse().ok());
        let recorded = input.into_iter().flat_map(|input| view.values_back_from(input, today)).map(|(date, _)| date);
        let recorded = recorded.take_while(|date| *date >= today - MAX_HISTORY).filter(is_open);
        let first = Vec::from_iter(recorded).into_iter().nth_back(self.earlier_closes);
        let start = first.or_else(|| (today - DEFAULT_HISTORY).iter_days().take(31).find(is_open)).unwrap_or(today);
        self.text.replace("START", &start.to_string())
    }
}
