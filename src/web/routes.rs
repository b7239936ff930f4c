//! From a request to its page.

use std::sync::Arc;

use anyhow::{Error, Result};
use axum::response::{Html, IntoResponse, Redirect, Response};
use maud::html;

use super::frame::Frame;
use super::health::Watcher;
use super::query::Query;
use super::site::id_in_link;
use super::{Site, failure};
use crate::error::Failure;
use crate::ops::Fate;
use crate::repo::LongLived;
use crate::repo::storage::Storage;

/// The keys whose values name snapshots.
const SNAPSHOT_KEYS: [&str; 2] = ["snapshot", "against"];

pub struct Served {
    pub repo: Arc<LongLived>,
    /// That of `repo`, which can be had without waiting for a new index.
    pub storage: Arc<Storage>,
    pub frame: Frame,
    pub watcher: Watcher,
}

impl Served {
    pub fn answer(&self, query: &Query) -> Response {
        // If a new index cannot be had, the page tells what is wrong with the old one.
        let repo = self.repo.current().unwrap_or_else(|_| self.repo.as_it_is());
        let health = if query.route == "/" { self.watcher.fresh(&repo) } else { self.watcher.recent(&repo) };
        let site = match health {
            Ok(health) => Site { repo, frame: &self.frame, health, query },
            Err(error) => return failure::of_error(&self.frame, query, &error, html! {}),
        };
        route(&site).unwrap_or_else(|error| {
            let outlived = self.follow_outlived_link(&site, &error);
            outlived.unwrap_or_else(|| failure::of_error(&self.frame, query, &error, site.banner()))
        })
    }

    /// `None` unless the error is that a snapshot has been retagged or forgotten.
    fn follow_outlived_link(&self, site: &Site, error: &Error) -> Option<Response> {
        let Some(Failure::NotFound { object: prefix, .. }) = error.downcast_ref() else { return None };
        let key = SNAPSHOT_KEYS.into_iter().find(|key| site.query.text(key) == *prefix)?;
        match site.repo.fate_of(prefix, &self.watcher.traces_of(prefix)).ok()? {
            Fate::Retagged(id) => {
                Some(Redirect::to(&self.frame.link(&site.query.with(key, id_in_link(&id)))).into_response())
            }
            Fate::Forgotten(forgotten) => Some(failure::of_forgotten(site, &forgotten)),
            Fate::Unknown => None,
        }
    }
}

fn route(site: &Site) -> Result<Response> {
    let content = match site.query.route.as_str() {
        "/" => site.overview(),
        "/browse" => site.browse(),
        "/changes" => site.changes(),
        "/costs" => site.costs(),
        "/search" => site.search(),
        "/versions" => site.versions(),
        "/compare" => site.compare(),
        "/download" => return site.download(),
        other => Err(Failure::not_found(other, "there is no such page")),
    }?;
    // The overview opens with every problem.
    let body = html! { @if site.query.route != "/" { (site.banner()) } (content.body) };
    Ok(Html(site.frame.page(&content.title, site.query, body).into_string()).into_response())
}
