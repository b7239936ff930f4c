//! Listening, admitting requests, and routing them to the pages.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use anyhow::{Context, Error, Result};
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};

use super::Site;
use super::query::Query;
use crate::error::Failure;
use crate::format::random_bytes;
use crate::repo::LongLived;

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

struct Served {
    repo: Arc<LongLived>,
    token: String,
}

impl Served {
    /// If a new index cannot be had, the page tells what is wrong with the old one.
    fn site(&self) -> Site {
        Site { repo: self.repo.current().unwrap_or_else(|_| self.repo.as_it_is()), token: self.token.clone() }
    }
}

impl Server {
    pub fn start(repo: Arc<LongLived>, port: u16) -> Result<Server> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let listener = listener.with_context(|| format!("cannot listen on port {port}; choose another with --port"))?;
        listener.set_nonblocking(true)?;
        let token = hex::encode(random_bytes::<16>()?);
        let url = format!("http://{}/?token={token}", listener.local_addr()?);
        // The first run of the accounting may take a while, and no page should wait for it.
        repo.current()?.stats(None)?;

        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(32)
            .enable_all()
            .build()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let router = axum::Router::new().fallback(answer).with_state(Arc::new(Served { repo: repo.clone(), token }));
        runtime.spawn(axum::serve(listener, router).into_future());
        Ok(Server { url, runtime, _repo: repo })
    }

    pub fn stop(self) {
        self.runtime.shutdown_timeout(std::time::Duration::from_secs(1));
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
    let query = Query::parse(request.uri().query().unwrap_or_default());
    let route = request.uri().path().to_owned();
    // These hashes compare in constant time.
    let has_token = blake3::hash(query.bytes("token")) == blake3::hash(served.token.as_bytes());
    let mut response = if !request.headers().get(header::HOST).is_some_and(is_loopback) {
        (StatusCode::FORBIDDEN, "This page answers only at 127.0.0.1.\n").into_response()
    } else if !has_token {
        (StatusCode::FORBIDDEN, "Open the whole address that `cdcbak serve` printed, with its token.\n").into_response()
    } else if ![Method::GET, Method::HEAD].contains(request.method()) {
        (StatusCode::METHOD_NOT_ALLOWED, "This page is read-only.\n").into_response()
    } else {
        let response = tokio::task::spawn_blocking(move || served.site().route(&route, &query)).await;
        response.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

impl Site {
    fn route(&self, route: &str, query: &Query) -> Response {
        let page = match route {
            "/" => self.overview(query),
            "/browse" => self.browse(query),
            "/changes" => self.changes(query),
            "/search" => self.search(query),
            "/versions" => self.versions(query),
            "/download" => return self.download(query).unwrap_or_else(|error| self.failure(&error)),
            "/style.css" => return ([(header::CONTENT_TYPE, "text/css")], include_str!("style.css")).into_response(),
            _ => Err(Failure::not_found(route, "there is no such page")),
        };
        match page {
            Ok(page) => Html(page.into_string()).into_response(),
            Err(error) => self.failure(&error),
        }
    }

    fn failure(&self, error: &Error) -> Response {
        let content = maud::html! { h1 { "Cannot show that" } p.message { (format!("{error:#}")) } };
        let page = self.page("Cannot show that", "", content);
        (status_of(error), Html(page.into_string())).into_response()
    }
}

/// A 404 says that there is no such thing, so it is only for what is known not to be there.
fn status_of(error: &Error) -> StatusCode {
    match error.downcast_ref() {
        Some(Failure::NotFound { .. } | Failure::Usage(_)) => StatusCode::NOT_FOUND,
        Some(Failure::Unreachable { .. }) => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
