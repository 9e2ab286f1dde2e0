//! The route that streams levels and notices as Server-Sent Events.

use std::{convert::Infallible, sync::Arc, time::Duration};

use administration::{Snapshot, queries::Message};
use axum::{
    Extension,
    body::{Body, Bytes},
    extract::State,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use engine::{IndexId, Position};
use futures_util::Stream;
use gateway::{
    App,
    caller::Anyone,
    extract::Query,
    problem::{Problem, Result},
};
use record::Hash;
use serde::Deserialize;
use tokio::time::{Instant, timeout};
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::relay::{Mode, Relay};

/// How often an idle stream checks that its token is still valid.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);
/// How often an idle stream sends a comment, because proxies close a response that stays silent.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(15);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(stream)).layer(Extension(Arc::<Relay>::default()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StreamQuery {
    /// Streams only this index. Defaults to all indices that you are entitled to.
    index: Option<String>,
    /// The log position to start after. `Last-Event-ID` takes precedence. With neither, the stream starts now.
    since: Option<u64>,
    /// Whether to send only levels that are published live. If so, a restatement is sent as one `restatement` message,
    /// however many levels it changes.
    current: Option<bool>,
}

/// Streams levels and notices as Server-Sent Events.
///
/// The events are named `level`, `restrike` and `notice`. With `current`, there are also `restatement` events. Each
/// event's id is a position in the log, so you can resume without a gap.
#[utoipa::path(
    get,
    path = "/v1/stream",
    tag = "feeds",
    params(StreamQuery, ("Last-Event-ID" = Option<u64>, Header, nullable = false)),
    responses(
        (
            status = 200,
            description = "An endless stream. The schema describes each event's `data`",
            body = Message,
            content_type = "text/event-stream"
        )
    )
)]
async fn stream(
    State(app): State<App>,
    Extension(relay): Extension<Arc<Relay>>,
    caller: Anyone,
    Query(query): Query<StreamQuery>,
    headers: HeaderMap,
) -> Result<Response> {
    let last_id =
        headers.get("last-event-id").map(|value| value.to_str().ok().and_then(|text| text.parse::<Position>().ok()));
    let last_id = last_id
        .map(|id| id.ok_or_else(|| Problem::bad_request("Last-Event-ID must be the id of an earlier message")))
        .transpose()?;
    let after = last_id.or(query.since).unwrap_or(caller.reader.head);
    if after > caller.reader.head {
        return Err(Problem::beyond_the_log(caller.reader.head));
    }
    let listener = Listener {
        app,
        relay,
        token: caller.principal.token,
        only: query.index.map(|name| caller.index(&name).map(|index| index.id)).transpose()?,
        mode: if query.current == Some(true) { Mode::Current } else { Mode::Everything },
        generation: caller.reader.generation,
        after,
        has_caught_up: false,
    };
    let headers = [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-cache")];
    Ok((headers, Body::from_stream(listener.into_stream())).into_response())
}

/// One client of the stream. Each listener pulls messages at its own pace, so nothing is buffered for a slow one.
struct Listener {
    app: App,
    relay: Arc<Relay>,
    token: Hash,
    only: Option<IndexId>,
    mode: Mode,
    generation: u32,
    after: Position,
    /// Whether the listener has reached the end of the log, and so can use the pages that all listeners share.
    has_caught_up: bool,
}

impl Listener {
    fn into_stream(mut self) -> impl Stream<Item = std::result::Result<Bytes, Infallible>> {
        async_stream::stream! {
            yield Ok(format!("id: {}\nretry: {}\n\n", self.after, RECHECK_INTERVAL.as_millis()).into());
            let mut sent_at = Instant::now();
            while let Some(mut chunks) = self.next_chunks().await {
                if chunks.is_empty() && sent_at.elapsed() > KEEP_ALIVE_INTERVAL {
                    chunks.push(Bytes::from_static(b":\n\n"));
                }
                for chunk in chunks {
                    sent_at = Instant::now();
                    yield Ok(chunk);
                }
            }
        }
    }

    /// Returns the next encoded messages, which may be none after a wait. `None` ends the stream.
    async fn next_chunks(&mut self) -> Option<Vec<Bytes>> {
        let snapshot = self.snapshot()?;
        if snapshot.news <= self.after {
            self.has_caught_up = true;
            let mut snapshots = self.app.administration().subscribe();
            drop(timeout(RECHECK_INTERVAL, snapshots.wait_for(|newer| newer.news > self.after)).await);
            return Some(Vec::new());
        }
        if self.has_caught_up
            && !self.is_behind_unwanted_runs(&snapshot)
            && let Some(chunks) = self.shared_chunks().await
        {
            return Some(chunks);
        }
        self.direct_chunks().await
    }

    /// Returns the current snapshot, or `None` if the stream must end: the server is stopping, the token is no longer
    /// valid, or the log has lost events, which makes this listener's position meaningless.
    fn snapshot(&self) -> Option<Snapshot> {
        let snapshot = self.app.administration().snapshot();
        let goes_on = !self.app.stopping().is_cancelled()
            && snapshot.generation == self.generation
            && snapshot.state.authenticate(self.token, self.app.administration().now()).is_some();
        goes_on.then_some(snapshot)
    }

    async fn shared_chunks(&mut self) -> Option<Vec<Bytes>> {
        let page = self.relay.shared_page(self.app.administration(), self.mode, self.after).await?;
        // Entitlements are read after the page, so that they are at least as recent as its messages.
        let state = self.snapshot()?.state;
        let now = self.app.administration().now();
        let entitled = state.entitled(state.authenticate(self.token, now)?, now);
        let chunks = page.chunks(self.after, |index, family| self.wants(index) && entitled.covers(index, family))?;
        self.after = page.through;
        Some(chunks)
    }

    async fn direct_chunks(&mut self) -> Option<Vec<Bytes>> {
        let _permit = self.relay.direct_read_permit().await;
        let snapshot = self.snapshot()?;
        let now = self.app.administration().now();
        let visible = snapshot.state.visible_to(snapshot.state.authenticate(self.token, now)?, now);
        let indices = Vec::from_iter(visible.map(|index| index.id).filter(|&index| self.wants(index)));
        let reader = self.app.administration().read(snapshot, 0);
        let page = self.mode.read(&reader, &indices, self.after).await.ok()?;
        let chunks = page.chunks(self.after, |_, _| true);
        self.after = page.through;
        self.has_caught_up = page.through >= reader.head;
        chunks
    }

    /// Whether a job, such as a restatement, has published levels ahead that the listener will not get. Its own query
    /// skips them, whereas the shared pages would hold up its live levels until they had all been read.
    fn is_behind_unwanted_runs(&self, Snapshot { state, .. }: &Snapshot) -> bool {
        if state.ledger_state().last_publication <= self.after {
            return false;
        }
        let now = self.app.administration().now();
        let Some(principal) = state.authenticate(self.token, now) else { return false };
        let entitled = state.entitled(principal, now);
        let is_ahead =
            |index| state.ledger_state().current_run(index).is_some_and(|run| run.published.position > self.after);
        let mut with_runs = state.view().definitions().filter(|index| is_ahead(index.id));
        with_runs.any(|index| !(self.wants(index.id) && entitled.covers(index.id, &index.family)))
    }

    fn wants(&self, index: IndexId) -> bool {
        self.only.is_none_or(|only| only == index)
    }
}
