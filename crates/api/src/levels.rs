//! The history of levels and events, their revisions and their explanations.

use administration::queries::{IndexEvent, Level, Range, Reader, TickLevel, Which};
use audit::explanation::Explanation;
use axum::{
    Json,
    extract::FromRequestParts,
    http::request::Parts,
    response::{IntoResponse, Response},
};
use chrono::{DateTime, Utc};
use engine::IndexId;
use gateway::{
    App,
    caller::Anyone,
    etag::Held,
    extract::{Instant, Path, Query},
    histories::{self, LevelHistory},
    problem::{Problem, Result},
    respond::Page,
    sheet::FileFormat,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{
    indices::{DayPath, IndexPath},
    period::{AsFile, Bounds, Paging, Period},
};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_closes))
        .routes(routes!(list_levels))
        .routes(routes!(list_strategy_levels))
        .routes(routes!(list_tick_levels))
        .routes(routes!(list_events))
        .routes(routes!(list_close_revisions))
        .routes(routes!(list_level_revisions))
        .routes(routes!(explain_close))
        .routes(routes!(explain_level))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Hindsight {
    /// The series as it stood at this moment.
    as_known_at: Option<Instant>,
}

/// A request for a history of an index that the caller is entitled to.
struct HistoryRequest {
    reader: Reader,
    index: IndexId,
    period: Period,
    range: Range,
    format: Option<FileFormat>,
    held: Held,
}

impl FromRequestParts<App> for HistoryRequest {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let caller = Anyone::from_request_parts(parts, app).await?;
        let Path(IndexPath { id }) = Path::from_request_parts(parts, app).await?;
        let period = Period::from_request_parts(parts, app).await?;
        let Query(Hindsight { as_known_at }) = Query::from_request_parts(parts, app).await?;
        let AsFile { format } = AsFile::from_request_parts(parts, app).await?;
        let definition = caller.index(&id)?;
        let range = period.range(|day| Range::days(definition, Some(day), Some(day)))?;
        let range = Range { as_known_at: as_known_at.map(|known| known.0), ..range };
        Ok(Self { index: definition.id, reader: caller.reader, period, range, format, held: Held::of(&parts.headers) })
    }
}

impl HistoryRequest {
    async fn levels(self, history: LevelHistory) -> Result<Response> {
        let Self { mut reader, index, period, range, format, held } = self;
        let version = reader.version_of(index, history.series()).await?;
        let whole = async {
            if let Some(format) = format {
                return history.sheet(reader, index, range).respond(format).await;
            }
            let levels = reader.levels(index, history.series(), range).await?;
            Ok(Json(period.page(levels, |level| (level.time, level.published_by))).into_response())
        };
        held.answer(version, format, whole).await
    }

    async fn events(self) -> Result<Response> {
        let Self { mut reader, index, period, range, format, held } = self;
        let version = reader.version_of(index, &[]).await?;
        let whole = async {
            if let Some(format) = format {
                return histories::events(&reader, index, range).await?.respond(format).await;
            }
            let events = reader.events(index, range).await?;
            Ok(Json(period.page(events, |event| (event.time, event.position))).into_response())
        };
        held.answer(version, format, whole).await
    }
}

/// Closes, oldest first. As a file, the whole period as `index,date,level,status`.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/closes",
    tag = "levels",
    params(IndexPath, Bounds, Hindsight, Paging, AsFile),
    responses(
        (
            status = 200,
            description = "The closes",
            content(
                (Page<Level> = "application/json"),
                (String = "text/csv"),
                ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
            )
        )
    )
)]
async fn list_closes(request: HistoryRequest) -> Result<Response> {
    request.levels(LevelHistory::Closes).await
}

/// The intraday levels that were published: at the cadence while launched, and at each restrike.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/levels",
    tag = "levels",
    params(IndexPath, Bounds, Hindsight, Paging, AsFile),
    responses(
        (
            status = 200,
            description = "The levels",
            content(
                (Page<Level> = "application/json"),
                (String = "text/csv"),
                ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
            )
        )
    )
)]
async fn list_levels(request: HistoryRequest) -> Result<Response> {
    request.levels(LevelHistory::Levels).await
}

/// The rolling futures strategy that a futures index is a multiple of, at each close.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/strategy",
    tag = "levels",
    params(IndexPath, Bounds, Hindsight, Paging, AsFile),
    responses(
        (
            status = 200,
            description = "The strategy levels",
            content(
                (Page<Level> = "application/json"),
                (String = "text/csv"),
                ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
            )
        )
    )
)]
async fn list_strategy_levels(request: HistoryRequest) -> Result<Response> {
    request.levels(LevelHistory::Strategy).await
}

/// The level at each tick of one UTC day. These are derived on request, so back-filled history has them too.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/ticks/{date}",
    tag = "levels",
    params(DayPath, AsFile),
    responses(
        (
            status = 200,
            description = "The levels",
            content(
                (Page<TickLevel> = "application/json"),
                (String = "text/csv"),
                ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
            )
        )
    )
)]
async fn list_tick_levels(caller: Anyone, Path(DayPath { id, date }): Path<DayPath>, file: AsFile) -> Result<Response> {
    let index = caller.index(&id)?.id;
    match file.format {
        Some(format) => histories::tick_levels(&caller.reader, index, date.0).await?.respond(format).await,
        None => Ok(Json(Page::whole(caller.reader.tick_levels(index, date.0).await?)).into_response()),
    }
}

/// Restrikes, splits, rolls, corporate actions, rebalances and the like, oldest first.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/events",
    tag = "levels",
    params(IndexPath, Bounds, Hindsight, Paging, AsFile),
    responses(
        (
            status = 200,
            description = "The events",
            content(
                (Page<IndexEvent> = "application/json"),
                (String = "text/csv"),
                ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
            )
        )
    )
)]
async fn list_events(request: HistoryRequest) -> Result<Response> {
    request.events().await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct TimePath {
    #[param(example = "ICFXPDL2")]
    pub id: String,
    pub time: Instant,
}

#[derive(Serialize, ToSchema)]
struct Revision {
    #[serde(flatten)]
    level: Level,
    /// When it was replaced or withdrawn.
    superseded_at: Option<DateTime<Utc>>,
}

async fn revisions(caller: &Anyone, id: &str, which: Which) -> Result<Json<Page<Revision>>> {
    let levels = caller.reader.revisions(caller.index(id)?, which).await?;
    if levels.is_empty() {
        return Err(Problem::not_found("no such level has been published"));
    }
    Ok(Json(Page::whole(
        levels.into_iter().map(|level| Revision { superseded_at: level.superseded_at, level }).collect(),
    )))
}

/// Every revision of a close, each with the decision behind it.
#[utoipa::path(get, path = "/v1/indices/{id}/closes/{date}/revisions", tag = "levels", params(DayPath),
    responses((status = 200, description = "The revisions, oldest first", body = Page<Revision>)))]
async fn list_close_revisions(
    caller: Anyone,
    Path(DayPath { id, date }): Path<DayPath>,
) -> Result<Json<Page<Revision>>> {
    revisions(&caller, &id, Which::Close(date.0)).await
}

/// Every revision of an intraday level, each with the decision behind it.
#[utoipa::path(get, path = "/v1/indices/{id}/levels/{time}/revisions", tag = "levels", params(TimePath),
    responses((status = 200, description = "The revisions, oldest first", body = Page<Revision>)))]
async fn list_level_revisions(
    caller: Anyone,
    Path(TimePath { id, time }): Path<TimePath>,
) -> Result<Json<Page<Revision>>> {
    revisions(&caller, &id, Which::Intraday(time.0)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RevisionQuery {
    /// By default, the one in force.
    revision: Option<u32>,
    as_known_at: Option<Instant>,
}

async fn explain(caller: &Anyone, id: &str, which: Which, query: RevisionQuery) -> Result<Json<Explanation>> {
    Ok(Json(
        caller.reader.explain(caller.index(id)?, which, query.revision, query.as_known_at.map(|known| known.0)).await?,
    ))
}

/// How a close came about: formula, terms, inputs, decisions and versions.
#[utoipa::path(get, path = "/v1/indices/{id}/closes/{date}/explanation", tag = "levels", params(DayPath, RevisionQuery),
    responses((status = 200, description = "The explanation", body = Explanation)))]
async fn explain_close(
    caller: Anyone,
    Path(DayPath { id, date }): Path<DayPath>,
    Query(query): Query<RevisionQuery>,
) -> Result<Json<Explanation>> {
    explain(&caller, &id, Which::Close(date.0), query).await
}

/// How an intraday level came about: the one published for that instant, or else that of a tick stamped with it.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/levels/{time}/explanation",
    tag = "levels",
    params(TimePath, RevisionQuery),
    responses((status = 200, description = "The explanation", body = Explanation))
)]
async fn explain_level(
    caller: Anyone,
    Path(TimePath { id, time }): Path<TimePath>,
    Query(query): Query<RevisionQuery>,
) -> Result<Json<Explanation>> {
    explain(&caller, &id, Which::Intraday(time.0), query).await
}
