//! `rewrite`: past snapshots without some of their files.

use anyhow::Result;
use serde::Serialize;

use crate::format::extras::Field;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Totals};
use crate::format::{Id, RawPath};
use crate::fs::exclude::Excludes;
use crate::fs::patterns::{Matcher, Verdict};
use crate::repo::read::TreeWalk;
use crate::repo::safety::{Originals, Successor};
use crate::repo::{LockKind, Reader, Repository, StoredSnapshot, WriteOptions};
use crate::save::{self, Feed, Plan};
use crate::select::Selected;
use crate::warning::Warning;

/// Tells a rewritten snapshot from its original, while both are there.
const TAG: &str = "rewritten";

/// What to take out of which snapshots.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RewriteOptions {
    /// Which snapshots. The default is all.
    pub selected: Selected,
    /// Only its patterns and its size limit apply.
    pub excludes: Excludes,
    /// Remove the originals.
    pub forget: bool,
    /// Only count, and change nothing.
    pub dry_run: bool,
}

/// A snapshot that held excluded files.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rewritten {
    /// The original.
    pub old_id: Id,
    /// The snapshot without those files. `None` in a dry run.
    pub id: Option<Id>,
    /// Entries of every kind but directories.
    pub files_removed: u64,
    /// Directories, those below an excluded one too.
    pub dirs_removed: u64,
    /// The size of the removed files, not of what stores them.
    pub removed_bytes: u64,
}

/// The excludes, bound to the source that a walk is in.
struct Rules<'a> {
    excludes: &'a Excludes,
    snapshot: &'a Snapshot,
    /// That source, and the patterns as they apply below it.
    current: Option<(RawPath, Matcher)>,
}

impl<'a> Rules<'a> {
    fn new(excludes: &'a Excludes, snapshot: &'a Snapshot) -> Rules<'a> {
        Rules { excludes, snapshot, current: None }
    }

    /// The rule that takes an entry out, if one does. Paths must come in order.
    fn rule_against(&mut self, path: &RawPath, entry: &Entry) -> Result<Option<String>> {
        if entry.is_implied() || *path == RawPath::root() {
            return Ok(None);
        }
        let by_pattern = self.verdict(path, entry)?.and_then(Verdict::excluding_rule);
        if by_pattern.is_none() && entry.content().is_some() {
            return Ok(self.excludes.size_rule(entry.size()));
        }
        Ok(by_pattern)
    }

    fn verdict(&mut self, path: &RawPath, entry: &Entry) -> Result<Option<Verdict>> {
        if let Some((source, matcher)) = &self.current
            && path.is_within(source)
        {
            return Ok(matcher.verdict(path, entry.is_dir()));
        }
        let source = self.snapshot.sources.iter().find(|source| path.is_within(source)).unwrap_or(path);
        let matcher = self.excludes.patterns.in_source(source, source)?;
        let verdict =
            if source == path { self.verdict_on_source(path, entry)? } else { matcher.verdict(path, entry.is_dir()) };
        self.current = Some((source.clone(), matcher));
        Ok(verdict)
    }

    /// A source goes too if a pattern names it, or gives the whole path of a directory that it lies in.
    fn verdict_on_source(&self, source: &RawPath, entry: &Entry) -> Result<Option<Verdict>> {
        let patterns = &self.excludes.patterns;
        let parent = source.parent();
        let naming = if entry.is_dir() { &patterns.naming(&source.name()) } else { patterns };
        if let Some(verdict) = naming.in_source(&parent, &parent)?.verdict(source, entry.is_dir()) {
            return Ok(Some(verdict));
        }
        let root = RawPath::root();
        let whole_paths = patterns.whole_paths().in_source(&root, &root)?;
        Ok(parent.ancestors().filter(|dir| *dir != root).find_map(|dir| whole_paths.verdict(&dir, true)))
    }
}

impl Repository {
    /// Saves each selected snapshot again without the excluded files, if it holds any.
    pub fn rewrite(&self, options: &RewriteOptions) -> Result<Vec<Rewritten>> {
        let lock = if options.dry_run { None } else { Some(self.safety.lock(LockKind::Shared)?) };
        self.with_index_fallback(|repo, snapshots| {
            snapshots.warn_of_left_out(repo.monitor());
            let known_in = repo.index().view()?.generation()?;
            let mut rewritten = Vec::new();
            let mut successors = Vec::new();
            for old in options.selected.choose(&snapshots)? {
                let Totals { files, dirs, bytes } = excluded_in(&repo.reader()?, &old, &options.excludes)?;
                if files + dirs == 0 {
                    continue;
                }
                if !options.dry_run {
                    if options.forget {
                        repo.storage.mark_rewritten(&old.origin)?;
                    }
                    successors.push((old.id, successor_of(repo, &old, &snapshots.readable, options)?));
                }
                let old_id = old.id;
                rewritten.push(Rewritten {
                    old_id,
                    id: None,
                    files_removed: files,
                    dirs_removed: dirs,
                    removed_bytes: bytes,
                });
            }
            if let Some(lock) = &lock {
                let originals = if options.forget { Originals::Forget } else { Originals::Keep };
                let ids = repo.safety.replace(lock, successors, originals, known_in)?;
                rewritten.iter_mut().zip(ids).for_each(|(one, id)| one.id = Some(id));
            }
            Ok(rewritten)
        })
    }
}

fn excluded_in(reader: &Reader, snapshot: &StoredSnapshot, excludes: &Excludes) -> Result<Totals> {
    let mut rules = Rules::new(excludes, snapshot);
    let mut totals = Totals::default();
    let mut walk = TreeWalk::new(reader);
    walk.descend(&RawPath::root(), &snapshot.root);
    while let Some((path, entry)) = walk.next_entry()? {
        let Some(rule) = rules.rule_against(&path, &entry)? else {
            walk.descend(&path, &entry);
            continue;
        };
        let monitor = reader.monitor();
        monitor.note(format_args!("exclude   {} {path}: {rule}", snapshot.id.short()));
        if entry.is_dir() && snapshot.sources.contains(&path) {
            monitor.on_warning(&Warning::SourceRewrittenAway { snapshot: snapshot.id, source: &path, rule: &rule });
        }
        totals.include(&entry);
    }
    Ok(totals)
}

/// Stores the tree without the excluded files. An earlier run may have made its snapshot, among the `others`.
fn successor_of(
    repo: &Repository,
    old: &StoredSnapshot,
    others: &[StoredSnapshot],
    options: &RewriteOptions,
) -> Result<Successor> {
    let reader = repo.reader()?;
    let mut rules = Rules::new(&options.excludes, old);
    let mut rewritten_out = repo.storage.rewritten_out_of(old)?;
    let plan = Plan::derived(Some(old), old, WriteOptions::default(), "rewrite");
    let built = save::build(repo, &plan, |feed| {
        let is_kept = |path: &RawPath, entry: &Entry| {
            let is_kept = rules.rule_against(path, entry)?.is_none();
            if !is_kept {
                rewritten_out.add(path);
            }
            Ok(is_kept)
        };
        feed.replay(&reader, &old.root, is_kept, |feed: &mut Feed, path, entry| feed.entry(&path, entry))
    })?;
    let mut record = Snapshot { root: built.root, ..old.record.clone() };
    rewritten_out.record_in(&mut record);
    repo.storage.keep_rewritten_out(&record)?;
    record.extras.unset(Field::COPIED_FROM);

    if !options.forget && !record.has_tags(TAG) {
        record.tags.push(TAG.into());
    }
    let has_every_tag = |tags: &[String]| old.tags.iter().all(|tag| tags.contains(tag));
    Ok(Successor::find_or_make(&repo.storage, others, record, has_every_tag))
}
