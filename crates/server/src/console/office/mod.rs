//! The pages of auditors, oversight and administrators.

mod entry;
mod people;
mod person;
mod proof;
mod registers;
mod trail;

use axum::{
    Router,
    routing::{get, post},
};

use crate::App;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/trail", get(trail::list))
        .route("/trail/{position}", get(trail::event))
        .route("/export", get(proof::export_form).post(proof::export))
        .route("/verification", get(proof::verification))
        .route("/verification/rotate", post(proof::rotate_key))
        .route("/registers", get(registers::list))
        .route("/registers/new", get(registers::form).post(registers::add))
        .route("/registers/{id}", get(entry::page))
        .route("/registers/{id}/assign", post(entry::assign))
        .route("/registers/{id}/close", post(entry::close))
        .route("/registers/{id}/expire", post(entry::expire))
        .route("/documents/{sha256}", get(entry::download))
        .route("/account", get(person::own))
        .route("/people", get(people::list).post(people::add))
        .route("/people/{id}", get(person::page))
        .route("/people/{id}/deactivate", post(people::deactivate))
        .route("/people/{id}/tokens", post(people::issue_token))
        .route("/people/{id}/entitlements", post(people::grant))
        .route("/tokens/{id}/revoke", post(people::revoke_token))
        .route("/entitlements/{id}/revoke", post(people::revoke_entitlement))
}
