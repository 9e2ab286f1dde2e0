//! Routes for an index's history of levels and events, and for the revisions and explanation of a level.

use administration::queries::{IndexEvent, Level, LevelAt, Range, Reader, TickLevel};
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
    etag::IfNoneMatch,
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
    period::{AsFile, Bounds, OptionalPaging, Paging, Period},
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
struct AsKnownAtQuery {
    /// Returns the history as it was known at this time, without later levels and restatements.
    as_known_at: Option<Instant>,
}

/// A request for a history of an index that the caller is entitled to.
struct HistoryRequest {
    reader: Reader,
    index: IndexId,
    period: Period,
    range: Range,
    format: Option<FileFormat>,
    if_none_match: IfNoneMatch,
}

impl FromRequestParts<App> for HistoryRequest {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let caller = Anyone::from_request_parts(parts, app).await?;
        let Path(IndexPath { id }) = Path::from_request_parts(parts, app).await?;
        let period = Period::from_request_parts(parts, app).await?;
        let Query(AsKnownAtQuery { as_known_at }) = Query::from_request_parts(parts, app).await?;
        let AsFile { format } = AsFile::from_request_parts(parts, app).await?;
        let definition = caller.index(&id)?;
        let range = period.range(|day| Range::days(definition, Some(day), Some(day)))?;
        let range = Range { as_known_at: as_known_at.map(|known| known.0), ..range };
        Ok(Self {
            index: definition.id,
            reader: caller.reader,
            period,
            range,
            format,
            if_none_match: IfNoneMatch::of(&parts.headers),
        })
    }
}

impl HistoryRequest {
    async fn levels(self, history: LevelHistory) -> Result<Response> {
        let Self { mut reader, index, period, range, format, if_none_match } = self;
        let version = reader.version_of(index, history.series()).await?;
        let whole = async {
            if let Some(format) = format {
                return history.sheet(reader, index, range).respond(format).await;
            }
            let levels = reader.levels(index, history.series(), range).await?;
            Ok(Json(period.page(levels, |level| (level.time, level.published_by))).into_response())
        };
        if_none_match.answer(version, format, whole).await
    }

    async fn events(self) -> Result<Response> {
        let Self { mut reader, index, period, range, format, if_none_match } = self;
        let version = reader.version_of(index, &[]).await?;
        let whole = async {
            if let Some(format) = format {
                return histories::events(&reader, index, range).await?.respond(format).await;
            }
            let events = reader.events(index, range).await?;
            Ok(Json(period.page(events, |event| (event.time, event.position))).into_response())
        };
        if_none_match.answer(version, format, whole).await
    }
}

/// Lists an index's closes, oldest first.
///
/// A CSV or Excel file covers the whole period, and has the columns `index,date,level,status`.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/closes",
    tag = "levels",
    params(IndexPath, Bounds, AsKnownAtQuery, Paging, AsFile),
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

/// Lists an index's published intraday levels.
///
/// A level is published at each restrike and, once the index is launched, at its regular cadence.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/levels",
    tag = "levels",
    params(IndexPath, Bounds, AsKnownAtQuery, Paging, AsFile),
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

/// Lists the closes of the rolling futures strategy that a futures index applies its leverage to.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/strategy",
    tag = "levels",
    params(IndexPath, Bounds, AsKnownAtQuery, Paging, AsFile),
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

/// Lists an index's level at each tick of one UTC day.
///
/// These levels are calculated on request, so they are also available for back-filled history.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/ticks/{date}",
    tag = "levels",
    params(DayPath, OptionalPaging, AsFile),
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
async fn list_tick_levels(
    caller: Anyone,
    Path(DayPath { id, date }): Path<DayPath>,
    Query(paging): Query<OptionalPaging>,
    file: AsFile,
) -> Result<Response> {
    let index = caller.index(&id)?.id;
    match (file.format, paging.given()) {
        (Some(format), _) => histories::tick_levels(&caller.reader, index, date.0).await?.respond(format).await,
        (None, None) => Ok(Json(Page::whole(caller.reader.tick_levels(index, date.0).await?)).into_response()),
        (None, Some(paging)) => {
            let limit = paging.items_to_fetch() as usize;
            let levels = caller.reader.page_of_tick_levels(index, date.0, paging.after(), limit).await?;
            let page = paging.page(levels, |(position, level)| (level.time, *position));
            Ok(Json(page.map(|(_, level)| level)).into_response())
        }
    }
}

/// Lists an index's events, such as restrikes, splits, rolls, corporate actions and rebalances, oldest first.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/events",
    tag = "levels",
    params(IndexPath, Bounds, AsKnownAtQuery, Paging, AsFile),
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
    /// The time at which this revision was replaced or withdrawn.
    superseded_at: Option<DateTime<Utc>>,
}

async fn revisions(caller: &Anyone, id: &str, which: LevelAt) -> Result<Json<Page<Revision>>> {
    let levels = caller.reader.revisions(caller.index(id)?, which).await?;
    if levels.is_empty() {
        return Err(Problem::not_found("no such level has been published"));
    }
    Ok(Json(Page::whole(
        levels.into_iter().map(|level| Revision { superseded_at: level.superseded_at, level }).collect(),
    )))
}

/// Lists every revision of a close, each with the decision that caused it.
#[utoipa::path(get, path = "/v1/indices/{id}/closes/{date}/revisions", tag = "levels", params(DayPath),
    responses((status = 200, description = "The revisions, oldest first", body = Page<Revision>)))]
async fn list_close_revisions(
    caller: Anyone,
    Path(DayPath { id, date }): Path<DayPath>,
) -> Result<Json<Page<Revision>>> {
    revisions(&caller, &id, LevelAt::Close(date.0)).await
}

/// Lists every revision of an intraday level, each with the decision that caused it.
#[utoipa::path(get, path = "/v1/indices/{id}/levels/{time}/revisions", tag = "levels", params(TimePath),
    responses((status = 200, description = "The revisions, oldest first", body = Page<Revision>)))]
async fn list_level_revisions(
    caller: Anyone,
    Path(TimePath { id, time }): Path<TimePath>,
) -> Result<Json<Page<Revision>>> {
    revisions(&caller, &id, LevelAt::Intraday(time.0)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RevisionQuery {
    /// The revision to explain. Defaults to the one in force.
    revision: Option<u32>,
    as_known_at: Option<Instant>,
}

async fn explain(caller: &Anyone, id: &str, which: LevelAt, query: RevisionQuery) -> Result<Json<Explanation>> {
    let as_known_at = query.as_known_at.map(|known| known.0);
    let mut explanation = caller.reader.explain(caller.index(id)?, which, query.revision, as_known_at).await?;
    for parent in explanation.parents.iter_mut().filter(|parent| caller.index(&parent.index).is_ok()) {
        parent.explanation = Some(format!("/v1{}/explanation{}", parent.path(), parent.query()));
    }
    Ok(Json(explanation))
}

/// Explains how a close was calculated: its formula, terms, inputs, decisions and versions.
#[utoipa::path(get, path = "/v1/indices/{id}/closes/{date}/explanation", tag = "levels", params(DayPath, RevisionQuery),
    responses((status = 200, description = "The explanation", body = Explanation)))]
async fn explain_close(
    caller: Anyone,
    Path(DayPath { id, date }): Path<DayPath>,
    Query(query): Query<RevisionQuery>,
) -> Result<Json<Explanation>> {
    explain(&caller, &id, LevelAt::Close(date.0), query).await
}

/// Explains how an intraday level was calculated.
///
/// The level is the one published for that time. If there is none, it is the level at the tick with that timestamp.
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
    explain(&caller, &id, LevelAt::Intraday(time.0), query).await
}
