//! Proposing a decision.

use axum::response::Redirect;
use engine::ActionKind;
use maud::{Markup, html};
use serde_json::Map;

use super::kinds::{KINDS, Kind, Parameter};
use crate::{
    api::decisions::Proposal,
    caller::Committee,
    console::web::{Control, Field, Page, Session, show},
    extract::Path,
    problem::Result,
};

pub async fn choose(_: Session<Committee>) -> Page {
    let content = html! {
        div.choices {
            @for kind in KINDS.iter() {
                a.card href={ "/decisions/new/" (kind.name) } {
                    h2 { (show::words(&kind.name)) }
                    p { (description(kind)) }
                }
            }
        }
    };
    Page::new("Propose a decision", content).subtitle(html! { "Nothing changes until a second member approves it." })
}

pub async fn form(session: Session<Committee>, Path(kind): Path<String>) -> Result<Page> {
    let kind = Kind::named(&kind)?;
    let reason = Field::required("reason", "Reason", Control::Prose)
        .hint("It stays on record, and licensees read it in the explanation of each level that it changes.");
    let fields = Vec::from_iter(kind.parameters.iter().map(|parameter| field(&session, parameter)).chain([reason]));
    let form = session.visit.post(&format!("/decisions/new/{}", kind.name), &fields, "Propose and preview");
    Ok(Page::new(show::words(&kind.name), html! { section.card.form { (form) } }).subtitle(description(kind)))
}

pub async fn propose(session: Session<Committee>, Path(kind): Path<String>) -> Result<Redirect> {
    let (kind, form) = (Kind::named(&kind)?, &session.visit.form);
    let mut fields = Map::new();
    fields.insert("kind".to_owned(), kind.name.as_str().into());
    fields.insert("reason".to_owned(), form.text("reason").into());
    for parameter in &kind.parameters {
        let typed = form.text(&parameter.name).trim();
        if !typed.is_empty() {
            fields.insert(parameter.name.clone(), parameter.json(typed)?);
        }
    }
    let Proposal { decision, reason } = Proposal::from_fields(fields)?;
    let case = session.administration().propose(session.person(), decision, &reason).await?;
    Ok(Redirect::to(&format!("/decisions/{}", case.id)))
}

fn description(kind: &Kind) -> Markup {
    html! {
        @for (place, part) in kind.description.split('`').enumerate() {
            @if place % 2 == 1 { span.badge.plain { (show::words(part)) } } @else { (part) }
        }
    }
}

/// Adds what the schema cannot know: the names in this ledger, and units.
fn field(session: &Session<Committee>, Parameter { name, description, control, is_required }: &Parameter) -> Field {
    let control = match (name.as_str(), control) {
        ("index", _) => Control::Choice(session.index_ids()),
        ("family", _) => Control::Choice(session.families()),
        ("calendar", _) => Control::choice(session.state().view().calendars().map(|calendar| calendar.id)),
        ("action", _) => Control::choice(ActionKind::ALL.map(ActionKind::as_str)),
        ("definition", _) => Control::Code,
        ("instrument" | "member" | "rate" | "successor", Control::Text) => Control::Suggested(session.instrument_ids()),
        _ => control.clone(),
    };
    let hint = description.as_deref().or(match (name.as_str(), &control) {
        ("family", _) => Some("Choose an index or a family."),
        ("fee" | "spread" | "threshold" | "roll_fee" | "withholding_tax" | "rate", Control::Decimal) => {
            Some("In percent.")
        }
        (_, Control::Time) => Some("In UTC."),
        _ => None,
    });
    let new = if *is_required { Field::required } else { Field::optional };
    hint.into_iter().fold(new(name, &show::words(name), control), Field::hint)
}
