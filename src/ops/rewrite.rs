//! `rewrite`: past snapshots without some of their files.

use anyhow::Result;
use serde::Serialize;

use super::save::{Feed, Plan};
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Totals};
use crate::format::{Id, RawPath};
use crate::fs::exclude::Excludes;
use crate::fs::patterns::Matcher;
use crate::repo::{Filter, Lock, LockKind, Reader, Repository, Selected, StoredSnapshot, TreeWalk, WriteOptions};

/// Tells a rewritten snapshot from its original, while both are there.
const TAG: &str = "rewritten";

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RewriteOptions {
    pub selected: Selected,
    /// Only its patterns and its size limit apply.
    pub excludes: Excludes,
    /// Remove the originals.
    pub forget: bool,
    pub dry_run: bool,
}

/// A snapshot that held excluded files.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rewritten {
    pub old_id: Id,
    /// `None` in a dry run.
    pub id: Option<Id>,
    pub files_removed: u64,
    pub dirs_removed: u64,
    pub removed_bytes: u64,
}

/// The excludes, bound to the source that a walk is in.
struct Rules<'a> {
    excludes: &'a Excludes,
    snapshot: &'a Snapshot,
    current: Option<(RawPath, Matcher)>,
}

impl Rules<'_> {
    fn rule_against(&mut self, path: &RawPath, entry: &Entry) -> Result<Option<String>> {
        let is_dir = entry.tree().is_some();
        if entry.is_implied() || *path == RawPath::root() {
            return Ok(None);
        }
        let patterns = &self.excludes.patterns;
        if self.current.as_ref().is_none_or(|(source, _)| !path.is_within(source)) {
            let source = self.snapshot.sources.iter().find(|source| path.is_within(source)).unwrap_or(path);
            self.current = Some((source.clone(), patterns.in_source(source, source)?));
            // A source goes too if it is named, or lies in a directory whose whole path is.
            if source == path {
                let (parent, root) = (path.parent(), RawPath::root());
                let naming = if is_dir { &patterns.naming(&path.name()) } else { patterns };
                let (beside, above) =
                    (naming.in_source(&parent, &parent)?, patterns.whole_paths().in_source(&root, &root)?);
                let mut dirs = parent.ancestors().filter(|dir| *dir != root);
                let rule =
                    beside.verdict(path, is_dir).or_else(|| dirs.find_map(|dir| above.verdict(&dir, true))).flatten();
                return Ok(rule.or_else(|| self.size_rule(entry)));
            }
        }
        let by_pattern = self.current.as_ref().and_then(|(_, matcher)| matcher.verdict(path, is_dir)).flatten();
        Ok(by_pattern.or_else(|| self.size_rule(entry)))
    }

    fn size_rule(&self, entry: &Entry) -> Option<String> {
        entry.content().and_then(|_| self.excludes.size_rule(entry.size()))
    }
}

impl Repository {
    /// Saves each selected snapshot again without the excluded files, if it holds any.
    pub fn rewrite(&self, options: &RewriteOptions) -> Result<Vec<Rewritten>> {
        let lock = (!options.dry_run).then(|| self.lock(LockKind::Shared)).transpose()?;
        self.despite_index(|repo| {
            repo.sync()?;
            repo.warn_of_unreadable_snapshots();
            let mut rewritten = Vec::new();
            for snapshot in repo.select_all(&options.selected)? {
                let Totals { files, dirs, bytes } = excluded_in(&repo.reader()?, &snapshot, &options.excludes)?;
                if files + dirs > 0 {
                    let id = lock.as_ref().map(|lock| repo.rewrite_one(lock, &snapshot, options)).transpose()?;
                    let old_id = snapshot.id;
                    rewritten.push(Rewritten {
                        old_id,
                        id,
                        files_removed: files,
                        dirs_removed: dirs,
                        removed_bytes: bytes,
                    });
                }
            }
            Ok(rewritten)
        })
    }

    fn rewrite_one(&self, lock: &Lock, old: &StoredSnapshot, options: &RewriteOptions) -> Result<Id> {
        let (reader, mut rules) = (self.reader()?, Rules { excludes: &options.excludes, snapshot: old, current: None });
        let losses = reader.index.losses()?;
        let plan = Plan::derived(Some(old), old, WriteOptions::default(), "rewrite");
        let built = self.build(&plan, |feed| {
            feed.replay(
                &reader,
                &old.root,
                |path, entry| Ok(rules.rule_against(path, entry)?.is_none()),
                |feed: &mut Feed, path, entry| feed.entry(&path, entry),
            )
        })?;
        let mut record = Snapshot { root: built.root, ..old.record.clone() };
        if !options.forget && !record.tags.iter().any(|tag| tag == TAG) {
            record.tags.push(TAG.into());
        }
        // An earlier run may have made it already.
        let is_same = |other: &StoredSnapshot| {
            (other.origin, &other.root) == (record.origin, &record.root) && self.read_snapshot(&other.id).is_ok()
        };
        let id = match self.snapshots(&Filter::default())?.into_iter().find(is_same) {
            Some(same) => same.id,
            None => self.publish_derived(lock, &record, losses)?,
        };
        if options.forget {
            self.remove_snapshot(&old.id)?;
        }
        Ok(id)
    }
}

fn excluded_in(reader: &Reader, snapshot: &StoredSnapshot, excludes: &Excludes) -> Result<Totals> {
    let (mut rules, mut totals) = (Rules { excludes, snapshot, current: None }, Totals::default());
    let mut walk = TreeWalk::new(reader);
    walk.descend(&RawPath::root(), &snapshot.root);
    while let Some((path, entry)) = walk.next_entry()? {
        match rules.rule_against(&path, &entry)? {
            Some(rule) => {
                let (monitor, id) = (reader.repo.monitor(), snapshot.id.short());
                monitor.note(format_args!("exclude   {id} {path}: {rule}"));
                if entry.tree().is_some() && snapshot.sources.contains(&path) {
                    monitor.warn(&format!("{rule} takes the whole source {path} from snapshot {id}"));
                }
                totals.include(&entry);
            }
            None => walk.descend(&path, &entry),
        }
    }
    Ok(totals)
}
