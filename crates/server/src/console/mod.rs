//! The web console: pages rendered on the server, over the same queries, commands and roles as the API.
//!
//! A handler states its roles as `Session<Staff>`, and answers with a `Page`, a redirect or a `Problem`. What all
//! pages need (the frame, the security headers, the check of each form, showing a refused form again) is done once,
//! in `web::gate`.

mod committee;
mod index;
mod notices;
mod office;
mod overview;
mod web;

use axum::Router;

use crate::App;

pub(crate) fn router(app: App) -> Router<App> {
    let parts = [overview::routes, index::routes, notices::routes, committee::routes, office::routes];
    web::serve(app, parts.into_iter().fold(Router::new(), |pages, routes| pages.merge(routes())))
}
