//! What all pages share: the frame, paging, and small pieces of markup.

use anyhow::Result;
use jiff::Timestamp;
use maud::{DOCTYPE, Markup, html};

use super::Site;
use super::query::Query;
use crate::format::{Id, RawPath, escaped};
use crate::ops::{EntryInfo, FileType, SnapshotInfo};
use crate::units::FileTime;

const PAGE_ROWS: usize = 200;

/// One page of a list that an operation streams.
pub struct Paged<T> {
    pub rows: Vec<T>,
    has_more: bool,
}

/// Stops the operation at the first row beyond the page.
#[derive(Debug, thiserror::Error)]
#[error("the page is full")]
struct PageFull;

impl<T> Paged<T> {
    pub fn collect<R>(
        query: &Query,
        produce: impl FnOnce(&mut dyn FnMut(T) -> Result<()>) -> Result<R>,
    ) -> Result<Paged<T>> {
        let mut to_skip = (query.page() - 1) * PAGE_ROWS;
        let mut rows = Vec::new();
        let produced = produce(&mut |row| {
            if to_skip > 0 {
                to_skip -= 1;
            } else if rows.len() < PAGE_ROWS {
                rows.push(row);
            } else {
                return Err(PageFull.into());
            }
            Ok(())
        });
        match produced {
            Ok(_) => Ok(Paged { rows, has_more: false }),
            Err(error) if error.is::<PageFull>() => Ok(Paged { rows, has_more: true }),
            Err(error) => Err(error),
        }
    }

    pub fn of(query: &Query, rows: impl IntoIterator<Item = T>) -> Result<Paged<T>> {
        Paged::collect(query, |each| rows.into_iter().try_for_each(each))
    }
}

pub fn time(time: impl Into<FileTime>) -> Markup {
    let time = time.into();
    let text = time.local();
    let without_seconds = &text[..text.len() - ":00".len()];
    html! { time datetime=(time.iso().trim_start_matches('+')) title=(text) { (without_seconds) } }
}

pub fn labels(snapshot: &SnapshotInfo) -> Markup {
    html! {
        @for tag in &snapshot.tags { " " span.tag { (escaped(tag)) } }
        @if snapshot.partial { " " span.tag.warning { "partial" } }
    }
}

impl Site {
    pub fn page(&self, title: &str, search: &str, content: Markup) -> Markup {
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="color-scheme" content="light dark";
                    title { (title) " · cdcbak" }
                    link rel="stylesheet" href=(self.link("/style.css", &[]));
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    header {
                        a.brand href=(self.link("/", &[])) { "cdcbak" }
                        span.location {
                            (self.repo.location())
                            @if self.repo.is_encrypted() { " " span.tag { "encrypted" } }
                        }
                        form role="search" action="/search" {
                            input type="search" name="q" value=(search)
                                placeholder="Find a file by name" aria-label="Find a file by name" required;
                            input type="hidden" name="token" value=(self.token);
                            button { "Search" }
                        }
                    }
                    main #content { (content) }
                }
            }
        }
    }

    pub fn pager<T>(&self, route: &str, query: &Query, paged: &Paged<T>) -> Markup {
        let page = query.page();
        html! {
            @if page > 1 || paged.has_more {
                nav.pager aria-label="Pages" {
                    @if page > 1 {
                        a.button rel="prev" href=(self.link_to_page(route, query, page - 1)) { "← Previous" }
                    }
                    span { "Page " (page) }
                    @if paged.has_more {
                        a.button rel="next" href=(self.link_to_page(route, query, page + 1)) { "Next →" }
                    }
                }
            }
        }
    }

    /// A directory opens, and a file downloads.
    pub fn entry_link(&self, snapshot: &Id, path: &RawPath, file_type: FileType, shown: &RawPath) -> Markup {
        html! {
            @match file_type {
                FileType::Dir => a.dir href=(self.link_into("/browse", snapshot, path)) { (shown) "/" },
                FileType::File => a href=(self.link_into("/download", snapshot, path)) { (shown) },
                _ => (shown),
            }
        }
    }

    pub fn versions_link(&self, entry: &EntryInfo) -> Markup {
        html! {
            @if entry.file_type == FileType::File {
                @let versions = self.link("/versions", &[("path", entry.path.as_bytes())]);
                a.quiet href=(versions) aria-label={ "Versions of " (entry.name) } { "versions" }
            }
        }
    }

    pub fn snapshot_link(&self, id: &Id, saved: Timestamp) -> Markup {
        html! { a href=(self.link_into("/browse", id, &RawPath::default())) { (time(saved)) } }
    }
}
