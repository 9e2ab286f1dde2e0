//! The layouts by which vendors' files are read.

use audit::Actor;
use axum::{Json, extract::State};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    App,
    caller::{Committee, Staff},
    extract::Body,
    problem::{Problem, Result},
    respond::Page,
};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_layouts, set_layout))
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Layout {
    pub name: String,
    /// TOML.
    pub text: String,
    /// Of its event, by which submissions name this version.
    pub position: u64,
    pub set_by: Actor,
    pub set_at: DateTime<Utc>,
}

/// By name.
pub(crate) async fn layouts(app: &App) -> Result<Vec<Layout>> {
    let (state, names) = (app.administration().snapshot().state, app.administration().names().await?);
    let layouts = state.registers.layouts.iter().map(|(name, own)| Layout {
        name: name.clone(),
        text: own.text.clone(),
        position: own.set.position,
        set_by: names.actor(own.set.by),
        set_at: own.set.at,
    });
    Ok(layouts.collect())
}

/// The latest version of each layout. The audit trail has the earlier ones.
#[utoipa::path(get, path = "/v1/layouts", tag = "market data", responses((status = 200, description = "The layouts", body = Page<Layout>)))]
async fn list_layouts(State(app): State<App>, _: Staff) -> Result<Json<Page<Layout>>> {
    Ok(Json(Page::whole(layouts(&app).await?)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewLayout {
    #[schema(example = "xetra")]
    name: String,
    /// TOML.
    #[schema(example = "time_zone = \"UTC\"")]
    text: String,
}

/// Records a layout under a name, in place of any earlier one. A submission picks it with `layout=NAME`.
#[utoipa::path(post, path = "/v1/layouts", tag = "market data", request_body = NewLayout, responses((status = 200, description = "On record", body = Layout)))]
async fn set_layout(State(app): State<App>, caller: Committee, Body(new): Body<NewLayout>) -> Result<Json<Layout>> {
    let name = app.administration().set_layout(caller.person(), &new.name, &new.text).await?;
    let found = layouts(&app).await?.into_iter().find(|layout| layout.name == name);
    found.map(Json).ok_or_else(|| Problem::not_found("unknown layout"))
}
