//! Patterns bound to the directories that they count from.

use std::sync::Arc;

use super::list::{List, names_in};
use super::pattern::Pattern;
use super::spelled_out;
use super::wildcards::Dialect;
use crate::format::RawPath;

/// It is cheap to make and to clone, however many patterns it has.
#[derive(Clone)]
pub struct Matcher {
    list: Arc<List>,
    /// Several where one source lies in another.
    anchors: Vec<Arc<Anchor>>,
}

/// A directory that patterns count from.
struct Anchor {
    dir: RawPath,
    /// Where it is on disk, if it is a source. A pattern may then spell out the way to it.
    source_on_disk: Option<RawPath>,
}

/// What the last pattern that matches a path says of it.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// With the pattern's description.
    Exclude(String),
    /// The pattern starts with `!`.
    Keep,
}

impl Verdict {
    pub fn excluding_rule(self) -> Option<String> {
        match self {
            Verdict::Exclude(rule) => Some(rule),
            Verdict::Keep => None,
        }
    }
}

impl Matcher {
    pub(super) fn new(list: &Arc<List>, dir: &RawPath, source_on_disk: Option<&RawPath>) -> Matcher {
        let dir = if list.dialect == Dialect::GitIgnoringCase { in_lower_case(dir) } else { dir.clone() };
        let anchor = Anchor { dir, source_on_disk: source_on_disk.cloned() };
        Matcher { list: list.clone(), anchors: vec![Arc::new(anchor)] }
    }

    /// For the paths in a nested source, where the patterns count from that source too.
    pub fn and_in_source(&self, source: &RawPath, on_disk: &RawPath) -> Matcher {
        let mut matcher = self.clone();
        matcher.anchors.push(Arc::new(Anchor { dir: source.clone(), source_on_disk: Some(on_disk.clone()) }));
        matcher
    }

    /// `None` if no pattern matches `path`.
    pub fn verdict(&self, path: &RawPath, is_dir: bool) -> Option<Verdict> {
        self.verdict_among(path, is_dir, |_| true)
    }

    /// For a source directory, which not every pattern can take away whole. A glob such as `.*`, and an anchored name
    /// such as `/name` or `./name`, speak of what lies in a source.
    pub fn verdict_on_source_dir(&self, dir: &RawPath) -> Option<Verdict> {
        let name = dir.name();
        let ends_in_name =
            |pattern: &Pattern| pattern.parts.last().is_some_and(|last| last.spells_out(name.as_bytes()));
        self.verdict_among(dir, true, |pattern| {
            pattern.is_whole_path() || (ends_in_name(pattern) && !pattern.is_anchored_name())
        })
    }

    pub(super) fn verdict_among(
        &self,
        path: &RawPath,
        is_dir: bool,
        counts: impl Fn(&Pattern) -> bool,
    ) -> Option<Verdict> {
        if self.list.patterns().is_empty() {
            return None;
        }
        let lowered = (self.list.dialect == Dialect::GitIgnoringCase).then(|| in_lower_case(path));
        let path = lowered.as_ref().unwrap_or(path);
        let on_disk: Vec<RawPath> = self.anchors.iter().filter_map(|anchor| anchor.other_path_of(path)).collect();
        for position in self.list.shortlist().for_paths(on_disk.iter().chain([path]).map(RawPath::as_bytes)) {
            let pattern = &self.list.patterns()[position];
            if (pattern.is_for_dirs && !is_dir) || !counts(pattern) {
                continue;
            }
            if self.anchors.iter().any(|anchor| anchor.matches(&self.list, pattern, path)) {
                return Some(if pattern.keeps { Verdict::Keep } else { Verdict::Exclude(pattern.description.clone()) });
            }
        }
        None
    }
}

impl Anchor {
    /// Where `path` is on disk, if that differs from how it is recorded.
    fn other_path_of(&self, path: &RawPath) -> Option<RawPath> {
        let on_disk = self.source_on_disk.as_ref().filter(|on_disk| **on_disk != self.dir)?;
        Some(on_disk.join(&path.relative_to(&self.dir)))
    }

    fn matches(&self, list: &List, pattern: &Pattern, path: &RawPath) -> bool {
        let start = if path.is_within(&self.dir) { self.dir.as_bytes().len() } else { 0 };
        let names = names_in(&path.as_bytes()[start..]);
        if pattern.matches(&names) {
            return true;
        }
        let Some(on_disk) = &self.source_on_disk else { return false };
        let matches_by_way_of =
            |way: &RawPath| spelled_out::matches(pattern, list.home.as_deref(), &names_in(way.as_bytes()), &names);
        matches_by_way_of(&self.dir) || (*on_disk != self.dir && matches_by_way_of(on_disk))
    }
}

fn in_lower_case(path: &RawPath) -> RawPath {
    RawPath(path.as_bytes().to_ascii_lowercase())
}
