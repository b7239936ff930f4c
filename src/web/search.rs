//! Files by name, across snapshots.

use anyhow::Result;
use maud::{Markup, html};

use super::Site;
use super::markup::{host, warning_tag};
use super::paging::Gatherer;
use super::site::Content;
use super::sorting::{Column, Keys, Order, Row};
use crate::format::escaped;
use crate::format::snapshot::{is_in_future, recency};
use crate::ops::{FindOptions, Found, SnapshotInfo};
use crate::units::Size;

/// Nobody reads more, and the search for them would keep the first page waiting.
const MAX_HITS: usize = 10_000;

/// Stops the search.
#[derive(Debug, thiserror::Error)]
#[error("there are too many hits")]
struct TooMany;

impl Row for Found {
    fn keys(&self) -> Keys<'_> {
        Keys {
            name: self.entry.path.as_bytes(),
            size: self.entry.size,
            time: recency(self.time).as_nanosecond(),
            cost: 0,
        }
    }
}

impl Site<'_> {
    pub fn search(&self) -> Result<Content> {
        let typed = self.query.text("q");
        let options = FindOptions { words: true, newest_only: true, ..FindOptions::default() };
        let order = Order::of(self.query, Column::Time);
        let mut hits = Gatherer::new(self.query, order);
        let searched = self.repo.find(&typed, &options, |found| {
            anyhow::ensure!(hits.total < MAX_HITS, TooMany);
            hits.add(found);
            Ok(())
        });
        let (unreadable_dirs, is_cut_short) = match searched {
            Err(error) if error.is::<TooMany>() => (0, true),
            searched => (searched?, false),
        };
        let is_incomplete = unreadable_dirs > 0 || !self.health.problems_with_data().is_empty();

        let page = hits.finish();
        let heading = self.headings(order);
        let table = html! {
            table {
                thead {
                    tr {
                        (heading.of(Column::Name, "Path", "")) (heading.of(Column::Size, "Size", "number wide"))
                        (heading.of(Column::Time, "Last saved", "")) th { span.hidden { "More" } }
                    }
                }
                tbody { @for found in &page.rows { (self.hit(found, is_incomplete)) } }
            }
        };
        let none_found =
            if is_incomplete { "None was found in what could be searched." } else { "No snapshot holds one." };
        let body = html! {
            h1 { "Names that match “" span.name { (escaped(&typed)) } "”" }
            @if is_incomplete {
                (self.incomplete("What is damaged may hold more, or newer versions."))
            }
            @if is_cut_short { p.lead { "The search stopped at " (MAX_HITS) " hits. More words narrow it." } }
            (page.show(self.frame, self.query, table, none_found))
            @if page.total == 0 { p.lead { "Parts of a name are enough, in any order, and * stands for any text." } }
        };
        Ok(Content { title: "Search".into(), body })
    }

    fn hit(&self, found: &Found, is_incomplete: bool) -> Markup {
        let Found { snapshot, time: saved, entry, .. } = found;
        html! {
            tr {
                td.name {
                    (self.entry_link(snapshot, &entry.path, entry.file_type, &entry.path))
                    small { " on " (host(&found.host)) }
                    @if !is_incomplete && self.is_gone(found) { (warning_tag("not in the newest snapshot")) }
                    (self.doubts(snapshot))
                }
                td.number.wide { (Size(entry.size)) }
                td { (self.snapshot_link(snapshot, *saved, Some(&entry.path.parent()))) }
                td.actions { (self.versions_link(entry, &found.host)) (self.restore_button(snapshot, &entry.path, "quiet")) }
            }
        }
    }

    /// A hit is from the newest snapshot that holds it, so any later one of that place lacks it.
    fn is_gone(&self, found: &Found) -> bool {
        let covers = |snapshot: &SnapshotInfo| snapshot.covers(&found.entry.path);
        let mut later = self.health.snapshots.iter().rev().take_while(|snapshot| snapshot.time > found.time);
        later.any(|snapshot| snapshot.host == found.host && !is_in_future(snapshot.time) && covers(snapshot))
    }
}
