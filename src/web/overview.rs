//! The first page: the sources, the savings and the snapshots.

use std::collections::HashSet;

use anyhow::Result;
use jiff::Timestamp;
use maud::{Markup, html};

use super::layout::{Paged, labels};
use super::query::Query;
use super::{Site, charts};
use crate::format::{RawPath, escaped};
use crate::ops::{SnapshotInfo, SnapshotStats, Stats};
use crate::units::{Size, count};

const SOURCES_SHOWN: usize = 24;

fn age(time: Timestamp) -> String {
    let seconds = Timestamp::now().as_second() - time.as_second();
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    match units.into_iter().find(|(unit_seconds, _)| seconds >= *unit_seconds) {
        Some((unit_seconds, unit)) => format!("{} ago", count((seconds / unit_seconds) as u64, unit)),
        None if seconds < -60 => "dated in the future".into(),
        None => "just now".into(),
    }
}

/// Each host's sources, with the newest snapshot of each that is not in the future.
fn last_saved(stats: &Stats) -> Vec<(&RawPath, &SnapshotInfo)> {
    let mut newest_first: Vec<_> = stats.snapshots.iter().rev().map(|row| &row.snapshot).collect();
    // The sort is stable, so it only moves those in the future to the end.
    newest_first.sort_by_key(|snapshot| snapshot.time > Timestamp::now());
    let mut seen = HashSet::new();
    let mut sources = Vec::new();
    for snapshot in newest_first {
        for source in &snapshot.sources {
            if seen.insert((source, &snapshot.host)) {
                sources.push((source, snapshot));
            }
        }
    }
    sources
}

impl Site {
    pub fn overview(&self, query: &Query) -> Result<Markup> {
        let stats = self.repo.stats(None)?;
        let sources = last_saved(&stats);
        let paged = Paged::of(query, stats.snapshots.iter().rev())?;
        let content = html! {
            @if stats.snapshots.is_empty() {
                h1 { "No snapshots yet" }
                p { "Make one with " code { "cdcbak snapshot ~/docs" } ", and load this page again." }
            } @else {
                h1 { (Size(stats.logical_bytes)) " of backups, stored in " (Size(stats.stored_bytes)) }
                p.lead {
                    (count(stats.snapshots.len() as u64, "snapshot")) " of " (count(sources.len() as u64, "source"))
                }
                section {
                    h2 { "Last saved" }
                    ul.cards {
                        @for (source, snapshot) in sources.iter().take(SOURCES_SHOWN) {
                            li {
                                a.name href=(self.link_into("/browse", &snapshot.id, source)) { (source) }
                                strong { (age(snapshot.time)) (labels(snapshot)) }
                                small { (super::layout::time(snapshot.time)) " on " (escaped(&snapshot.host)) }
                            }
                        }
                    }
                    @if sources.len() > SOURCES_SHOWN {
                        p.lead { "and " (sources.len() - SOURCES_SHOWN) " saved longer ago" }
                    }
                }
                section.panel { h2 { "Where the savings come from" } (charts::savings(&stats)) }
                div.columns {
                    section.panel { h2 { "Growth, on a log scale" } (charts::growth(&stats.snapshots)) }
                    section.panel { h2 { "Chunk sizes" } (charts::chunk_sizes(&stats.chunk_sizes[0])) }
                }
                section {
                    h2 #snapshots { "Snapshots" }
                    (self.snapshot_table(&paged.rows))
                    (self.pager("/", query, &paged))
                }
            }
        };
        Ok(self.page("Overview", "", content))
    }

    fn snapshot_table(&self, rows: &[&SnapshotStats]) -> Markup {
        html! {
            table {
                thead {
                    tr {
                        th { "Saved" } th { "Sources" } th.wide { "Host" }
                        th.number.wide { "Files" } th.number.wide { "Size" } th.number { "Added" } th.wide { "Id" }
                    }
                }
                tbody {
                    @for SnapshotStats { snapshot, added_bytes, .. } in rows {
                        tr {
                            td { (self.snapshot_link(&snapshot.id, snapshot.time)) }
                            td.name { (snapshot.sources_text()) (labels(snapshot)) }
                            td.wide { (escaped(&snapshot.host)) }
                            td.number.wide { (snapshot.files) }
                            td.number.wide { (Size(snapshot.logical_bytes)) }
                            td.number { (Size(*added_bytes)) }
                            td.wide { code { (snapshot.id.short()) } }
                        }
                    }
                }
            }
        }
    }
}
