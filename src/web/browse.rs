//! One snapshot: its directories, and what changed since the one before.

use std::collections::HashMap;

use anyhow::Result;
use maud::{Markup, html};

use super::Site;
use super::layout::{Paged, labels, time};
use super::query::Query;
use crate::format::{Id, RawPath, escaped};
use crate::ops::{Change, Difference, EntryInfo, FileType, SnapshotInfo};
use crate::select::{Filter, Selection};
use crate::units::{Size, count};

impl Site {
    fn snapshot_heading(&self, snapshot: &SnapshotInfo, route: &str) -> Markup {
        html! {
            h1 { "Snapshot of " (time(snapshot.time)) (labels(snapshot)) }
            p.lead {
                code { (snapshot.id.short()) } " · " (escaped(&snapshot.host))
                " · " (count(snapshot.files, "file")) " · " (Size(snapshot.logical_bytes))
            }
            nav.tabs aria-label="Views" {
                @for (tab, name) in [("/browse", "Files"), ("/changes", "Changes")] {
                    @let link = self.link_into(tab, &snapshot.id, &RawPath::default());
                    a href=(link) aria-current=[(tab == route).then_some("page")] { (name) }
                }
            }
        }
    }

    pub fn browse(&self, query: &Query) -> Result<Markup> {
        let snapshot = self.repo.info(&query.selection())?;
        let id = &snapshot.id;
        let selection = Selection::new(snapshot.id);
        let only_source = if let [only] = &snapshot.sources[..] { only.as_path() } else { ".".as_ref() };
        let mut dir = self.repo.entry(&selection, query.path().unwrap_or(only_source))?;
        if dir.file_type != FileType::Dir {
            dir = self.repo.entry(&selection, dir.path.parent().as_path())?;
        }
        let paged = Paged::collect(query, |each| self.repo.ls(&selection, Some(dir.path.as_path()), false, each))?;
        let costs: HashMap<_, _> =
            self.repo.costs_in(&selection, &dir.path)?.into_iter().map(|cost| (cost.path, cost.added_bytes)).collect();
        let content = html! {
            (self.snapshot_heading(&snapshot, "/browse"))
            div.toolbar {
                (self.breadcrumbs(id, &dir.path))
                a.button href=(self.link_into("/download", id, &dir.path)) { "Download as tar, " (Size(dir.size)) }
            }
            table {
                thead {
                    tr {
                        th { "Name" } th.number { "Size" }
                        th.number title="The stored bytes that it added in this snapshot" { "Cost" }
                        th.wide { "Modified" } th.wide { "Mode" } th { span.hidden { "Versions" } }
                    }
                }
                tbody { @for entry in &paged.rows { (self.entry_row(&snapshot, entry, costs.get(&entry.path))) } }
            }
            @if paged.rows.is_empty() { p.lead { "This directory is empty." } }
            (self.pager("/browse", query, &paged))
            p.lead {
                "Cost is what an entry added to the repository in this snapshot. "
                "A dash means that all of it was stored already."
            }
        };
        Ok(self.page(&dir.path.to_string(), "", content))
    }

    /// The way from the root to `dir`, with a link for each directory above it.
    fn breadcrumbs(&self, snapshot: &Id, dir: &RawPath) -> Markup {
        let upwards: Vec<_> = dir.ancestors().collect();
        html! {
            nav.crumbs.name aria-label="Path" {
                @for step in upwards.iter().rev() {
                    @let name = step.names().last().map(|name| format!("{name}/")).unwrap_or("/".into());
                    @if step == dir {
                        strong { (name) }
                    } @else {
                        a href=(self.link_into("/browse", snapshot, step)) { (name) }
                    }
                }
            }
        }
    }

    fn entry_row(&self, snapshot: &SnapshotInfo, entry: &EntryInfo, cost: Option<&u64>) -> Markup {
        html! {
            tr {
                td.name {
                    (self.entry_link(&snapshot.id, &entry.path, entry.file_type, &entry.name))
                    @if let Some(target) = &entry.link_target { small { " → " (target) } }
                    @if entry.unstable { " " span.tag.warning { "was changing" } }
                }
                td.number { (Size(entry.size)) }
                td.number { @match cost { Some(&bytes) => (Size(bytes)), None => "–" } }
                td.wide { @if entry.mtime != jiff::Timestamp::UNIX_EPOCH { (time(entry.modified)) } }
                td.wide { code { (entry.mode_text()) } }
                td.number { (self.versions_link(entry)) }
            }
        }
    }

    pub fn changes(&self, query: &Query) -> Result<Markup> {
        let snapshot = self.repo.info(&query.selection())?;
        let all = self.repo.list(&Filter::default())?;
        let heading = self.snapshot_heading(&snapshot, "/changes");
        let Some(before) = snapshot_before(&snapshot, &all) else {
            let content = html! { (heading) p { "This is the first snapshot of these sources, so all of it is new." } };
            return Ok(self.page("Changes", "", content));
        };
        let shows_all = !query.bytes("all").is_empty();
        let paged = Paged::collect(query, |each| {
            let wanted = |difference: Difference| {
                if shows_all || difference.change != Change::Metadata { each(difference) } else { Ok(()) }
            };
            self.repo.diff(&Selection::new(before.id), &Selection::new(snapshot.id), wanted)
        })?;
        let other_view = self
            .link("/changes", &[("snapshot", query.bytes("snapshot")), ("all", if shows_all { b"" } else { b"1" })]);
        let content = html! {
            (heading)
            div.toolbar {
                p { "Since the snapshot of " (self.snapshot_link(&before.id, before.time)) }
                a.button href=(other_view) { (if shows_all { "Hide" } else { "Show" }) " changes of metadata" }
            }
            table {
                thead { tr { th { "Change" } th { "Path" } th.number.wide { "Before" } th.number { "After" } } }
                tbody { @for row in &paged.rows { (self.change_row(row, &before.id, &snapshot.id)) } }
            }
            @if paged.rows.is_empty() { p.lead { "No file's content changed." } }
            (self.pager("/changes", query, &paged))
        };
        Ok(self.page("Changes", "", content))
    }

    fn change_row(&self, row: &Difference, old: &Id, new: &Id) -> Markup {
        let word = match row.change {
            Change::Added => "added",
            Change::Removed => "removed",
            Change::Modified => "modified",
            Change::Metadata => "metadata",
            Change::Moved => "moved",
        };
        let holder = if row.change == Change::Removed { old } else { new };
        html! {
            tr {
                td { span class={ "tag " (word) } { (word) } }
                td.name { (self.entry_link(holder, &row.path, row.file_type, &row.relative_path)) }
                td.number.wide { @if let Some(bytes) = row.old_size { (Size(bytes)) } }
                td.number { @if let Some(bytes) = row.new_size { (Size(bytes)) } }
            }
        }
    }
}

/// The host's latest earlier snapshot of the same sources, or failing that, of any one of them. `all` is oldest first.
fn snapshot_before<'a>(snapshot: &SnapshotInfo, all: &'a [SnapshotInfo]) -> Option<&'a SnapshotInfo> {
    let position = all.iter().rposition(|other| other.id == snapshot.id)?;
    let earlier = || all[..position].iter().rev().filter(|other| other.host == snapshot.host);
    if let Some(same_sources) = earlier().find(|other| other.sources == snapshot.sources) {
        return Some(same_sources);
    }
    earlier().find(|other| other.sources.iter().any(|source| snapshot.sources.contains(source)))
}
