//! Listening, and admitting requests.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::failure;
use super::frame::Frame;
use super::health::{AskOwnHost, Watcher};
use super::query::Query;
use super::routes::Served;
use crate::format::random_bytes;
use crate::repo::LongLived;

/// A store is given minutes to answer, which is too long for a blank page.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cache-control", "no-store"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
];

pub struct Server {
    pub url: String,
    runtime: tokio::runtime::Runtime,
    /// Outlives the tasks: a remote store has a runtime of its own, which no task may drop.
    _repo: Arc<LongLived>,
}

impl Server {
    pub fn start(repo: Arc<LongLived>, port: u16, ask_own_host: AskOwnHost) -> Result<Server> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let listener = listener.with_context(|| format!("cannot listen on port {port}; choose another with --port"))?;
        listener.set_nonblocking(true)?;
        let token = hex::encode(random_bytes::<16>()?);
        let url = format!("http://{}/?token={token}", listener.local_addr()?);
        let first = repo.current()?;
        let program = ask_own_host().program;
        let frame = Frame { token, location: first.location(), is_encrypted: first.is_encrypted(), program };
        let watcher = Watcher::new(ask_own_host);
        // The first run of each may take a while, and no page should wait for it.
        first.stats(None)?;
        first.keep_listings_in_memory()?;
        watcher.fresh(&first)?;
        let served = Served { repo: repo.clone(), storage: first.storage.clone(), frame, watcher };

        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(32)
            .enable_all()
            .build()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let router = axum::Router::new().fallback(answer).with_state(Arc::new(served));
        runtime.spawn(axum::serve(listener, router).into_future());
        Ok(Server { url, runtime, _repo: repo })
    }

    pub fn stop(self) {
        self.runtime.shutdown_timeout(Duration::from_secs(1));
    }
}

/// Another name means that some site has pointed its own at this address. Any port will do, for ssh tunnels.
fn is_loopback(host: &HeaderValue) -> bool {
    let host = host.to_str().unwrap_or_default();
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    ["127.0.0.1", "localhost", "[::1]"].contains(&name)
}

async fn answer(State(served): State<Arc<Served>>, request: Request) -> Response {
    let query = Query::parse(request.uri().path(), request.uri().query().unwrap_or_default());
    // These hashes compare in constant time.
    let has_token = blake3::hash(query.bytes("token")) == blake3::hash(served.frame.token.as_bytes());
    let mut response = if !request.headers().get(header::HOST).is_some_and(is_loopback) {
        (StatusCode::FORBIDDEN, "This page answers only at 127.0.0.1.\n").into_response()
    } else if !has_token {
        (StatusCode::FORBIDDEN, "Open the whole address that `cdcbak serve` printed, with its token.\n").into_response()
    } else if ![Method::GET, Method::HEAD].contains(request.method()) {
        (StatusCode::METHOD_NOT_ALLOWED, "This page is read-only.\n").into_response()
    } else if query.route == "/style.css" {
        ([(header::CONTENT_TYPE, "text/css")], include_str!("style.css")).into_response()
    } else {
        page_unless_store_is_silent(served, query).await
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// The work goes on after the page has given up on it, so that a reload finds it done.
async fn page_unless_store_is_silent(served: Arc<Served>, query: Query) -> Response {
    let (for_work, query_for_work) = (served.clone(), query.clone());
    let mut work = tokio::task::spawn_blocking(move || for_work.answer(&query_for_work));
    loop {
        if let Ok(response) = tokio::time::timeout(CHECK_INTERVAL, &mut work).await {
            return response.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response());
        }
        let silence = served.storage.files.silence();
        if silence >= LONGEST_SILENCE {
            return failure::of_silence(&served.frame, &query, silence);
        }
    }
}
