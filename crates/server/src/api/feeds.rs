//! What licensees' systems follow: the stream, notices and corrections.

use std::{io, iter, time::Duration};

use administration::queries::{Changes, Correction, Message, Notice};
use axum::{
    Json,
    body::Body,
    extract::State,
    http::{HeaderMap, header},
    response::{
        IntoResponse, Response,
        sse::{Event, KeepAlive, Sse},
    },
};
use engine::{Position, Series};
use futures_util::Stream;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    App,
    caller::Anyone,
    extract::{Limit, Query},
    problem::{Problem, Result},
    respond::Page,
};

const STREAM_PAGE: u32 = 500;
/// An idle stream still notices that its token has expired.
const RECHECK_EVERY: Duration = Duration::from_secs(1);
const CORRECTIONS_A_PAGE: u32 = 100;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(stream)).routes(routes!(list_notices)).routes(routes!(list_corrections))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StreamQuery {
    /// One index, rather than all that you are entitled to.
    index: Option<String>,
    /// Begin after this position. `Last-Event-ID` takes precedence; with neither, the stream begins now.
    since: Option<u64>,
    /// Send only levels that are published live. A restatement is then one `restatement` message, however much it changes.
    current: Option<bool>,
}

/// Server-Sent Events named `level`, `restrike` and `notice`, and with `current`, `restatement`. An id is a position in the log, so resuming leaves no gap.
#[utoipa::path(get, path = "/v1/stream", tag = "feeds", params(StreamQuery, ("Last-Event-ID" = Option<u64>, Header, nullable = false)),
    responses((status = 200, description = "An endless stream. The schema is that of each `data`", body = Message, content_type = "text/event-stream")))]
async fn stream(
    State(app): State<App>,
    caller: Anyone,
    Query(query): Query<StreamQuery>,
    headers: HeaderMap,
) -> Result<Response> {
    let last_id =
        headers.get("last-event-id").map(|value| value.to_str().ok().and_then(|text| text.parse::<Position>().ok()));
    let last_id = last_id
        .map(|id| id.ok_or_else(|| Problem::bad_request("Last-Event-ID must be the id of an earlier message")))
        .transpose()?;
    let mut after = last_id.or(query.since).unwrap_or(caller.reader.head);
    if after > caller.reader.head {
        return Err(Problem::beyond_the_log(caller.reader.head));
    }
    let (only, token) =
        (query.index.map(|name| caller.index(&name).map(|index| index.id)).transpose()?, caller.principal.token);
    let (generation, is_current_only) = (caller.reader.generation, query.current == Some(true));
    // Each reader pulls from the log at its own pace, so nothing is buffered for a slow one.
    let events = async_stream::stream! {
        let (administration, mut snapshots) = (app.administration(), app.administration().subscribe());
        yield Ok(Event::default().id(after.to_string()).retry(RECHECK_EVERY));
        while !app.0.stopping.is_cancelled() {
            let (snapshot, now) = (administration.snapshot(), administration.now());
            let Some(principal) = snapshot.state.authenticate(token, now) else { break };
            // The log has lost events, so this reader's position means nothing any more.
            if snapshot.generation != generation {
                break;
            }
            if snapshot.news <= after {
                drop(tokio::time::timeout(RECHECK_EVERY, snapshots.wait_for(|newer| newer.news > after)).await);
                continue;
            }
            let indices = Vec::from_iter(snapshot.state.visible_to(principal, now).map(|index| index.id).filter(|id| only.is_none_or(|only| only == *id)));
            let reader = administration.read(snapshot, 0);
            let page = match is_current_only {
                true => reader.current_messages(&indices, after, STREAM_PAGE).await,
                false => reader.messages(&indices, after, STREAM_PAGE).await,
            };
            let Ok((messages, searched)) = page else { break };
            after = searched;
            for message in messages {
                let name = match &message {
                    Message::Level(_) => "level",
                    Message::Notice(notice) if notice.kind == "restrike" => "restrike",
                    Message::Notice(_) => "notice",
                    Message::Restatement(_) => "restatement",
                };
                yield Event::default().id(message.position().to_string()).event(name).json_data(message);
            }
        }
    };
    Ok(Sse::new(events).keep_alive(KeepAlive::default()).into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct NoticeQuery {
    index: Option<String>,
    cursor: Option<u64>,
    #[serde(default)]
    #[param(value_type = Option<u32>, minimum = 1, maximum = 10000)]
    limit: Limit,
}

/// Notices of decisions, restrikes, splits, rebalances, restatements and cessations, newest first.
#[utoipa::path(get, path = "/v1/notices", tag = "feeds", params(NoticeQuery), responses((status = 200, description = "The notices", body = Page<Notice>)))]
async fn list_notices(caller: Anyone, Query(query): Query<NoticeQuery>) -> Result<Json<Page<Notice>>> {
    let notices =
        caller.reader.notices(&caller.index_or_all(query.index.as_deref())?, query.cursor, query.limit.0 + 1).await?;
    Ok(Json(Page::new(notices, query.limit.0, |notice| notice.position.to_string())))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct CorrectionQuery {
    /// A position: 0, or the `next_since` of your last call.
    since: Option<u64>,
    index: Option<String>,
    /// List intraday levels as well as closes. There is then one restatement to a page.
    intraday: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct Corrections {
    items: Vec<Correction>,
    /// Where to carry on. You are up to date when `items` is empty.
    next_since: u64,
}

/// Restatements since a position, oldest first, with each close that changed, appeared or was withdrawn.
#[utoipa::path(get, path = "/v1/corrections", tag = "feeds", params(CorrectionQuery), responses((status = 200, description = "The corrections", body = Corrections)))]
async fn list_corrections(caller: Anyone, Query(query): Query<CorrectionQuery>) -> Result<Response> {
    let (series, limit): (&[Series], _) = match query.intraday {
        Some(true) => (&[Series::Close, Series::Intraday, Series::Restrike], 1),
        _ => (&[Series::Close], CORRECTIONS_A_PAGE),
    };
    let since = query.since.unwrap_or_default();
    let items = caller.reader.corrections_in_parts(&caller.index_or_all(query.index.as_deref())?, series, since, limit);
    let next_since = items.last().map_or(since, |(last, _)| last.position);
    let body = Body::from_stream(corrections_as_json(items, next_since));
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

/// Writes [`Corrections`] as their changes are fetched.
fn corrections_as_json(
    items: Vec<(Correction, Changes)>,
    next_since: Position,
) -> impl Stream<Item = administration::Result<String>> {
    let separators = || iter::once("").chain(iter::repeat(","));
    async_stream::try_stream! {
        yield r#"{"items":["#.to_owned();
        for ((correction, mut changes), separator) in items.into_iter().zip(separators()) {
            // Its last field is the empty list of changes, which is left open.
            let heading = serde_json::to_string(&correction).map_err(io::Error::from)?;
            yield format!("{separator}{}", heading.trim_end_matches("]}"));
            let mut separators = separators();
            while let Some(part) = changes.next_part().await? {
                let mut json = String::new();
                for (change, separator) in part.iter().zip(&mut separators) {
                    json += separator;
                    json += &serde_json::to_string(change).map_err(io::Error::from)?;
                }
                yield json;
            }
            yield "]}".to_owned();
        }
        yield format!(r#"],"next_since":{next_since}}}"#);
    }
}
