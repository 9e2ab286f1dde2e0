//! The page of an index's definition and its next-day parameters.

use administration::queries::NextDay;
use chrono::NaiveDate;
use engine::Definition;
use gateway::{
    caller::Anyone,
    extract::{Path, Query},
    problem::Result,
};
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::frame;
use crate::web::{Control, Field, Page, Session, TypedDate, show};

/// The fields of a definition that are in percent.
const PERCENTAGES: [&str; 14] = [
    "percent",
    "target",
    "max_exposure",
    "min_exposure",
    "band",
    "weight",
    "most_cross_holding",
    "top_up_limit",
    "fee",
    "spread",
    "rate_spread",
    "roll_fee",
    "threshold",
    "withholding_tax",
];

/// A list with more entries than this is folded.
const MAX_OPEN_ENTRIES: usize = 5;

#[derive(Deserialize)]
pub struct OnQuery {
    date: Option<TypedDate>,
}

pub async fn page(session: Session<Anyone>, Path(id): Path<String>, Query(query): Query<OnQuery>) -> Result<Page> {
    let index = session.index(&id)?;
    let date = query.date.map_or(session.now.with_timezone(&index.time_zone).date_naive(), |date| date.0);
    let at_open = latest_open(&session, index, date).await?;
    let filter = session.visit.filter(&[Field::optional("date", "In force on", Control::Date).initially(date)], "Show");
    let cautions = html! {
        @for caution in index.on(date).cautions(session.state().view()) { p.banner.warning { (caution) "." } }
    };
    frame(&session, index, "/parameters", html! { (filter) (cautions) (cards(index, date, at_open)) }).await
}

/// Returns the parameters for the day after `date` if `date` is over, and otherwise those at the open of `date`. A
/// calculation day can continue after its close.
async fn latest_open(session: &Session<Anyone>, index: &Definition, date: NaiveDate) -> Result<Option<NextDay>> {
    for day in [Some(date), date.pred_opt()].into_iter().flatten() {
        if let Some(close) = session.reader.close_by(index, day).await?
            && let Some(at_open) = session.reader.next_day(index, close.date).await?
        {
            return Ok(Some(at_open).filter(|at_open| at_open.date >= date));
        }
    }
    Ok(None)
}

pub fn cards(index: &Definition, date: NaiveDate, at_open: Option<NextDay>) -> Markup {
    // The page is built from the serialised definition, so a new rule appears on it automatically.
    let mut general = fields(&index.on(date));
    general.shift_remove("versions");
    let rules = general.shift_remove(index.rules().name()).unwrap_or_default();
    html! {
        div.columns {
            div {
                @if index.rules().leverage().is_some() { (open_card(date, at_open)) }
                (show::card("Definition", tree("", &general.into())))
                (show::card("Dated changes", versions(index)))
            }
            (show::card("Rules", tree("", &rules)))
        }
    }
}

/// Renders the parameters at an open. If that day has already begun, they are not labelled as next-day parameters.
fn open_card(date: NaiveDate, at_open: Option<NextDay>) -> Markup {
    const NOT_YET: &str = "The next day's parameters are known once this day is over, if the index runs on.";
    let Some(open) = at_open else { return show::card("Next-day parameters", show::empty(NOT_YET)) };
    let facts = html! {
        dl.facts {
            (show::fact("Apply on", open.date.to_string()))
            (show::fact("Instrument", open.instrument))
            (show::fact("Leverage", open.leverage.to_string()))
            (show::fact("Base", format!("{} of {}", open.base, open.base_date)))
            (show::fact("Reference price", open.reference_price.to_string()))
            (show::fact("Barrier price", show::optional(open.barrier_price)))
        }
    };
    if open.date > date {
        return show::card("Next-day parameters", facts);
    }
    let note = html! { p.muted { "Any restrike or close since the open replaces them. " (NOT_YET) } };
    show::card(&format!("Parameters at the open of {}", open.date), html! { (facts) (note) })
}

fn versions(index: &Definition) -> Markup {
    let rows = html! {
        @for version in index.versions.iter().rev() {
            @let changes = Map::from_iter(fields(version).into_iter().filter(|(name, _)| name != "from"));
            tr { td.tight { (version.from) } td { (tree("", &changes.into())) } }
        }
    };
    show::table(&["From", "Changes"], rows, "No parameter has been changed since the start.")
}

fn fields(value: &impl serde::Serialize) -> Map<String, Value> {
    match serde_json::to_value(value) {
        Ok(Value::Object(fields)) => fields,
        _ => Map::new(),
    }
}

fn tree(name: &str, value: &Value) -> Markup {
    html! {
        @match value {
            Value::Object(fields) => dl.facts {
                @for (name, value) in fields {
                    (show::fact(&show::words(name), tree(name, value)))
                }
            },
            Value::Array(items) if items.iter().any(Value::is_object) => details open[items.len() <= MAX_OPEN_ENTRIES] {
                summary { (show::count(items.len(), "entry", "entries")) }
                @for item in items { (tree(name, item)) }
            },
            Value::Array(items) => {
                @for (place, item) in items.iter().enumerate() { @if place > 0 { ", " } (tree(name, item)) }
            },
            Value::String(text) => { (text.replace('_', " ")) @if PERCENTAGES.contains(&name) { "%" } },
            other => (other),
        }
    }
}
