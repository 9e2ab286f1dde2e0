//! Routes for indices, with their definitions, methodology, holdings and selections.

use administration::queries::{Composition, IndexStatus, Moment, NextDay, Selection};
use axum::{
    Json,
    http::header,
    response::{IntoResponse, Response},
};
use chrono::NaiveDate;
use engine::{Definition, IndexId, View};
use gateway::{
    App,
    caller::Anyone,
    extract::{Date, Limit, Path, Query},
    listing::{Listing, Sort},
    problem::{Problem, Result},
    respond::Page,
};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_indices))
        .routes(routes!(get_index))
        .routes(routes!(get_definition))
        .routes(routes!(get_dependencies))
        .routes(routes!(get_methodology))
        .routes(routes!(get_next_day))
        .routes(routes!(get_holdings))
        .routes(routes!(get_selection))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct IndexPath {
    /// The index's id, RIC, ISIN or WKN, in any letter case.
    #[param(example = "ICFXPDL2")]
    pub id: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct DayPath {
    #[param(example = "ICFXPDL2")]
    pub id: String,
    pub date: Date,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Index {
    id: String,
    name: String,
    ric: String,
    isin: Option<String>,
    wkn: Option<String>,
    family: String,
    currency: String,
    start_date: NaiveDate,
    /// The leverage of a factor index. Null for other indices.
    leverage: Option<Decimal>,
    #[serde(flatten)]
    standing: IndexStatus,
}

impl Index {
    pub fn new(definition: &Definition, status: IndexStatus) -> Self {
        Self {
            id: definition.id.to_string(),
            name: definition.name.clone(),
            ric: format!(".{}", definition.id),
            isin: definition.isin.clone(),
            wkn: definition.wkn().map(str::to_owned),
            family: definition.family.clone(),
            currency: definition.currency.to_string(),
            start_date: definition.start_date,
            leverage: definition.rules().leverage(),
            standing: status,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct LimitQuery {
    /// The number of indices on a page. If you omit it, all are returned.
    #[param(value_type = Option<u32>, minimum = 1, maximum = 10000)]
    limit: Option<Limit>,
}

/// Lists the indices that you are entitled to, each with its latest level. The default order is by id.
#[utoipa::path(
    get,
    path = "/v1/indices",
    tag = "indices",
    params(Listing, LimitQuery),
    responses((status = 200, description = "The indices", body = Page<Index>))
)]
async fn list_indices(
    caller: Anyone,
    Query(listing): Query<Listing>,
    Query(LimitQuery { limit }): Query<LimitQuery>,
) -> Result<Json<Page<Index>>> {
    let listed = listing.page(&caller, Sort::Id, limit.map_or(usize::MAX, |limit| limit.0 as usize)).await?;
    Ok(Json(listed.page.map(|(definition, status)| Index::new(definition, status))))
}

/// Returns one index, with its latest level.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}",
    tag = "indices",
    params(IndexPath),
    responses((status = 200, description = "The index", body = Index))
)]
async fn get_index(caller: Anyone, Path(IndexPath { id }): Path<IndexPath>) -> Result<Json<Index>> {
    let definition = caller.index(&id)?;
    Ok(Json(Index::new(definition, caller.reader.status(definition.id).await?)))
}

#[derive(Serialize, ToSchema)]
struct Dependencies {
    /// The indices that this one is built on, in any version of its definition.
    parents: Vec<String>,
    /// The indices that are built directly on this one, as far as you are entitled to them.
    children: Vec<String>,
    /// The indices that depend on this one directly or indirectly, as far as you are entitled to them.
    descendants: Vec<String>,
}

/// Returns the indices that an index is built on, and those that are built on it.
#[utoipa::path(get, path = "/v1/indices/{id}/dependencies", tag = "indices", params(IndexPath),
    responses((status = 200, description = "The related indices", body = Dependencies)))]
async fn get_dependencies(caller: Anyone, Path(IndexPath { id }): Path<IndexPath>) -> Result<Json<Dependencies>> {
    let (definition, state) = (caller.index(&id)?, caller.state());
    let visible =
        |indices: &[IndexId]| indices.iter().map(IndexId::to_string).filter(|id| caller.index(id).is_ok()).collect();
    Ok(Json(Dependencies {
        parents: state.view().parents_named_in(definition).iter().map(IndexId::to_string).collect(),
        children: visible(state.graph().children(definition.id)),
        descendants: visible(&state.graph().descendants(definition.id)),
    }))
}

/// Returns the pages of the methodology manual that apply to an index, the most specific first.
#[utoipa::path(
    get,
    path = "/v1/indices/{id}/methodology",
    tag = "indices",
    params(IndexPath),
    responses(
        (status = 200, description = "The pages, as one Markdown text", body = String, content_type = "text/markdown")
    )
)]
async fn get_methodology(caller: Anyone, Path(IndexPath { id }): Path<IndexPath>) -> Result<Response> {
    Ok(methodology(caller.index(&id)?, caller.state().view()))
}

pub(super) fn methodology(index: &Definition, view: View<'_>) -> Response {
    let texts = Vec::from_iter(audit::methodology::chapters(index, view).into_iter().map(|(_, text)| text));
    ([(header::CONTENT_TYPE, "text/markdown; charset=utf-8")], texts.join("\n")).into_response()
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct OnQuery {
    /// Returns the definition in force on this day, with its dated versions applied.
    /// If you omit it, the definition is returned as written.
    on: Option<Date>,
}

#[derive(Serialize, ToSchema)]
struct DefinitionResponse {
    /// The log position of the event that set the definition.
    position: u64,
    /// The definition, with the same fields as a definition file.
    #[schema(value_type = Object)]
    definition: Definition,
}

/// Returns an index's definition, with its dated versions.
#[utoipa::path(get, path = "/v1/indices/{id}/definition", tag = "indices", params(IndexPath, OnQuery),
    responses((status = 200, description = "The definition", body = DefinitionResponse)))]
async fn get_definition(
    caller: Anyone,
    Path(IndexPath { id }): Path<IndexPath>,
    Query(OnQuery { on }): Query<OnQuery>,
) -> Result<Json<DefinitionResponse>> {
    let known = caller.state().view().definition(caller.index(&id)?.id).map_err(Problem::not_found)?;
    Ok(Json(DefinitionResponse {
        position: known.position,
        definition: on.map_or_else(|| known.value.clone(), |on| known.value.on(on.0)),
    }))
}

/// Returns the base, reference price and barrier with which a factor index starts the next calculation day.
#[utoipa::path(get, path = "/v1/indices/{id}/next-day/{date}", tag = "indices", params(DayPath),
    responses((status = 200, description = "The parameters for the day after `date`", body = NextDay)))]
async fn get_next_day(caller: Anyone, Path(DayPath { id, date }): Path<DayPath>) -> Result<Json<NextDay>> {
    let next_day = caller.reader.next_day(caller.index(&id)?, date.0).await?;
    next_day.map(Json).ok_or_else(|| Problem::not_found("that day is not over, or no factor index runs on after it"))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct MomentQuery {
    at: Option<Moment>,
}

/// Returns the holdings, weights and exchange rates of an index's members.
#[utoipa::path(get, path = "/v1/indices/{id}/holdings/{date}", tag = "indices", params(DayPath, MomentQuery),
    responses((status = 200, description = "The members", body = Composition)))]
async fn get_holdings(
    caller: Anyone,
    Path(DayPath { id, date }): Path<DayPath>,
    Query(MomentQuery { at }): Query<MomentQuery>,
) -> Result<Json<Composition>> {
    Ok(Json(caller.reader.composition(caller.index(&id)?, date.0, at.unwrap_or_default()).await?))
}

/// Returns an index's latest selection on or before a date, with the reason why each candidate is in or out.
#[utoipa::path(get, path = "/v1/indices/{id}/selection/{date}", tag = "indices", params(DayPath),
    responses((status = 200, description = "The selection", body = Selection)))]
async fn get_selection(caller: Anyone, Path(DayPath { id, date }): Path<DayPath>) -> Result<Json<Selection>> {
    let definition = caller.index(&id)?;
    let latest = caller.reader.selection(definition, date.0).await?;
    latest.map(Json).ok_or_else(|| Problem::not_found(format!("{} has had no selection by {}", definition.id, date.0)))
}
