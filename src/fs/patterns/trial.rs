//! Doubts that only the files can raise: a pattern misses what it seems to be meant for, or hits something else.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::doubts;
use super::given::Patterns;
use super::glob::{self, Part};
use super::list::names_in;
use super::matcher::Verdict;
use super::pattern::{Pattern, Start};
use super::spelled_out;
use crate::format::RawPath;
use crate::fs::Source;
use crate::monitor::Monitor;

/// The directories in `/` that lists of excludes for a whole system name.
const SYSTEM_DIRS: [&str; 13] =
    ["boot", "dev", "home", "media", "mnt", "opt", "proc", "root", "run", "srv", "sys", "tmp", "var"];

/// A directory that holds both is the root of some system.
const SIGNS_OF_ROOT: [&str; 2] = ["etc", "usr"];

/// Is told of each path that a walk saves or excludes. Patterns are known by their positions in the list.
pub struct Trial<'a> {
    patterns: &'a Patterns,
    /// Those with a slash, by their descriptions. A plain name means the same to every tool.
    watched: HashMap<&'a str, usize>,
    /// The directories that lead to what a `!` pattern keeps.
    ways_to_kept: Patterns,
    /// A pattern that starts with one of these was probably meant to count from `/`.
    top_names: HashSet<Vec<u8>>,
    /// Each path that ends in one of the [`SIGNS_OF_ROOT`].
    signs_of_root: HashSet<RawPath>,
    have_matched: HashSet<usize>,
    doubts: BTreeMap<&'a str, String>,
    /// A saved path that another tool would have matched. It counts if the pattern matches nothing at all.
    near_misses: BTreeMap<usize, String>,
    /// What a pattern for `/` has hit elsewhere, by the directory that it counted from.
    stray_hits: BTreeMap<(usize, RawPath), RawPath>,
}

impl<'a> Trial<'a> {
    pub fn new(patterns: &'a Patterns, sources: &[Source]) -> Trial<'a> {
        let all = patterns.list.patterns();
        let with_slash = all.iter().enumerate().filter(|(_, pattern)| pattern.start != Start::Anywhere);
        let tops_of_sources = sources.iter().filter_map(|source| source.recorded.names().next()).map(|name| name.0);
        Trial {
            patterns,
            watched: with_slash.map(|(position, pattern)| (&pattern.description[..], position)).collect(),
            ways_to_kept: patterns.with_these(all.iter().flat_map(ways_to_kept).collect()),
            top_names: SYSTEM_DIRS.map(Vec::from).into_iter().chain(tops_of_sources).collect(),
            signs_of_root: HashSet::new(),
            have_matched: HashSet::new(),
            doubts: BTreeMap::new(),
            near_misses: BTreeMap::new(),
            stray_hits: BTreeMap::new(),
        }
    }

    pub fn on_saved(&mut self, source: &Source, path: &RawPath, is_dir: bool) {
        if self.watched.is_empty() || *path == source.recorded {
            return;
        }
        self.note_sign_of_root(path);
        let patterns = self.patterns;
        let below = path.relative_to(&source.recorded);
        let as_typed = source.as_typed.join(&below);
        // A pattern that does match it was overruled, by a later one or because the path is a source.
        let is_overruled = || patterns.in_source(&source.recorded, &source.on_disk).verdict(path, is_dir).is_some();
        for position in patterns.list.shortlist().for_paths([path.as_bytes(), as_typed.as_bytes()]) {
            let pattern = &patterns.list.patterns()[position];
            if pattern.keeps || (pattern.is_for_dirs && !is_dir) || self.doubts.contains_key(&pattern.description[..]) {
                continue;
            }
            if pattern.start == Start::Relative && glob::matches_end(&pattern.parts, &names_in(below.as_bytes())) {
                if !is_overruled() {
                    let reason = format!(
                        "counts from the source, so it does not match {path}; \
                         start it with **/ to match at any depth, or with ./ if it is right as it is"
                    );
                    self.doubts.insert(&pattern.description, reason);
                }
            } else if !self.near_misses.contains_key(&position)
                && !self.have_matched.contains(&position)
                && let Some(advice) = near_miss(pattern, path, &below, &as_typed)
                && !is_overruled()
            {
                self.near_misses.insert(position, format!("matches nothing, not even {path}; {advice}"));
            }
        }
    }

    pub fn on_excluded(&mut self, source: &Source, path: &RawPath, rule: &str) {
        if self.watched.is_empty() {
            return;
        }
        self.note_sign_of_root(path);
        let ways_to_kept = self.ways_to_kept.in_source(&source.recorded, &source.on_disk);
        if let Some(Verdict::Exclude(keeper)) = ways_to_kept.verdict(path, true)
            && let Some((keeper, _)) = self.watched.get_key_value(&keeper[..])
        {
            let reason = format!(
                "keeps nothing in {path}, since {rule} leaves all of that out; \
                 exclude only what the directory holds, as in DIR/*"
            );
            self.doubts.entry(keeper).or_insert(reason);
        }
        let Some(&position) = self.watched.get(rule) else { return };
        self.have_matched.insert(position);
        let pattern = &self.patterns.list.patterns()[position];
        if self.counts_only_from_nested_source(pattern, source, path) {
            let reason = format!(
                "leaves out {path}, since it also counts from each source inside {}; \
                 write the whole path of what is to be left out",
                source.recorded
            );
            self.doubts.entry(&pattern.description).or_insert(reason);
        } else if self.is_stray_hit(pattern, source, path) {
            let counted_from = path.ancestors().nth(pattern.parts.len()).unwrap_or_default();
            self.stray_hits.entry((position, counted_from)).or_insert_with(|| path.clone());
        }
    }

    /// Whoever excludes `/backup` from the sources `/` and `/home` hardly thinks of `/home/backup`.
    fn counts_only_from_nested_source(&self, pattern: &Pattern, outer: &Source, path: &RawPath) -> bool {
        let verdict_from_outer = || self.patterns.in_source(&outer.recorded, &outer.on_disk).verdict(path, true);
        !outer.nested.is_empty()
            && glob::matches_end(pattern.parts_after_start(), &names_in(path.as_bytes()))
            && verdict_from_outer().and_then(Verdict::excluding_rule).is_none()
    }

    /// Whether a pattern that reads as an absolute path has matched something other than that path.
    fn is_stray_hit(&self, pattern: &Pattern, source: &Source, path: &RawPath) -> bool {
        let [Part::Plain(first), ..] = &pattern.parts[..] else { return false };
        if pattern.start != Start::Slash || !self.top_names.contains(first) {
            return false;
        }
        let below = path.relative_to(&source.recorded);
        let depth_in_source = below.names().count();
        let on_disk = source.on_disk.join(&below);
        let is_that_path = |path: &RawPath| {
            let names = names_in(path.as_bytes());
            let (way, below) = names.split_at(names.len().saturating_sub(depth_in_source));
            pattern.matches(&names) || spelled_out::matches(pattern, None, way, below)
        };
        let ends_so = glob::matches_end(&pattern.parts, &names_in(path.as_bytes()));
        ends_so && !is_that_path(path) && !is_that_path(&on_disk)
    }

    fn note_sign_of_root(&mut self, path: &RawPath) {
        if SIGNS_OF_ROOT.iter().any(|name| path.as_path().ends_with(name)) {
            self.signs_of_root.insert(path.clone());
        }
    }

    pub fn report(mut self, monitor: &dyn Monitor) {
        let description = |position: usize| &self.patterns.list.patterns()[position].description[..];
        for ((position, counted_from), path) in self.stray_hits {
            let holds = |name| self.signs_of_root.contains(&counted_from.join(&RawPath::of(name)));
            if !SIGNS_OF_ROOT.into_iter().all(holds) {
                let reason = format!(
                    "leaves out {path}, since a leading / also counts from each source; \
                     if that is meant, start it with ./ instead, and if not, take it off this job's list"
                );
                self.doubts.entry(description(position)).or_insert(reason);
            }
        }
        for (position, reason) in self.near_misses {
            if !self.have_matched.contains(&position) {
                self.doubts.entry(description(position)).or_insert(reason);
            }
        }
        doubts::report(self.doubts.into_iter().collect(), monitor);
    }
}

/// What to write instead, if the pattern would match `path` as restic, borg or rsync read it.
fn near_miss(pattern: &Pattern, path: &RawPath, below: &RawPath, as_typed: &RawPath) -> Option<&'static str> {
    if !matches!(pattern.start, Start::Slash | Start::Relative) || pattern.parts.len() < 2 {
        return None;
    }
    let parts = &pattern.parts[..];
    let names = names_in(path.as_bytes());
    let below = names_in(below.as_bytes());
    let from_name_of_source = &names[names.len().saturating_sub(below.len() + 1)..];
    let starts_with_name = matches!(parts[0], Part::Plain(_));
    if pattern.start == Start::Relative && !parts.contains(&Part::AnyDirs) && glob::matches_end(parts, &names) {
        Some("it counts from the source, so write only what follows that, or the whole path")
    } else if starts_with_name && glob::matches(parts, from_name_of_source) {
        Some("it counts from within the source, so leave off its first name")
    } else if starts_with_name && as_typed != path && glob::matches(parts, &names_in(as_typed.as_bytes())) {
        Some("it leads through a symlink, so write the path that the snapshot records")
    } else if parts.contains(&Part::AnyDirs) {
        None
    } else if glob::matches_across_slashes(parts, &below)
        || (starts_with_name && glob::matches_across_slashes(parts, &names))
    {
        Some("a * never stands for a slash, so write /**/ where any directories may lie")
    } else {
        None
    }
}

/// For `!a/b/c`, patterns that match `a` and `a/b`, under its description.
fn ways_to_kept(pattern: &Pattern) -> Vec<Pattern> {
    let mut ways = Vec::new();
    for (position, part) in pattern.parts.iter().enumerate() {
        let is_last = position + 1 == pattern.parts.len();
        if is_last || !pattern.keeps || *part == Part::AnyDirs {
            break;
        }
        if matches!(part, Part::Plain(_)) {
            ways.push(Pattern { parts: pattern.parts[..=position].to_vec(), keeps: false, ..pattern.clone() });
        }
    }
    ways
}
