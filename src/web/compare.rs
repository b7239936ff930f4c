//! Two versions of a text file, line by line.

use std::time::{Duration, Instant};

use anyhow::Result;
use maud::{Markup, html};
use similar::{Algorithm, DiffTag, capture_diff_slices_deadline, group_diff_ops};

use super::Site;
use super::markup::{host, name};
use super::paging::Page;
use super::site::{Content, versions_of};
use crate::error::Failure;
use crate::format::RawPath;
use crate::ops::{EntryInfo, FileType, SnapshotInfo};
use crate::select::Selection;
use crate::units::{Size, count};

const MAX_BYTES: u64 = 2 << 20;
const CONTEXT_LINES: usize = 3;
/// After this, what is left shows as replaced in one piece. That is true too, only longer.
const SEARCH_TIME: Duration = Duration::from_millis(150);

struct Side {
    snapshot: SnapshotInfo,
    entry: EntryInfo,
}

/// A row of the comparison. The numbers are those of the line on each side, from 0.
#[derive(Clone, Copy)]
enum Line {
    Same {
        old: usize,
        new: usize,
    },
    Removed {
        old: usize,
    },
    Added {
        new: usize,
    },
    /// Lines that both sides have are left out here.
    Gap,
}

pub fn may_be_text(entry: &EntryInfo) -> bool {
    entry.file_type == FileType::File && entry.size <= MAX_BYTES
}

impl Site<'_> {
    pub fn compare(&self) -> Result<Content> {
        let mut sides = [self.side("against")?, self.side("snapshot")?];
        sides.sort_by_key(|side| side.snapshot.time);
        let [old, new] = &sides;
        let path = &new.entry.path;
        let body = html! {
            h1 { "Changes in " span.name { (name(&path.name())) } }
            p.lead.name { (name(path)) " · " a href=(self.frame.link(&versions_of(path, ""))) { "all versions" } }
            (self.describe(old, "removed", "− older")) (self.describe(new, "added", "+ newer"))
            @match (self.text_of(old)?, self.text_of(new)?) {
                (Some(old), Some(new)) => (self.differences(&old, &new)),
                _ => p { "Only text files of up to " (Size(MAX_BYTES)) " can be compared here. Download the two instead." },
            }
        };
        Ok(Content { title: "Compare".into(), body })
    }

    fn side(&self, key: &str) -> Result<Side> {
        let path = self.query.path().ok_or_else(|| Failure::usage("no file is named"))?;
        let snapshot = self.repo.info(&Selection::new(self.query.text(key)))?;
        Ok(Side { entry: self.repo.entry(&Selection::new(snapshot.id), path)?, snapshot })
    }

    fn describe(&self, Side { snapshot, entry }: &Side, class: &str, words: &str) -> Markup {
        html! {
            p.side.name {
                span class={ "tag " (class) } { (words) } " "
                (self.entry_link(&snapshot.id, &entry.path, entry.file_type, &entry.name)) ", " (Size(entry.size)) ", saved "
                (self.snapshot_link(&snapshot.id, snapshot.time, Some(&entry.path.parent()))) " on " (host(&snapshot.host))
            }
        }
    }

    /// `None` if it is too large, or no text. Any encoding will do that has no zero bytes.
    fn text_of(&self, Side { snapshot, entry }: &Side) -> Result<Option<Vec<u8>>> {
        if !may_be_text(entry) {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        self.repo.cat(&Selection::new(snapshot.id), entry.path.as_path(), &mut bytes)?;
        Ok(if bytes.contains(&0) { None } else { Some(bytes) })
    }

    fn differences(&self, old: &[u8], new: &[u8]) -> Markup {
        let [old, new]: [Vec<&[u8]>; 2] = [old, new].map(|text| text.split_inclusive(|&byte| byte == b'\n').collect());
        let lines = lines_to_show(&old, &new);
        let removed = lines.iter().filter(|line| matches!(line, Line::Removed { .. })).count();
        let added = lines.iter().filter(|line| matches!(line, Line::Added { .. })).count();
        let page = Page::of(self.query.page(), lines.len(), lines);
        let table = html! { table.diff { tbody { @for line in &page.rows { (row(*line, &old, &new)) } } } };
        html! {
            p.totals { (count(removed as u64, "line")) " removed, and " (added) " added." }
            (page.show(self.frame, self.query, table, "The two are the same."))
        }
    }
}

fn lines_to_show(old: &[&[u8]], new: &[&[u8]]) -> Vec<Line> {
    let steps = capture_diff_slices_deadline(Algorithm::Myers, old, new, Some(Instant::now() + SEARCH_TIME));
    let mut lines = Vec::new();
    for group in group_diff_ops(steps, CONTEXT_LINES) {
        if !lines.is_empty() {
            lines.push(Line::Gap);
        }
        for (tag, old_lines, new_lines) in group.iter().map(|step| step.as_tag_tuple()) {
            if tag == DiffTag::Equal {
                lines.extend(old_lines.zip(new_lines).map(|(old, new)| Line::Same { old, new }));
            } else {
                lines.extend(old_lines.map(|old| Line::Removed { old }));
                lines.extend(new_lines.map(|new| Line::Added { new }));
            }
        }
    }
    lines
}

fn row(line: Line, old_text: &[&[u8]], new_text: &[&[u8]]) -> Markup {
    let (class, sign, numbers, text) = match line {
        Line::Same { old, new } => ("same", "", [Some(old), Some(new)], new_text[new]),
        Line::Removed { old } => ("removed", "−", [Some(old), None], old_text[old]),
        Line::Added { new } => ("added", "+", [None, Some(new)], new_text[new]),
        Line::Gap => return html! { tr.gap { td colspan="4" { "⋯" } } },
    };
    html! {
        tr class=(class) {
            @for number in numbers { td.number { @if let Some(number) = number { (number + 1) } } }
            td { (sign) }
            td.line {
                (visible(text.strip_suffix(b"\n").unwrap_or(text)))
                @if !text.ends_with(b"\n") { small { " (no line break at the end)" } }
            }
        }
    }
}

/// As names are shown, except that tabs and backslashes stay as they are.
fn visible(line: &[u8]) -> String {
    let stays = |byte: &u8| matches!(byte, b'\t' | b'\\');
    let mut text = String::new();
    for piece in line.split_inclusive(stays) {
        let (body, end) = piece.split_at(piece.len() - usize::from(piece.last().is_some_and(stays)));
        text += &RawPath(body.into()).to_string();
        text += &String::from_utf8_lossy(end);
    }
    text
}
