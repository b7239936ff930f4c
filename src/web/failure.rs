//! The pages that say why another cannot be shown.

use std::time::Duration;

use anyhow::Error;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use maud::{Markup, html};

use super::Site;
use super::frame::Frame;
use super::markup::prose;
use super::query::Query;
use super::site::{id_in_link, versions_of};
use crate::error::{Failure, is_loss};
use crate::format::RawPath;
use crate::format::config::Format;
use crate::ops::Forgotten;
use crate::units::Span;

const UNREACHABLE: &str = "Cannot reach the repository";

fn respond(frame: &Frame, query: &Query, status: StatusCode, title: &str, text: Markup) -> Response {
    let page = frame.page(title, query, html! { h1 { (title) } (text) });
    (status, Html(page.into_string())).into_response()
}

/// `banner` tells of damage that may be why something was not found.
pub fn of_error(frame: &Frame, query: &Query, error: &Error, banner: Markup) -> Response {
    let is_download = query.route == "/download";
    let usual_title = if is_download { "Cannot download that" } else { "Cannot show that" };
    // A 404 says that there is no such thing, so it is only for what is known not to be there.
    let (status, title) = match error.downcast_ref() {
        Some(Failure::NotFound { .. } | Failure::Usage(_)) => (StatusCode::NOT_FOUND, usual_title),
        Some(Failure::Unreachable { .. }) => (StatusCode::SERVICE_UNAVAILABLE, UNREACHABLE),
        _ => (StatusCode::INTERNAL_SERVER_ERROR, usual_title),
    };
    let text = html! {
        p.message { (prose(&format!("{error:#}"))) }
        @if status == StatusCode::NOT_FOUND { (banner) }
        @if title == UNREACHABLE {
            p.lead { "This says nothing against the backups in it. Check the disk or the server, and load this page again." }
        }
        @if is_loss(error) {
            p {
                "The repository is damaged. Run " code.command { (frame.program) " repair" }
                ", with " code { "--from" } " if you have a copy."
            }
            @if let Some(path) = query.path().filter(|_| is_download) {
                p { a href=(frame.link(&versions_of(&RawPath::of(path), ""))) { "Another version" } " may be intact." }
            }
        }
    };
    respond(frame, query, status, title, text)
}

pub fn of_silence(frame: &Frame, query: &Query, silence: Duration) -> Response {
    let text = html! {
        p.message { (frame.location) " has not answered for " (Span(silence)) "." }
        p.lead { "cdcbak goes on trying. Check the disk or the server, and load this page again." }
    };
    respond(frame, query, StatusCode::SERVICE_UNAVAILABLE, UNREACHABLE, text)
}

pub fn of_forgotten(site: &Site, forgotten: &Forgotten) -> Response {
    let Forgotten { id, can_come_back, rewritten } = forgotten;
    let text = html! {
        @if *can_come_back {
            p { "Until a prune removes its data, this command brings it back:" }
            p { code.command { (site.frame.program) " unforget " (id_in_link(id)) } }
        } @else if site.repo.format() == Format::One {
            p { "It cannot come back, since a repository of format 1 keeps no forgotten snapshot." }
        } @else {
            p { "It cannot come back, since a prune has removed it." }
        }
        @if let Some(rewritten) = rewritten {
            p {
                a href=(site.link_into("/browse", rewritten, &RawPath::default())) { "Snapshot " (rewritten.short()) }
                " is the same backup, but for what a rewrite or a repair has changed."
            }
        }
        @if let Some(path) = site.query.path() {
            p { a href=(site.frame.link(&versions_of(&RawPath::of(path), ""))) { "Other snapshots" } " may hold this path." }
        }
    };
    respond(site.frame, site.query, StatusCode::NOT_FOUND, &format!("Snapshot {} was forgotten", id.short()), text)
}
