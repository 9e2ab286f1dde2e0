//! The web console: pages rendered on the server, over the same queries, commands and roles as the API.
//!
//! A handler states its roles as `Session<Staff>`, and answers with a `Page`, a redirect or a `Problem`. What all
//! pages need (the frame, the security headers, the check of each form, showing a refused form again) is done once,
//! in `web::gate`.

mod bulletins;
mod committee;
mod index;
mod instruments;
mod office;
mod overview;
mod public;
mod today;
mod web;

use axum::{Router, routing::get};
use gateway::{
    App,
    caller::{Anyone, Staff},
    extract::Query,
    listing::Listing,
    problem::Result,
};

use self::web::{Page, Session};

pub use self::web::dead_end;

pub fn router(app: App) -> Router<App> {
    let parts = [
        today::routes,
        overview::routes,
        index::routes,
        instruments::routes,
        bulletins::routes,
        committee::routes,
        office::routes,
    ];
    let pages =
        parts.into_iter().fold(Router::new().route("/", get(first_page)), |pages, routes| pages.merge(routes()));
    web::serve(app.clone(), pages).merge(web::serve_to_anyone(app, public::routes()))
}

async fn first_page(session: Session<Anyone>, listing: Query<Listing>) -> Result<Page> {
    match Staff::admits(session.role()) {
        true => today::of(&session).await,
        false => overview::page(session, listing).await,
    }
}
