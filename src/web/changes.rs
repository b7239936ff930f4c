//! What a snapshot changed since the one before.

use anyhow::Result;
use maud::{Markup, html};

use super::Site;
use super::markup::{cost, time};
use super::paging::{Gatherer, Page};
use super::site::{Content, id_in_link, place};
use super::sorting::{Column, Keys, Order, Row};
use crate::format::Id;
use crate::ops::{Change, Difference, FileType};
use crate::select::Selection;
use crate::units::{FileTime, Size, count};

struct ChangeRow {
    difference: Difference,
    cost: u64,
}

impl Row for ChangeRow {
    fn keys(&self) -> Keys<'_> {
        let Difference { path, old_size, new_size, mtime, .. } = &self.difference;
        let size = new_size.or(*old_size).unwrap_or(0);
        Keys { name: path.as_bytes(), size, time: mtime.timestamp().as_nanosecond(), cost: self.cost }
    }
}

/// Of all pages. Directories do not count.
#[derive(Default)]
struct Totals {
    added: u64,
    removed: u64,
    modified: u64,
    only_metadata: u64,
    old_bytes: u64,
    new_bytes: u64,
    cost: u64,
}

impl Totals {
    fn add(&mut self, row: &ChangeRow) {
        let Difference { change, file_type, old_size, new_size, .. } = row.difference;
        match change {
            _ if file_type == FileType::Dir => return,
            Change::Added => self.added += 1,
            Change::Removed => self.removed += 1,
            Change::Modified | Change::Moved => self.modified += 1,
            Change::Metadata => return self.only_metadata += 1,
        }
        self.old_bytes = self.old_bytes.saturating_add(old_size.unwrap_or(0));
        self.new_bytes = self.new_bytes.saturating_add(new_size.unwrap_or(0));
        self.cost += row.cost;
    }

    fn show(&self) -> Markup {
        html! {
            p.totals {
                (count(self.added, "file")) " added, " (self.modified) " modified and " (self.removed) " removed: "
                (Size(self.old_bytes)) " before, " (Size(self.new_bytes)) " after, at a cost of " strong { (Size(self.cost)) } "."
                @if self.only_metadata > 0 { " " (self.only_metadata) " more changed only in metadata." }
            }
        }
    }
}

impl Site<'_> {
    pub fn changes(&self) -> Result<Content> {
        let query = self.query;
        let snapshot = self.repo.info(&query.selection())?;
        let selection = Selection::new(snapshot.id);
        let shows_all = query.has("all");
        let costs = self.repo.costs_of_files(&selection)?;
        let order = Order::of(query, Column::Name);
        let mut rows = Gatherer::new(query, order);
        let mut totals = Totals::default();
        let before = self.repo.changes(&selection, |difference| {
            let row = ChangeRow { cost: costs.get(&difference.path).copied().unwrap_or(0), difference };
            totals.add(&row);
            if shows_all || row.difference.change != Change::Metadata {
                rows.add(row);
            }
            Ok(())
        })?;

        let page = rows.finish();
        let body = html! {
            (self.snapshot_heading(&snapshot))
            @match before {
                None if !self.health.problems_with_data().is_empty() => (self.incomplete("No earlier snapshot that can be read holds these sources.")),
                None => p { "No earlier snapshot of this host holds these sources, so all of it is new." },
                Some(before) => {
                    div.toolbar {
                        p { "Since the snapshot of " (self.snapshot_link(&before.id, before.time, None)) (self.labels(&before.id)) }
                        a.button href=(self.frame.link(&query.toggled("all"))) {
                            (if shows_all { "Hide" } else { "Show" }) " changes of metadata"
                        }
                    }
                    @if before.sources != snapshot.sources {
                        p.lead.name { "That one has other sources. Only what lies in " (snapshot.sources_text()) " is compared." }
                    }
                    (totals.show())
                    @let table = self.change_table(&page, order, &before.id, &snapshot.id);
                    (page.show(self.frame, query, table, "No file's content changed."))
                }
            }
        };
        Ok(Content { title: "Changes".into(), body })
    }

    fn change_table(&self, page: &Page<ChangeRow>, order: Order, old: &Id, new: &Id) -> Markup {
        let heading = self.headings(order);
        html! {
            table {
                thead {
                    tr {
                        th { "Change" } (heading.of(Column::Name, "Path", "")) (heading.of(Column::Time, "Modified", "wide"))
                        th.number.wide { "Before" } (heading.of(Column::Size, "After", "number wide"))
                        (heading.of(Column::Cost, "Cost", "number")) th { span.hidden { "More" } }
                    }
                }
                tbody { @for row in &page.rows { (self.change_row(row, old, new)) } }
            }
        }
    }

    fn change_row(&self, row: &ChangeRow, old: &Id, new: &Id) -> Markup {
        let Difference { path, relative_path, change, file_type, old_size, new_size, mtime, .. } = &row.difference;
        let word = match change {
            Change::Added => "added",
            Change::Removed => "removed",
            Change::Modified => "modified",
            Change::Metadata => "metadata",
            Change::Moved => "moved",
        };
        let holder = if *change == Change::Removed { old } else { new };
        html! {
            tr {
                td { span class={ "tag " (word) } { (word) } }
                td.name { (self.entry_link(holder, path, *file_type, relative_path)) }
                td.wide { (time(FileTime::new(mtime.seconds, mtime.nanos))) }
                td.number.wide { @if let Some(bytes) = old_size { (Size(*bytes)) } }
                td.number.wide { @if let Some(bytes) = new_size { (Size(*bytes)) } }
                td.number.cost { (cost(row.cost)) }
                td.actions {
                    @if *change == Change::Modified && *file_type == FileType::File {
                        @let comparison = place("/compare", new, path).with("against", id_in_link(old));
                        a.quiet href=(self.frame.link(&comparison)) { "compare" } " "
                    }
                    (self.restore_button(holder, path, "quiet"))
                }
            }
        }
    }
}
