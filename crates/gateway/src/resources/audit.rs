//! Asking for an audit pack.

use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::{
    App,
    caller::Exporter,
    extract::Date,
    problem::{Problem, Result},
    respond::{self},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ExportQuery {
    /// Give either this or `family`.
    #[param(example = "ICFXPDL2")]
    pub index: Option<String>,
    pub family: Option<String>,
    /// By default, the start of the history.
    pub from: Option<Date>,
    pub to: Option<Date>,
}

impl ExportQuery {
    pub async fn export(self, app: &App, caller: &Exporter) -> Result<Response> {
        let indices = caller.state().indices(self.index.as_deref(), self.family.as_deref())?;
        let from = self.from.map(|from| from.0);
        let to = self.to.map(|to| to.0);
        if caller.principal.role == record::Role::Licensee {
            refuse_held_closes(caller, &indices, to).await?;
        }
        Ok(respond::pack(app.administration().export(caller.person(), &indices, from, to).await?))
    }
}

/// A pack holds the provisional value of a held close, which licensees must not have.
async fn refuse_held_closes(
    caller: &Exporter,
    indices: &[engine::IndexId],
    to: Option<chrono::NaiveDate>,
) -> Result<()> {
    let entitled = Vec::from_iter(indices.iter().copied().filter(|index| caller.index(index.as_str()).is_ok()));
    let held = caller.reader.held_closes(&entitled).await?;
    // A pack goes by UTC days, and the close of a day east of Greenwich can fall on the UTC day before.
    let utc_day = |close: &administration::queries::HeldClose| {
        caller.index(&close.index).map_or(close.date, |index| index.fixes_at(close.date).date_naive())
    };
    match held.iter().min_by_key(|close| utc_day(close)).filter(|close| to.is_none_or(|to| utc_day(close) <= to)) {
        Some(close) => Err(Problem::new(
            axum::http::StatusCode::CONFLICT,
            format!(
                "the {} close of {} is delayed: export a period that ends before {}, or try again once it is published",
                close.index,
                close.date,
                utc_day(close)
            ),
        )),
        None => Ok(()),
    }
}
