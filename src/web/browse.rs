//! One directory of a snapshot.

use anyhow::Result;
use jiff::Timestamp;
use maud::{Markup, html};

use super::Site;
use super::markup::{cost, name, time, warning_tag};
use super::paging::{Gatherer, Page};
use super::site::{Content, id_in_link};
use super::sorting::{Column, Keys, Order, Row};
use crate::format::{Id, RawPath};
use crate::ops::{EntryInfo, FileType, SnapshotInfo};
use crate::select::Selection;
use crate::units::Size;

struct EntryRow {
    entry: EntryInfo,
    cost: u64,
    /// For one that has gone: the last snapshot that held it, and its time.
    last_held: Option<(Id, Timestamp)>,
}

impl Row for EntryRow {
    fn keys(&self) -> Keys<'_> {
        let entry = &self.entry;
        let time = self.last_held.map_or(entry.mtime, |(_, saved)| saved);
        Keys { name: entry.name.as_bytes(), size: entry.size, time: time.as_nanosecond(), cost: self.cost }
    }
}

impl Site<'_> {
    pub fn browse(&self) -> Result<Content> {
        let query = self.query;
        let snapshot = self.repo.info(&query.selection())?;
        let selection = Selection::new(snapshot.id);
        let dir = self.dir_to_show(&snapshot)?;
        let order = Order::of(query, Column::Name);
        let mut rows = Gatherer::new(query, order);
        let mut is_incomplete = false;
        let shows_deleted = query.has("deleted");
        if shows_deleted {
            let gone = self.repo.gone_from(&selection, &dir.path)?;
            is_incomplete = gone.is_incomplete;
            for found in gone.entries {
                rows.add(EntryRow { entry: found.entry, cost: 0, last_held: Some((found.snapshot, found.time)) });
            }
        } else {
            let costs = self.repo.costs_in(&selection, &dir.path)?;
            self.repo.ls(&selection, Some(dir.path.as_path()), false, |entry| {
                rows.add(EntryRow { cost: costs.get(&entry.path).copied().unwrap_or(0), entry, last_held: None });
                Ok(())
            })?;
        }

        let page = rows.finish();
        let table = self.entry_table(&snapshot, &page, order);
        let body = html! {
            (self.snapshot_heading(&snapshot))
            (self.dir_toolbar(&snapshot, &dir)?)
            @if shows_deleted {
                p.lead { "What earlier snapshots have here, and this one lacks, since it was deleted, moved or left out." }
                @if is_incomplete { (self.incomplete("Some earlier snapshots cannot be read.")) }
                (page.show(self.frame, query, table, "No such file was found."))
            } @else {
                (page.show(self.frame, query, table, "This directory is empty."))
                p.lead {
                    "Cost is about what an entry added to the repository in this snapshot. "
                    "A dash means that all of it was stored already."
                }
            }
        };
        Ok(Content { title: dir.path.to_string(), body })
    }

    /// For a file, the directory that it is in.
    fn dir_to_show(&self, snapshot: &SnapshotInfo) -> Result<EntryInfo> {
        let selection = Selection::new(snapshot.id);
        let only_source = if let [only] = &snapshot.sources[..] { only.as_path() } else { ".".as_ref() };
        let entry = self.repo.entry(&selection, self.query.path().unwrap_or(only_source))?;
        if entry.file_type == FileType::Dir {
            Ok(entry)
        } else {
            self.repo.entry(&selection, entry.path.parent().as_path())
        }
    }

    fn dir_toolbar(&self, snapshot: &SnapshotInfo, dir: &EntryInfo) -> Result<Markup> {
        let id = &snapshot.id;
        let here = self.query.with("page", "").with("path", dir.path.as_bytes());
        let link_to = |other: &SnapshotInfo| self.frame.link(&here.with("snapshot", id_in_link(&other.id)));
        let neighbours = self.repo.neighbours(&Selection::new(id), &dir.path)?;
        let other_view = if self.query.has("deleted") { "Show present files" } else { "Show deleted files" };
        Ok(html! {
            div.toolbar {
                (self.breadcrumbs(id, &dir.path))
                div.buttons {
                    a.button href=(self.frame.link(&here.toggled("deleted"))) { (other_view) }
                    @if !self.query.has("deleted") {
                        a.button href=(self.link_into("/download", id, &dir.path)) { "Download as tar, " (Size(dir.size)) }
                        (self.restore_button(id, &dir.path, "button"))
                    }
                }
            }
            nav.toolbar aria-label="This directory in other snapshots" {
                span { @if let Some(earlier) = &neighbours.earlier { a href=(link_to(earlier)) { "← Earlier: " (time(earlier.time)) } } }
                span { @if let Some(later) = &neighbours.later { a href=(link_to(later)) { "Later: " (time(later.time)) " →" } } }
            }
        })
    }

    /// The way from the root to `dir`, with a link for each directory above it.
    fn breadcrumbs(&self, snapshot: &Id, dir: &RawPath) -> Markup {
        let upwards: Vec<_> = dir.ancestors().collect();
        html! {
            nav.crumbs.name aria-label="Path" {
                @for step in upwards.iter().rev() {
                    @if step == dir {
                        strong { (name(&step.name())) "/" }
                    } @else {
                        a href=(self.link_into("/browse", snapshot, step)) { (name(&step.name())) "/" }
                    }
                }
            }
        }
    }

    fn entry_table(&self, snapshot: &SnapshotInfo, page: &Page<EntryRow>, order: Order) -> Markup {
        let heading = self.headings(order);
        html! {
            table {
                thead {
                    tr {
                        (heading.of(Column::Name, "Name", "")) (heading.of(Column::Size, "Size", "number"))
                        @if self.query.has("deleted") {
                            (heading.of(Column::Time, "Last saved", "")) th.wide { "Modified" }
                        } @else {
                            (heading.of(Column::Cost, "Cost", "number")) (heading.of(Column::Time, "Modified", "wide"))
                        }
                        th.wide { "Mode" } th { span.hidden { "More" } }
                    }
                }
                tbody { @for row in &page.rows { (self.entry_row(snapshot, row)) } }
            }
        }
    }

    fn entry_row(&self, snapshot: &SnapshotInfo, row: &EntryRow) -> Markup {
        let entry = &row.entry;
        let holder = row.last_held.map_or(snapshot.id, |(id, _)| id);
        html! {
            tr {
                td.name {
                    (self.entry_link(&holder, &entry.path, entry.file_type, &entry.name))
                    @if let Some(target) = &entry.link_target { small { " → " (name(target)) } }
                    @if entry.unstable { (warning_tag("was changing")) }
                    @if row.last_held.is_some() { (self.doubts(&holder)) }
                }
                td.number { (Size(entry.size)) }
                @match row.last_held {
                    Some((id, saved)) => td { (self.snapshot_link(&id, saved, Some(&entry.path.parent()))) },
                    None => td.number.cost { (cost(row.cost)) },
                }
                td.wide { @if entry.mtime != Timestamp::UNIX_EPOCH { (time(entry.modified)) } }
                td.wide { code { (entry.mode_text()) } }
                td.actions { (self.versions_link(entry, &snapshot.host)) (self.restore_button(&holder, &entry.path, "quiet")) }
            }
        }
    }
}
