//! The heading that a snapshot's pages share, and the page of what it cost.

use anyhow::Result;
use maud::{Markup, html};

use super::Site;
use super::markup::{host, time};
use super::query::Query;
use super::site::Content;
use crate::format::RawPath;
use crate::ops::{Cost, FileType, SnapshotInfo};
use crate::select::Selection;
use crate::units::{Size, count};

const COSTS_SHOWN: u32 = 25;

impl Site<'_> {
    pub fn snapshot_heading(&self, snapshot: &SnapshotInfo) -> Markup {
        let reasons = self.health.snapshot(&snapshot.id).map_or(&snapshot.unusual, |listed| &listed.unusual);
        html! {
            h1 { "Snapshot of " (time(snapshot.time)) (self.labels(&snapshot.id)) }
            p.lead {
                code { (snapshot.id.short()) } " · " (host(&snapshot.host))
                " · " (count(snapshot.files, "file")) " · " (Size(snapshot.logical_bytes))
            }
            @if !reasons.is_empty() { p.message.warning { "It is unusual: " (reasons.join("; ")) "." } }
            @if snapshot.partial {
                p.warning {
                    "It is partial: a source was empty or missing, or a file could not be read. "
                    a href=(self.frame.link(&Query::to("/"))) { "The overview" } " leads to the last good backup."
                }
            }
            nav.tabs aria-label="Views" {
                @for (tab, name) in [("/browse", "Files"), ("/changes", "Changes"), ("/costs", "What cost the most")] {
                    @let link = self.link_into(tab, &snapshot.id, &RawPath::default());
                    a href=(link) aria-current=[(tab == self.query.route).then_some("page")] { (name) }
                }
            }
        }
    }

    pub fn costs(&self) -> Result<Content> {
        let snapshot = self.repo.info(&self.query.selection())?;
        let top = self.repo.top_costs(Some(&Selection::new(snapshot.id)), COSTS_SHOWN)?;
        let table = |heading: &str, costs: &[Cost], file_type| {
            html! {
                section {
                    table {
                        thead { tr { th { (heading) } th.number { "Cost" } } }
                        tbody {
                            @for Cost { path, added_bytes } in costs {
                                tr {
                                    td.name { (self.entry_link(&snapshot.id, path, file_type, path)) }
                                    td.number { (Size(*added_bytes)) }
                                }
                            }
                        }
                    }
                }
            }
        };
        let body = html! {
            (self.snapshot_heading(&snapshot))
            p.lead { "Cost is about what a path added to the repository in this snapshot. Files that were compressed together share their cost by size." }
            @if top.files.is_empty() { p { "All of its files were stored already." } }
            div.columns {
                @if !top.files.is_empty() { (table("File", &top.files, FileType::File)) }
                @if !top.dirs.is_empty() { (table("Directory", &top.dirs, FileType::Dir)) }
            }
        };
        Ok(Content { title: "What cost the most".into(), body })
    }
}
