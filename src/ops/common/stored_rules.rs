//! Patterns and a size limit, applied to the paths of a snapshot.

use crate::format::RawPath;
use crate::format::snapshot::Snapshot;
use crate::format::tree::Entry;
use crate::fs::exclude::Excludes;
use crate::fs::patterns::{Matcher, Patterns, Verdict};

/// The rules, bound to the source that a walk is in. It is quickest if paths come in order.
pub struct StoredRules<'a> {
    excludes: &'a Excludes,
    snapshot: &'a Snapshot,
    /// Those of the patterns that count from `/` when a whole source is in question.
    absolute: Patterns,
    /// That source, and the patterns as they apply below it.
    current: Option<(RawPath, Matcher)>,
}

/// What the rules need to know of whatever is at a path.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Dir,
    File { bytes: u64 },
    Special,
}

impl<'a> StoredRules<'a> {
    /// What these rules match is erased, so `/home` speaks only of what lies in a source.
    pub fn for_rewrite(excludes: &'a Excludes, snapshot: &'a Snapshot) -> StoredRules<'a> {
        StoredRules { excludes, snapshot, absolute: excludes.patterns.whole_paths(), current: None }
    }

    /// What an exclude misses is overwritten, so `/home` also means the directory of that path.
    pub fn for_restore(excludes: &'a Excludes, snapshot: &'a Snapshot) -> StoredRules<'a> {
        StoredRules { excludes, snapshot, absolute: excludes.patterns.possible_paths(), current: None }
    }

    /// The rule that takes an entry out, if one does.
    pub fn rule_against(&mut self, path: &RawPath, entry: &Entry) -> Option<String> {
        let shape = match entry.content() {
            Some(_) => Shape::File { bytes: entry.size() },
            None if entry.is_implied() => return None,
            None if entry.is_dir() => Shape::Dir,
            None => Shape::Special,
        };
        self.rule_matching(path, shape)
    }

    /// For a path in one of the snapshot's sources, whether or not the snapshot holds it.
    pub fn rule_matching(&mut self, path: &RawPath, shape: Shape) -> Option<String> {
        if *path == RawPath::root() {
            return None;
        }
        let by_pattern = self.verdict(path, shape == Shape::Dir).and_then(Verdict::excluding_rule);
        match shape {
            Shape::File { bytes } if by_pattern.is_none() => self.excludes.size_rule(bytes),
            _ => by_pattern,
        }
    }

    fn verdict(&mut self, path: &RawPath, is_dir: bool) -> Option<Verdict> {
        if self.excludes.patterns.is_empty() {
            return None;
        }
        if let Some((source, matcher)) = &self.current
            && path.is_within(source)
            && path != source
        {
            return matcher.verdict(path, is_dir);
        }
        let source = self.snapshot.source_of(path).unwrap_or(path);
        let matcher = self.excludes.patterns.in_source(source, source);
        let verdict = if source == path { self.verdict_on_source(path, is_dir) } else { matcher.verdict(path, is_dir) };
        self.current = Some((source.clone(), matcher));
        verdict
    }

    /// A source goes too if a pattern names it, or gives the whole path of a directory that it lies in.
    fn verdict_on_source(&self, source: &RawPath, is_dir: bool) -> Option<Verdict> {
        let parent = source.parent();
        let matcher = self.excludes.patterns.in_source(&parent, &parent);
        let by_name = if is_dir { matcher.verdict_on_source_dir(source) } else { matcher.verdict(source, false) };
        if by_name.is_some() {
            return by_name;
        }
        let root = RawPath::root();
        let absolute = self.absolute.in_source(&root, &root);
        let verdict_above =
            || parent.ancestors().filter(|dir| *dir != root).find_map(|dir| absolute.verdict(&dir, true));
        absolute.verdict(source, is_dir).or_else(verdict_above)
    }
}
