//! How things stand today, and what is coming.

use administration::queries::{Today, Upcoming};
use axum::Json;
use chrono::Days;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    App,
    caller::{Anyone, Staff},
    extract::Query,
    problem::{Problem, Result},
    respond::Page,
};

pub const USUAL_DAYS_AHEAD: u16 = 31;
const MOST_DAYS_AHEAD: u16 = 366;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_today)).routes(routes!(list_upcoming))
}

/// The morning check: each input that is due, indices in trouble or near a barrier, what waits for you, and the coming week.
#[utoipa::path(get, path = "/v1/today", tag = "alerts", responses((status = 200, description = "How things stand", body = Today)))]
async fn get_today(caller: Staff) -> Result<Json<Today>> {
    Ok(Json(caller.reader.today(caller.principal).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct UpcomingQuery {
    index: Option<String>,
    /// How far to look ahead of today. By default, 31.
    #[param(maximum = 366)]
    days: Option<u16>,
}

impl UpcomingQuery {
    pub async fn items(&self, caller: &Anyone) -> Result<Vec<Upcoming>> {
        let (today, days) = (caller.now.date_naive(), self.days.unwrap_or(USUAL_DAYS_AHEAD));
        if days > MOST_DAYS_AHEAD {
            return Err(Problem::bad_request(format!("days: at most {MOST_DAYS_AHEAD}")));
        }
        let indices = caller.index_or_all(self.index.as_deref())?;
        Ok(caller.reader.upcoming(&indices, today..=today + Days::new(days.into())).await?)
    }
}

/// The corporate actions, rolls, splits, selections, rebalances and holidays that are coming for your indices.
#[utoipa::path(get, path = "/v1/upcoming", tag = "feeds", params(UpcomingQuery), responses((status = 200, description = "In order of date", body = Page<Upcoming>)))]
async fn list_upcoming(caller: Anyone, Query(query): Query<UpcomingQuery>) -> Result<Json<Page<Upcoming>>> {
    Ok(Json(Page::whole(query.items(&caller).await?)))
}
