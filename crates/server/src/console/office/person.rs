//! One person, with their tokens and entitlements.

use administration::USUAL_TOKEN_DAYS;
use engine::{Time, View};
use maud::{Markup, html};
use uuid::Uuid;

use crate::{
    api::people::{Person, Token, people},
    caller::{AccessReviewer, Admin, Anyone, Caller, Staff},
    console::web::{Choice, Control, Field, Page, Session, Visit, show},
    extract::Path,
    problem::{Problem, Result},
};

pub async fn own(session: Session<Anyone>) -> Result<Page> {
    describe(&session, session.person()).await
}

pub async fn page(session: Session<AccessReviewer>, Path(id): Path<Uuid>) -> Result<Page> {
    describe(&session, id).await
}

async fn describe<const ROLES: u8>(session: &Session<Caller<ROLES>>, id: Uuid) -> Result<Page> {
    let everyone = people(session.state(), &session.administration().names().await?);
    let person = everyone.iter().find(|person| person.id == id).ok_or_else(|| Problem::not_found("unknown person"))?;
    // Without a visit to post from, the tables are for reading only.
    let editor = (person.active && Admin::admits(session.role())).then_some(&session.visit);
    let content = html! {
        div.columns {
            (show::card("Tokens", tokens(person, session.now, editor)))
            (show::card("Entitlements", entitlements(person, session.state().view(), editor)))
        }
        @if let Some(visit) = editor.filter(|_| id != session.person()) {
            @let question = Some("End all of this person's access for good?");
            (visit.button(&format!("/people/{id}/deactivate"), "Deactivate this person", question))
        }
    };
    let status = show::badge(if person.active { "active" } else { "deactivated" });
    Ok(Page::new(&person.name, content).subtitle(html! { (status) (show::words(person.role)) " · " (id) }))
}

pub fn token_status(person: &Person, token: &Token, now: Time) -> &'static str {
    match token {
        _ if token.revoked || !person.active => "revoked",
        _ if token.expires_at <= now => "expired",
        _ => "active",
    }
}

fn tokens(person: &Person, now: Time, editor: Option<&Visit>) -> Markup {
    let status = |token: &Token| token_status(person, token, now);
    let rows = html! {
        @for token in person.tokens.iter().rev() {
            tr {
                td { (show::time(token.issued_at)) }
                td { (show::time(token.expires_at)) }
                td { (show::badge(status(token))) }
                td.number {
                    @if let Some(visit) = editor.filter(|_| status(token) == "active") {
                        @let question = Some("Revoke this token, and end its sessions and streams?");
                        (visit.button(&format!("/tokens/{}/revoke", token.id), "Revoke", question))
                    }
                }
            }
        }
    };
    let days = Field::required("days", "Valid for days", Control::Integer).initially(USUAL_TOKEN_DAYS);
    html! {
        (show::table(&["Issued (UTC)", "Expires (UTC)", "Status", ""], rows, "No token has been issued."))
        @if let Some(visit) = editor {
            (visit.post(&format!("/people/{}/tokens", person.id), &[Field::once(), days], "Issue a token"))
        }
    }
}

fn entitlements(person: &Person, view: View<'_>, editor: Option<&Visit>) -> Markup {
    if Staff::admits(person.role) {
        return show::empty("This role sees every index.");
    }
    let rows = html! {
        @for grant in &person.entitlements {
            tr {
                td { (show::optional(grant.index.as_ref().or(grant.family.as_ref()))) }
                td { (show::optional(grant.from)) }
                td { (show::optional(grant.to)) }
                td { @if grant.with_inputs { "Yes" } @else { "No" } }
                td.number {
                    @if let Some(visit) = editor {
                        @let question = Some("End this entitlement at once?");
                        (visit.button(&format!("/entitlements/{}/revoke", grant.id), "End", question))
                    }
                }
            }
        }
    };
    let fields = [
        Field::optional(
            "index",
            "Index",
            Control::Choice(view.definitions().map(|index| Choice::named(index.id, &index.name)).collect()),
        ),
        Field::optional("family", "Or family", Control::choice(view.families())),
        Field::optional("from", "First day", Control::Date),
        Field::optional("to", "Last day", Control::Date),
        Field::optional("with_inputs", "With the inputs", Control::choice(["no", "yes"]))
            .hint("Only if the inputs' licences allow it. The licensee can then export audit packs."),
    ];
    html! {
        (show::table(&["Index or family", "First day", "Last day", "Inputs", ""], rows, "Not entitled to any index."))
        @if let Some(visit) = editor {
            (visit.post(&format!("/people/{}/entitlements", person.id), &fields, "Entitle"))
        }
    }
}
