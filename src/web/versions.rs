//! One file's versions, with the one that was saved last on top.

use anyhow::Result;
use maud::{Markup, html};

use super::markup::{host, name, time, warning_tag};
use super::paging::Page;
use super::site::{Content, id_in_link, place};
use super::sorting::{Column, Keys, Order, Row};
use super::{Site, compare};
use crate::error::Failure;
use crate::format::RawPath;
use crate::ops::Version;
use crate::select::Filter;
use crate::units::Size;

struct VersionRow<'a> {
    version: &'a Version,
    /// Its host's version that was last saved before it.
    before: Option<&'a Version>,
}

impl Row for VersionRow<'_> {
    fn keys(&self) -> Keys<'_> {
        let version = self.version;
        Keys {
            name: version.host.as_bytes(),
            size: version.entry.size,
            time: version.last_saved().0.as_nanosecond(),
            cost: 0,
        }
    }
}

impl Site<'_> {
    pub fn versions(&self) -> Result<Content> {
        let query = self.query;
        let path = query.path().ok_or_else(|| Failure::usage("no file is named"))?;
        let history = self.repo.history_and_gaps(path, &Filter::default())?;
        let mut versions = history.versions;
        versions.sort_by(|a, b| (&a.host, b.last_saved()).cmp(&(&b.host, a.last_saved())));
        let by_host: Vec<&[Version]> = versions.chunk_by(|a, b| a.host == b.host).collect();

        let mut rows = Vec::new();
        for of_host in by_host.iter().filter(|of_host| !query.has("host") || of_host[0].host == query.text("host")) {
            let row = |(position, version)| VersionRow { version, before: of_host.get(position + 1) };
            rows.extend(of_host.iter().enumerate().map(row));
        }
        let order = Order::of(query, Column::Time);
        let page = Page::sorted(query, order, rows);
        let path = versions.first().map_or_else(|| RawPath::of(path), |version| version.entry.path.clone());
        let body = html! {
            h1 { "Versions of " span.name { (name(&path.name())) } }
            p.lead.name { (name(&path)) }
            @if history.is_incomplete { (self.incomplete("Some snapshots cannot be read, and may hold other versions.")) }
            @if by_host.len() > 1 || page.total == 0 { (self.host_tabs(&by_host)) }
            (page.show(self.frame, query, self.version_table(&page, order), "No snapshot of that host holds it."))
            @if page.total > 1 {
                p.lead { "A version is compared with the one before it. Pick one to compare the others with that instead." }
            }
        };
        Ok(Content { title: "Versions".into(), body })
    }

    fn host_tabs(&self, by_host: &[&[Version]]) -> Markup {
        let tab = |name: &str, text: Markup| {
            let link = self.frame.link(&self.query.with("page", "").with("host", name));
            html! { a href=(link) aria-current=[(self.query.text("host") == name).then_some("page")] { (text) } }
        };
        html! {
            nav.tabs aria-label="Hosts" {
                (tab("", html! { "All hosts" }))
                @for of_host in by_host { (tab(&of_host[0].host, host(&of_host[0].host))) }
            }
        }
    }

    fn version_table(&self, page: &Page<VersionRow>, order: Order) -> Markup {
        let heading = self.headings(order);
        html! {
            table {
                thead {
                    tr {
                        (heading.of(Column::Time, "Last saved", "")) (heading.of(Column::Name, "File and host", ""))
                        (heading.of(Column::Size, "Size", "number")) th.wide { "First saved" } th.wide { "Modified" }
                        th.number.wide { "Snapshots" } th { span.hidden { "More" } }
                    }
                }
                tbody { @for row in &page.rows { (self.version_row(row, page.total)) } }
            }
        }
    }

    fn version_row(&self, row: &VersionRow, versions: usize) -> Markup {
        let Version { snapshot: first, last_snapshot: last, entry, .. } = row.version;
        let dir = entry.path.parent();
        html! {
            tr {
                td { (self.snapshot_link(last, row.version.last_time, Some(&dir))) }
                td.name {
                    (self.entry_link(last, &entry.path, entry.file_type, &entry.name))
                    small { " on " (host(&row.version.host)) }
                    @if row.version.gone { (warning_tag("not in the newest snapshot")) }
                    @if entry.unstable { (warning_tag("was changing")) }
                    (self.doubts(last))
                }
                td.number { (Size(entry.size)) }
                td.wide { (self.snapshot_link(first, row.version.time, Some(&dir))) }
                td.wide { (time(entry.modified)) }
                td.number.wide { (row.version.snapshots.len()) }
                td.actions { @if versions > 1 { (self.comparing_links(row)) } (self.restore_button(last, &entry.path, "quiet")) }
            }
        }
    }

    fn comparing_links(&self, row: &VersionRow) -> Markup {
        let Version { last_snapshot, entry, .. } = row.version;
        if !compare::may_be_text(entry) {
            return html! {};
        }
        let own = id_in_link(last_snapshot);
        let picked = self.query.text("against");
        let against = if picked.is_empty() {
            row.before.map(|before| id_in_link(&before.last_snapshot))
        } else {
            Some(picked.clone())
        };
        html! {
            @if picked == own {
                a.tag href=(self.frame.link(&self.query.with("against", ""))) title="Unpick it" { "picked" } " "
            } @else {
                @if let Some(against) = against {
                    @let comparison = place("/compare", last_snapshot, &entry.path).with("against", against);
                    @let title = if picked.is_empty() { "With the version before it" } else { "With the picked version" };
                    a.quiet href=(self.frame.link(&comparison)) title=(title) { "compare" } " "
                }
                a.quiet href=(self.frame.link(&self.query.with("against", own))) title="Compare the others with this one" { "pick" } " "
            }
        }
    }
}
