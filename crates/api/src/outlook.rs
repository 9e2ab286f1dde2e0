//! How things stand today, and what is coming.

use administration::queries::{Today, Upcoming};
use axum::Json;
use gateway::{
    App,
    caller::{Anyone, Staff},
    extract::Query,
    problem::Result,
    resources::outlook::UpcomingQuery,
    respond::Page,
};
use utoipa_axum::{router::OpenApiRouter, routes};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_today)).routes(routes!(list_upcoming))
}

/// The morning check: each input that is due, indices in trouble or near a barrier, what waits for you, and the coming week.
#[utoipa::path(
    get,
    path = "/v1/today",
    tag = "alerts",
    responses((status = 200, description = "How things stand", body = Today))
)]
async fn get_today(caller: Staff) -> Result<Json<Today>> {
    Ok(Json(caller.reader.today(caller.principal).await?))
}

/// The corporate actions, rolls, splits, selections, rebalances and holidays that are coming for your indices.
#[utoipa::path(
    get,
    path = "/v1/upcoming",
    tag = "feeds",
    params(UpcomingQuery),
    responses((status = 200, description = "In order of date", body = Page<Upcoming>))
)]
async fn list_upcoming(caller: Anyone, Query(query): Query<UpcomingQuery>) -> Result<Json<Page<Upcoming>>> {
    Ok(Json(Page::whole(query.items(&caller).await?)))
}
