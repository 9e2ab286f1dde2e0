//! Alerts, and acknowledging them.

use administration::Alert;
use audit::Names;
use axum::response::Redirect;
use engine::Position;
use maud::{Markup, html};

use crate::{
    api::alerts::AlertQuery,
    caller::{Committee, Staff},
    console::web::{
        Control, Field, Page, Session,
        show::{self, PAGE_ROWS},
    },
    extract::{Path, Query},
    problem::Result,
    respond,
};

pub async fn list(session: Session<Staff>, Query(query): Query<AlertQuery>) -> Result<Page> {
    let names = session.administration().names().await?;
    let page = respond::Page::new(query.alerts(&session)?.collect(), PAGE_ROWS, |alert| alert.id.to_string());
    let fields = [
        Field::optional("status", "Status", Control::choice(["open", "acknowledged"])),
        Field::optional("index", "Index", Control::Choice(session.index_ids())),
    ];
    let content = html! {
        (session.visit.filter(&fields, "Filter"))
        section.card {
            (table(&session, &names, &page.items, "No alert matches."))
            (show::older(&session.visit, &page))
        }
    };
    Ok(Page::new("Alerts", content)
        .subtitle(html! { "Raised by the service and acknowledged by the committee, both on record." }))
}

pub fn table(session: &Session<Staff>, names: &Names, alerts: &[&Alert], empty: &str) -> Markup {
    let note = [Field::required("note", "What you found", Control::Text)];
    let rows = html! {
        @for alert in alerts {
            tr {
                td { a href={ "/trail/" (alert.id) } { (show::time(alert.raised_at)) } }
                td.tight { (show::words(alert.details.kind)) }
                td.text.fill { (show::sentence(&alert.details.message)) }
                td { (show::indices(&alert.details.indices)) }
                td.inline {
                    @if let Some((act, note)) = &alert.acknowledged {
                        div.text { (note) }
                        small { (names.actor(act.by).name) ", " (show::time(act.at)) }
                    } @else if Committee::admits(session.role()) {
                        (session.visit.post(&format!("/alerts/{}/acknowledge", alert.id), &note, "Acknowledge"))
                    } @else { (show::badge("open")) }
                }
            }
        }
    };
    show::table(&["Raised (UTC)", "Kind", "Alert", "Indices", "What was found"], rows, empty)
}

pub async fn acknowledge(session: Session<Committee>, Path(id): Path<Position>) -> Result<Redirect> {
    session.administration().acknowledge(session.person(), id, session.visit.form.text("note")).await?;
    Ok(session.visit.back())
}
