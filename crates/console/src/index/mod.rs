//! The pages of one index.

pub mod close_series;
pub mod closes;
mod constituents;
mod dependencies;
mod download;
mod explanation;
pub mod factsheet;
mod history;
mod intraday;
pub mod methodology;
pub mod parameters;
mod performance;
pub mod status;
pub mod trigger;

use administration::queries::{IndexEvent, Level, Statement};
use axum::{Router, routing::get};
use chrono_tz::Tz;
use engine::{Definition, Time};
use gateway::{
    App,
    caller::{Anyone, Staff},
    extract::{Path, Query},
    problem::Result,
};
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    publications::notices::{self, NoticeQuery},
    web::{Control, Field, Page, Session, show, typed},
};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/indices/{id}", get(history::page))
        .route("/indices/{id}/intraday", get(intraday::page))
        .route("/indices/{id}/parameters", get(parameters::page))
        .route("/indices/{id}/constituents", get(constituents::page))
        .route("/indices/{id}/dependencies", get(dependencies::page))
        .route("/indices/{id}/notices", get(notices))
        .route("/indices/{id}/statement", get(statement))
        .route("/indices/{id}/methodology", get(methodology::page))
        .route("/indices/{id}/download", get(download::file))
        .route("/indices/{id}/trigger", get(trigger::redirect))
        .route("/indices/{id}/factsheet", get(factsheet::page))
        .route("/indices/{id}/closes/{date}", get(explanation::of_close))
        .route("/indices/{id}/levels/{time}", get(explanation::of_intraday_level))
}

pub fn explanation_address(level: &Level) -> String {
    match level.series.as_str() {
        // The level of a wipe-out has no explanation until the next level is published, so link to the index.
        _ if level.status == "wiped_out" => format!("/indices/{}", level.index),
        "close" => format!("/indices/{}/closes/{}", level.index, level.date),
        _ => format!("/indices/{}/levels/{}", level.index, engine::timestamp(level.time)),
    }
}

/// Builds a page with the index's figures and tabs above `content`. `tab` is the end of the page's path.
async fn frame(session: &Session<Anyone>, index: &Definition, tab: &str, content: Markup) -> Result<Page> {
    let index_status = session.reader.status(index.id).await?;
    let home = format!("/indices/{}", index.id);
    let tabs = [
        ("", "History"),
        ("/intraday", "Intraday"),
        ("/parameters", "Parameters"),
        ("/constituents", "Constituents"),
        ("/dependencies", "Dependencies"),
        ("/notices", "Notices"),
        ("/methodology", "Methodology"),
        ("/statement", "Benchmark statement"),
        ("/factsheet", "Factsheet"),
    ];
    let tabs = tabs.into_iter().filter(|&(path, _)| match path {
        "/constituents" => index.rules().has_members(),
        "/dependencies" => dependencies::has_any(session, index),
        _ => true,
    });
    let level = html! {
        @if let Some(latest) = &index_status.latest { a.level href=(explanation_address(latest)) { (latest.level) } }
    };
    let cause = status::cause(index.id.as_str(), &index_status, session.audience());
    let content = html! {
        // The figures refresh from the statement page, the cheapest that has them, to avoid reloading the history.
        (status::figures(&index_status, level, cause, &format!("{home}/statement")))
        (show::tabs("Pages of this index", tabs.map(|(path, label)| (format!("{home}{path}"), label)), &format!("{home}{tab}")))
        (content)
    };
    let subtitle = html! {
        (identifiers(index))
        @if session.state().ledger_state().public.contains_key(&index.id) { " · " a href={ "/public" (home) } { "Public page" } }
    };
    Ok(Page::new(&index.name, content).subtitle(subtitle))
}

fn identifiers(index: &Definition) -> Markup {
    html! { a.id href={ "/indices/" (index.id) } { (index.id) } (other_identifiers(index)) }
}

/// Renders the ISIN, WKN, family and currency that follow an index's id in a subtitle.
pub fn other_identifiers(index: &Definition) -> Markup {
    html! {
        @if let Some(isin) = &index.isin { " · " (isin) }
        @if let Some(wkn) = index.wkn() { " · WKN " (wkn) }
        " · " (index.family) " · " (index.currency)
    }
}

fn event_detail(session: &Session<Anyone>, event: &IndexEvent) -> Markup {
    html! {
        (event.summary)
        @if Staff::admits(session.role()) { (trigger::link(&event.index, event.event, event.time)) }
    }
}

/// Renders a level's status, followed by a badge for each of restated, back-filled and late that applies.
pub fn badges(level: &Level) -> Markup {
    html! {
        (show::badge(&level.status))
        @if level.decision.is_some() { (show::badge("restated")) }
        @if level.backfilled { (show::badge("backfilled")) }
        @if level.late { (show::badge("late")) }
    }
}

/// The value of the "as known at" filter, which shows a series as it was known at a past time.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "AsKnownAtQuery")]
struct AsKnownAt(Option<Time>);

#[derive(Deserialize)]
struct AsKnownAtQuery {
    as_known_at: Option<String>,
    zone: Option<Tz>,
}

impl TryFrom<AsKnownAtQuery> for AsKnownAt {
    type Error = String;

    fn try_from(AsKnownAtQuery { as_known_at, zone }: AsKnownAtQuery) -> std::result::Result<Self, String> {
        as_known_at.map(|text| typed::read(&text, zone.unwrap_or(Tz::UTC))).transpose().map(Self)
    }
}

impl AsKnownAt {
    fn time(self) -> Option<Time> {
        self.0
    }

    fn field() -> Field {
        Field::optional("as_known_at", "As known at", Control::Time)
    }

    /// Returns the query string that carries this time over to a linked page. It is empty if no time is set.
    fn query(self) -> String {
        self.time().map(|time| format!("?as_known_at={}", engine::timestamp(time))).unwrap_or_default()
    }

    fn banner(self) -> Markup {
        html! {
            @if let Some(time) = self.time() {
                p.banner.warning {
                    "Shown as known at " (show::time(time)) " UTC. Later levels and restatements are left out."
                }
            }
        }
    }
}

async fn notices(session: Session<Anyone>, Path(id): Path<String>, Query(query): Query<NoticeQuery>) -> Result<Page> {
    let index = session.index(&id)?;
    frame(&session, index, "/notices", notices::list(&session, &[index.id], query.cursor).await?).await
}

async fn statement(session: Session<Anyone>, Path(id): Path<String>) -> Result<Page> {
    let index = session.index(&id)?;
    let card = statement_card(index, session.reader.statement_for(index).await?, "/documents");
    frame(&session, index, "/statement", card).await
}

/// Renders a benchmark statement. `documents` is the path under which its attachments are served.
pub fn statement_card(index: &Definition, statement: Option<Statement>, documents: &str) -> Markup {
    html! {
        section.card {
            @if let Some(statement) = statement {
                h2 { (show::name(&statement.title)) }
                p.muted {
                    "Version " (show::optional(statement.version)) ", published " (statement.published_at.date_naive())
                    ", to be reviewed by " (show::optional(statement.review_due))
                }
                p.text.prose dir="auto" { (statement.text) }
                @for file in &statement.attachments {
                    p { (show::document(documents, file)) }
                }
            } @else {
                (show::empty(&format!("{} has no benchmark statement yet.", index.family)))
            }
        }
    }
}
