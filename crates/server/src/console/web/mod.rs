//! What the pages are made of and served through. Nothing here knows an index from a decision.

mod assets;
mod chart;
mod cookies;
mod field;
mod form;
mod gate;
mod layout;
mod session;
pub mod show;
mod sign_in;
mod visit;

use axum::{Router, middleware::from_fn_with_state};

pub use self::{
    chart::{Chart, Line, Mark, Tone},
    field::{Control, Field},
    form::TypedTime,
    layout::Page,
    session::Session,
    visit::Visit,
};
use crate::App;

pub fn serve(app: App, pages: Router<App>) -> Router<App> {
    let pages = pages.merge(sign_in::routes());
    let gate = gate::Gate { pages: pages.clone().with_state(app.clone()), app };
    pages.route_layer(from_fn_with_state(gate, gate::around)).merge(assets::routes())
}
