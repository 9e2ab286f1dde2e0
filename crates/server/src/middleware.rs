//! What every request gets: a time limit, a log line, and the standard headers.

use std::time::{Duration, Instant};

use axum::{
    extract::{Request, State},
    http::{HeaderValue, Method, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

use crate::{App, caller::POSITION, problem::Problem};

/// Until the response begins. Writes get longer, since an approval can restate years.
const READ_LIMIT: Duration = Duration::from_secs(60);
const WRITE_LIMIT: Duration = Duration::from_secs(600);

pub async fn around(State(app): State<App>, request: Request, next: Next) -> Response {
    // Neither the query nor any header is logged, so no token can be.
    let (started, method, uri) = (Instant::now(), request.method().clone(), request.uri().clone());
    let limit = if method == Method::GET { READ_LIMIT } else { WRITE_LIMIT };
    let answered = tokio::time::timeout(limit, next.run(request)).await;
    let mut response = answered.unwrap_or_else(|_| Problem::unavailable("the request took too long").into_response());
    let (path, status, milliseconds) = (uri.path(), response.status().as_u16(), started.elapsed().as_millis());
    if status >= 400 || (method != Method::GET && path != "/v1/market-data") {
        tracing::info!(%method, path, status, milliseconds, "request");
    } else {
        tracing::debug!(%method, path, status, milliseconds, "request");
    }
    let headers = response.headers_mut();
    headers.insert(POSITION, app.administration().position().into());
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}
