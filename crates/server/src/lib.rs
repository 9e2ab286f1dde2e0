//! HTTP: the REST API and the web console. Handlers translate and authorise; the rules are in `administration`.

mod api;
mod caller;
mod console;
mod decision_kinds;
mod edge;
mod etag;
mod extract;
mod histories;
mod limits;
mod listing;
mod middleware;
mod problem;
mod provider;
mod public;
mod respond;
mod sheet;

use std::{io, net::SocketAddr, num::NonZeroU32, sync::Arc, time::Duration};

use administration::{Administration, Service};
use axum::{
    Router,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, StatusCode, Uri},
    response::{IntoResponse, Response},
    serve::ListenerExt,
};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use record::Hash;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use utoipa_swagger_ui::SwaggerUi;

pub use self::api::{openapi, people::INVITATION};
use self::problem::Problem;

/// How long requests in flight get to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// For each token. A burst may use one second's worth at once.
    pub requests_per_second: NonZeroU32,
}

#[derive(Clone)]
struct App(Arc<Shared>);

struct Shared {
    service: Service,
    limiter: DefaultKeyedRateLimiter<Hash>,
    latest_levels: api::LatestLevels,
    bytes_in_flight: limits::BytesInFlight,
    shield: public::Shield,
    relying_party: provider::RelyingParty,
    /// Ends the streams, which would otherwise hold a shutdown up.
    stopping: CancellationToken,
}

impl App {
    fn administration(&self) -> &Administration {
        self.0.service.administration()
    }
}

/// Serves until `stop` completes, and then lets requests in flight finish.
pub async fn serve(
    listener: TcpListener,
    service: Service,
    config: Config,
    stop: impl Future<Output = ()>,
) -> io::Result<()> {
    let (stopping, limiter) =
        (CancellationToken::new(), RateLimiter::keyed(Quota::per_second(config.requests_per_second)));
    let app = App(Arc::new(Shared {
        service,
        limiter,
        latest_levels: Default::default(),
        bytes_in_flight: Default::default(),
        shield: Default::default(),
        relying_party: Default::default(),
        stopping: stopping.clone(),
    }));
    let listener = listener.tap_io(|connection| _ = connection.set_nodelay(true));
    let routes = edge::with_cors(router(app.clone()), app.administration().surroundings());
    let routes = routes.into_make_service_with_connect_info::<SocketAddr>();
    let server = axum::serve(listener, routes).with_graceful_shutdown(stopping.clone().cancelled_owned());
    let deadline = async {
        stop.await;
        stopping.cancel();
        tokio::time::sleep(DRAIN).await;
    };
    tokio::select! {
        served = server => served,
        () = deadline => Ok(()),
    }
}

fn router(app: App) -> Router {
    api::install_metrics();
    let description = format!("{}/openapi.json", app.administration().surroundings().base_path());
    let documentation =
        SwaggerUi::new("/docs").config(utoipa_swagger_ui::Config::from(description).validator_url("none"));
    api::router(app.clone())
        .merge(console::router(app.clone()))
        .merge(documentation)
        .fallback(unknown_address)
        .method_not_allowed_fallback(wrong_method)
        .layer(DefaultBodyLimit::max(limits::MOST_UPLOAD_BYTES))
        .layer(axum::middleware::from_fn_with_state(app.clone(), middleware::around))
        .layer(axum::middleware::map_response_with_state(app.clone(), edge::under_base_path))
        .layer(edge::compression())
        .with_state(app)
}

async fn unknown_address(State(app): State<App>, headers: HeaderMap, uri: Uri) -> Response {
    if is_from_a_browser(&headers, &uri) {
        return console::dead_end(&app, &headers, Problem::not_found("there is no page at this address")).await;
    }
    Problem::not_found("there is nothing at this address; /docs lists the routes").into_response()
}

async fn wrong_method(State(app): State<App>, headers: HeaderMap, uri: Uri) -> Response {
    let problem = |cause| Problem::new(StatusCode::METHOD_NOT_ALLOWED, cause);
    if is_from_a_browser(&headers, &uri) {
        return console::dead_end(&app, &headers, problem("this address is not a page, and nothing was done")).await;
    }
    problem("this address does not take that method").into_response()
}

fn is_from_a_browser(headers: &HeaderMap, uri: &Uri) -> bool {
    respond::accepts(headers, "text/html") && !uri.path().starts_with("/v1/")
}
