//! The first page: whether all is well, the savings and the snapshots.

use anyhow::Result;
use maud::{Markup, html};

use super::markup::host;
use super::paging::Page;
use super::site::Content;
use super::sorting::{Column, Headings, Keys, Order, Row};
use super::{Site, charts};
use crate::ops::status::ProblemKind;
use crate::ops::{SnapshotStats, Stats};
use crate::units::{Size, count};

impl Row for &SnapshotStats {
    fn keys(&self) -> Keys<'_> {
        let snapshot = &self.snapshot;
        Keys {
            name: snapshot.sources.first().map_or(&[], |source| source.as_bytes()),
            size: snapshot.logical_bytes,
            time: snapshot.time.as_nanosecond(),
            cost: self.added_bytes,
        }
    }
}

impl Site<'_> {
    pub fn overview(&self) -> Result<Content> {
        let stats = self.repo.stats(None)?;
        let status = &self.health.status;
        // A repository whose snapshots are lost or forgotten, or that a job should have saved to, is no new one.
        let has_held_nothing = stats.snapshots.is_empty() && !stats.incomplete && stats.unused_bytes == 0;
        let only_lacks_snapshots = status.problems.iter().all(|problem| problem.kind == ProblemKind::Missing);
        let is_new = has_held_nothing && only_lacks_snapshots && status.jobs.is_empty();
        let body = html! {
            @if is_new {
                h1 { "No snapshots yet" }
                p { "Make one with " code { (self.frame.program) " snapshot ~/docs" } ", and load this page again." }
            } @else {
                (self.verdict())
            }
            @if !status.histories.is_empty() {
                section.panel { h2 { "Nights" } (self.calendar()) }
                section { h2 { "Last good backups, the stalest first" } (self.last_good_backups()) }
            }
            @if !stats.snapshots.is_empty() {
                (self.figures(&stats))
                section { h2 #snapshots { "Snapshots" } (self.snapshot_table(&stats)) }
            }
        };
        Ok(Content { title: "Overview".into(), body })
    }

    fn figures(&self, stats: &Stats) -> Markup {
        let sources = count(self.health.status.each_source.len() as u64, "source");
        let counts = html! { p.lead { (count(stats.snapshots.len() as u64, "snapshot")) " of " (sources) } };
        html! {
            @if stats.incomplete {
                section.panel {
                    h2 { (Size(stats.stored_bytes)) " are stored" }
                    (counts)
                    (self.incomplete("The savings are not shown, since what is lost would pass for one."))
                }
            } @else {
                section.panel {
                    h2 { (Size(stats.logical_bytes)) " of backups, stored in " (Size(stats.stored_bytes)) }
                    (counts)
                    (charts::savings(stats))
                }
                div.columns {
                    section.panel { h2 { "Growth, on a log scale" } (charts::growth(&stats.snapshots)) }
                    section.panel { h2 { "Chunk sizes" } (charts::chunk_sizes(&stats.chunk_sizes[0])) }
                }
            }
        }
    }

    fn snapshot_table(&self, stats: &Stats) -> Markup {
        let order = Order::of(self.query, Column::Time);
        let page = Page::sorted(self.query, order, stats.snapshots.iter().rev());
        let query = &self.query.at("snapshots");
        let heading = Headings { query, ..self.headings(order) };
        let table = html! {
            table {
                thead {
                    tr {
                        (heading.of(Column::Time, "Saved", "")) (heading.of(Column::Name, "Sources", ""))
                        th.number.wide { "Files" } (heading.of(Column::Size, "Size", "number wide"))
                        (heading.of(Column::Cost, "Added", "number")) th.wide { "Id" }
                    }
                }
                tbody {
                    @for SnapshotStats { snapshot, added_bytes, .. } in &page.rows {
                        tr {
                            td { (self.snapshot_link(&snapshot.id, snapshot.time, None)) }
                            td.name {
                                (snapshot.sources_text()) small { " on " (host(&snapshot.host)) } (self.labels(&snapshot.id))
                            }
                            td.number.wide { (snapshot.files) }
                            td.number.wide { (Size(snapshot.logical_bytes)) }
                            td.number.cost { (Size(*added_bytes)) }
                            td.wide { code { (snapshot.id.short()) } }
                        }
                    }
                }
            }
        };
        page.show(self.frame, query, table, "")
    }
}
