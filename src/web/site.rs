//! What every page has at hand, and the links between pages.

use std::sync::Arc;

use jiff::Timestamp;
use maud::{Markup, html};

use super::frame::Frame;
use super::health::Health;
use super::markup::{host, name, time, warning_tag};
use super::query::Query;
use super::sorting::{Headings, Order};
use crate::format::snapshot::is_in_future;
use crate::format::{Id, RawPath, escaped, shell_word};
use crate::ops::{EntryInfo, FileType};
use crate::repo::Repository;
use crate::select::Selection;

pub struct Site<'a> {
    pub repo: Arc<Repository>,
    pub frame: &'a Frame,
    pub health: Arc<Health>,
    pub query: &'a Query,
}

/// What a page puts into the frame.
pub struct Content {
    pub title: String,
    pub body: Markup,
}

/// Enough of an id that no other will start so.
pub fn id_in_link(id: &Id) -> String {
    format!("{id:.16}")
}

pub fn place(route: &str, snapshot: &Id, path: &RawPath) -> Query {
    Query::to(route).with("snapshot", id_in_link(snapshot)).with("path", path.as_bytes())
}

pub fn versions_of(path: &RawPath, host: &str) -> Query {
    Query::to("/versions").with("path", path.as_bytes()).with("host", host)
}

impl Site<'_> {
    pub fn link_into(&self, route: &str, snapshot: &Id, path: &RawPath) -> String {
        self.frame.link(&place(route, snapshot, path))
    }

    pub fn headings(&self, order: Order) -> Headings<'_> {
        Headings { frame: self.frame, query: self.query, order }
    }

    /// A directory opens, and a file downloads.
    pub fn entry_link(&self, snapshot: &Id, path: &RawPath, file_type: FileType, shown: &RawPath) -> Markup {
        html! {
            @match file_type {
                FileType::Dir => a.dir href=(self.link_into("/browse", snapshot, path)) { (name(shown)) "/" },
                FileType::File => {
                    a href=(self.link_into("/download", snapshot, path)) { (name(shown)) }
                    @if self.is_known_lost(snapshot, path) { " " span.tag.bad { "damaged" } }
                }
                _ => (name(shown)),
            }
        }
    }

    fn is_known_lost(&self, snapshot: &Id, path: &RawPath) -> bool {
        self.health.status.damaged_snapshots.contains(snapshot)
            && !self.repo.lost_within(&Selection::new(snapshot), path).is_ok_and(|lost| lost.is_empty())
    }

    /// Without a `dir`, it opens at the top.
    pub fn snapshot_link(&self, id: &Id, saved: Timestamp, dir: Option<&RawPath>) -> Markup {
        html! { a href=(self.link_into("/browse", id, dir.unwrap_or(&RawPath::default()))) { (time(saved)) } }
    }

    /// The snapshot's own tags, and then what is wrong with it.
    pub fn labels(&self, id: &Id) -> Markup {
        let Some(snapshot) = self.health.snapshot(id) else { return html! {} };
        html! {
            @for tag in &snapshot.tags { " " span.tag { (escaped(tag)) } }
            @if snapshot.partial { (warning_tag("partial")) }
            @if self.health.status.damaged_snapshots.contains(id) { (warning_tag("damaged")) }
            (self.doubts(id))
        }
    }

    /// Why a file from this snapshot may not be the one that is wanted.
    pub fn doubts(&self, id: &Id) -> Markup {
        let Some(snapshot) = self.health.snapshot(id) else { return html! {} };
        html! {
            @if !snapshot.unusual.is_empty() { " " span.tag.warning title=(snapshot.unusual.join("; ")) { "unusual" } }
            @if is_in_future(snapshot.time) { (warning_tag("dated in the future")) }
        }
    }

    pub fn versions_link(&self, entry: &EntryInfo, host: &str) -> Markup {
        html! {
            @if entry.file_type == FileType::File {
                @let link = self.frame.link(&versions_of(&entry.path, host));
                a.quiet href=(link) aria-label={ "Versions of " (entry.name) } { "versions" } " "
            }
        }
    }

    /// A button that shows the command. The page itself changes nothing.
    pub fn restore_button(&self, snapshot: &Id, path: &RawPath, class: &str) -> Markup {
        let command = format!("{} restore {} {}", self.frame.program, id_in_link(snapshot), shell_word(path.as_path()));
        let element = format!("restore-{}", id_in_link(&Id::of(command.as_bytes())));
        html! {
            button class=(class) popovertarget=(element) aria-label={ "How to restore " (path) } { "restore" }
            div.restore popover id=(element) {
                p {
                    "To restore " (name(path))
                    @if let Some(snapshot) = self.health.snapshot(snapshot) { " of " (host(&snapshot.host)) ", as saved " (time(snapshot.time)) }
                    ", run:"
                }
                p { code.command { (command) } }
                p.lead { "That writes into a new directory, and changes nothing else." }
            }
        }
    }

    pub fn incomplete(&self, what_is_lacking: &str) -> Markup {
        html! {
            p.lead {
                span.tag.warning { "incomplete" } " " (what_is_lacking)
                " Run " code.command { (self.frame.program) " check" } "."
            }
        }
    }
}
