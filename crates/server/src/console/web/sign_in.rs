//! Signing in with a personal token, and out.

use axum::{
    Extension, Router,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
    routing::{get, post},
};
use maud::html;
use record::Hash;
use uuid::Uuid;

use super::{Control, Field, Page, Visit, cookies::Cookie};
use crate::{App, caller::Anyone, problem::Result};

pub const PATH: &str = "/sign-in";

pub fn routes() -> Router<App> {
    Router::new().route(PATH, get(async || Redirect::to("/")).post(sign_in)).route("/sign-out", post(sign_out))
}

/// Stands in for whichever page was asked for, and leads back to it.
pub fn page(visit: &Visit, refusal: Option<String>) -> Response {
    let guest = visit.cookies.get(Cookie::Guest).map_or_else(|| Uuid::new_v4().to_string(), str::to_owned);
    let token = Field::required("token", "Personal token", Control::Secret)
        .hint("Your administrator issues it. It begins with il_.");
    let page = Page::new("Sign in", html! { section.card { (visit.post_as(&guest, PATH, &[token], "Sign in")) } });
    let is_front_door = visit.page == "/" && !visit.has_form();
    let status = if is_front_door { StatusCode::OK } else { StatusCode::UNAUTHORIZED };
    (visit.cookies.set(Cookie::Guest, &guest), Page { status, refusal, is_sign_in: true, ..page }.render(visit, None))
        .into_response()
}

async fn sign_in(State(app): State<App>, Extension(visit): Extension<Visit>) -> Result<Response> {
    let token = visit.form.text("token").trim();
    Anyone::with_token(&app, Hash::of(token), 0).await?;
    Ok((visit.cookies.set(Cookie::Session, token), visit.back()).into_response())
}

async fn sign_out(Extension(visit): Extension<Visit>) -> Response {
    (visit.cookies.remove(Cookie::Session), Redirect::to("/")).into_response()
}
