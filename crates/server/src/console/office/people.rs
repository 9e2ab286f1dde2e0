//! The list of people, and the administrator's commands.

use administration::Grant;
use axum::response::Redirect;
use maud::html;
use record::Role;
use serde::Deserialize;
use strum::VariantArray;
use uuid::Uuid;

use super::person::token_status;
use crate::{
    api::people::people,
    caller::{AccessReviewer, Admin},
    console::web::{Control, Field, Page, Session, TypedDate, show, typed},
    extract::Path,
    problem::{Problem, Result},
};

pub async fn list(session: Session<AccessReviewer>) -> Result<Page> {
    let everyone = people(session.state(), &session.administration().names().await?);
    let rows = html! {
        @for person in &everyone {
            @let tokens = person.tokens.iter().filter(|token| token_status(person, token, session.now) == "active");
            @let entitled = person.entitlements.iter().filter_map(|grant| grant.index.clone().or(grant.family.clone()));
            tr {
                td.text { a href={ "/people/" (person.id) } { (show::name(&person.name)) } }
                td { (show::words(person.role)) }
                td { (show::badge(if person.active { "active" } else { "deactivated" })) }
                td.number { (tokens.count()) }
                td { (Vec::from_iter(entitled).join(", ")) }
            }
        }
    };
    let fields = [
        Field::required("name", "Name", Control::Text),
        Field::required("role", "Role", Control::choice(Role::VARIANTS)).hint("Each person has exactly one."),
    ];
    let content = html! {
        section.card {
            (show::table(&["Name", "Role", "Status", ">Valid tokens", "Entitlements"], rows, "There is nobody yet."))
        }
        @if Admin::admits(session.role()) {
            section.card.form { h2 { "Add a person or a system" } (session.visit.post("/people", &fields, "Add")) }
        }
    };
    Ok(Page::new("People", content).subtitle(html! { "Everyone who has or had access." }))
}

#[derive(Deserialize)]
struct Appointment {
    role: Role,
}

pub async fn add(session: Session<Admin>) -> Result<Redirect> {
    let (form, administration) = (&session.visit.form, session.administration());
    let id = administration.add_person(session.person(), form.text("name"), form.parse::<Appointment>()?.role).await?;
    Ok(Redirect::to(&format!("/people/{id}")))
}

pub async fn deactivate(session: Session<Admin>, Path(id): Path<Uuid>) -> Result<Redirect> {
    session.administration().deactivate_person(session.person(), id).await?;
    Ok(session.visit.back())
}

/// Answers with a page rather than a redirect, since the secret is kept nowhere that a second request could read.
pub async fn issue_token(session: Session<Admin>, Path(id): Path<Uuid>) -> Result<Page> {
    let form = &session.visit.form;
    let days = typed::whole_number(form.text("days")).map_err(|cause| Problem::invalid(format!("days: {cause}")))?;
    let name = session.administration().names().await?.actor(id).name;
    let token = session.administration().issue_token_as(session.person(), form.once(), id, days).await?;
    let content = html! {
        section.card.form {
            p.banner.warning { "Copy it now. It is shown this once, and only its hash is kept." }
            pre.secret #token { (token.secret) }
            p { "It expires at " (show::time(token.expires_at)) " UTC." }
            p { a href={ "/people/" (id) } { "Back to " (show::name(&name)) } }
        }
    };
    Ok(Page::new(format!("New token for {name}"), content))
}

pub async fn revoke_token(session: Session<Admin>, Path(id): Path<Uuid>) -> Result<Redirect> {
    session.administration().revoke_token(session.person(), id).await?;
    Ok(session.visit.back())
}

pub async fn grant(session: Session<Admin>, Path(id): Path<Uuid>) -> Result<Redirect> {
    #[derive(serde::Deserialize)]
    struct Form {
        index: Option<String>,
        family: Option<String>,
        from: Option<TypedDate>,
        to: Option<TypedDate>,
        with_inputs: Option<String>,
    }
    let Form { index, family, from, to, with_inputs } = session.visit.form.parse()?;
    let [from, to] = [from, to].map(|date| date.map(|date| date.0));
    let grant = Grant { index, family, from, to, with_inputs: with_inputs.as_deref() == Some("yes") };
    session.administration().grant(session.person(), id, grant).await?;
    Ok(session.visit.back())
}

pub async fn revoke_entitlement(session: Session<Admin>, Path(id): Path<Uuid>) -> Result<Redirect> {
    session.administration().revoke_entitlement(session.person(), id).await?;
    Ok(session.visit.back())
}
