//! Across snapshots: files by name, and one file's versions.

use std::collections::HashSet;

use anyhow::Result;
use jiff::Timestamp;
use maud::{Markup, html};

use super::Site;
use super::layout::{Paged, time};
use super::query::Query;
use crate::error::Failure;
use crate::format::{Id, escaped};
use crate::ops::{EntryInfo, FindOptions, Found, Version};
use crate::select::Filter;
use crate::units::Size;

/// Plain words match any part of a name.
fn glob_for(typed: &str) -> String {
    if typed.contains(['*', '?']) {
        typed.trim().into()
    } else {
        format!("*{}*", globset::escape(&typed.trim().replace('\\', "\\\\")))
    }
}

impl Site {
    pub fn search(&self, query: &Query) -> Result<Markup> {
        let typed = query.text("q");
        let pattern = glob_for(&typed);
        let options = FindOptions { ignore_case: true, ..FindOptions::default() };
        let mut seen = HashSet::new();
        let mut unreadable_dirs = 0;
        let paged = Paged::collect(query, |each| {
            let once = |found: Found| if seen.insert(found.entry.path.clone()) { each(found) } else { Ok(()) };
            unreadable_dirs = self.repo.find(&pattern, &options, once)?;
            Ok(())
        })?;
        let content = html! {
            h1 { "Names that match “" span.name { (escaped(&typed)) } "”" }
            @if unreadable_dirs > 0 {
                p.lead {
                    span.tag.warning { "incomplete" }
                    " Some directories are too damaged to search. Run " code { "cdcbak check" } "."
                }
            }
            @if paged.rows.is_empty() {
                p.lead { "No snapshot holds one. Part of a name is enough, and * stands for any text." }
            } @else {
                table {
                    thead {
                        tr {
                            th { "Path" } th.number.wide { "Size" } th { "Last saved" }
                            th { span.hidden { "Versions" } }
                        }
                    }
                    tbody {
                        @for Found { snapshot, time: saved, entry } in &paged.rows {
                            tr {
                                td.name { (self.entry_link(snapshot, &entry.path, entry.file_type, &entry.path)) }
                                td.number.wide { (Size(entry.size)) }
                                td { (self.link_to_dir_of(entry, snapshot, *saved)) }
                                td.number { (self.versions_link(entry)) }
                            }
                        }
                    }
                }
            }
            (self.pager("/search", query, &paged))
        };
        Ok(self.page("Search", &typed, content))
    }

    fn link_to_dir_of(&self, entry: &EntryInfo, snapshot: &Id, saved: Timestamp) -> Markup {
        html! { a href=(self.link_into("/browse", snapshot, &entry.path.parent())) { (time(saved)) } }
    }

    pub fn versions(&self, query: &Query) -> Result<Markup> {
        let path = query.path().ok_or_else(|| Failure::usage("no file is named"))?;
        let paged = Paged::of(query, self.repo.history(path, &Filter::default())?.into_iter().rev())?;
        let content = html! {
            h1 { "Versions of " span.name { (escaped(path.file_name().unwrap_or_default())) } }
            p.lead.name { (escaped(path)) }
            table {
                thead {
                    tr {
                        th { "First saved" } th.wide { "Modified" } th.number.wide { "In snapshots" }
                        th.number { "Size" } th { "Download" }
                    }
                }
                tbody {
                    @for Version { snapshot, time: saved, snapshots, entry } in &paged.rows {
                        tr {
                            td { (self.link_to_dir_of(entry, snapshot, *saved)) }
                            td.wide { (time(entry.modified)) }
                            td.number.wide { (snapshots.len()) }
                            td.number { (Size(entry.size)) }
                            td.name { (self.entry_link(snapshot, &entry.path, entry.file_type, &entry.name)) }
                        }
                    }
                }
            }
            (self.pager("/versions", query, &paged))
        };
        Ok(self.page("Versions", "", content))
    }
}
