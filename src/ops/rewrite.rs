//! `rewrite`: past snapshots without some of their files.

use anyhow::Result;
use serde::Serialize;

use super::common::kin::Kin;
use super::common::stored_rules::StoredRules;
use crate::format::extras::Field;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Totals};
use crate::format::{Id, RawPath};
use crate::fs::exclude::Excludes;
use crate::repo::read::TreeWalk;
use crate::repo::safety::{Originals, Successor};
use crate::repo::{LockKind, Reader, Repository, StoredSnapshot, WriteOptions};
use crate::save::{self, Feed, Plan};
use crate::select::Selected;
use crate::warning::Warning;

/// Tells a rewritten snapshot from its original, while both are there.
pub(super) const TAG: &str = "rewritten";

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

impl Repository {
    /// Saves each selected snapshot again without the excluded files, if it holds any.
    pub fn rewrite(&self, options: &RewriteOptions) -> Result<Vec<Rewritten>> {
        if !options.dry_run {
            self.files().ensure_not_append_only("rewrite")?;
        }
        let lock = if options.dry_run { None } else { Some(self.safety.lock(LockKind::Shared)?) };
        self.with_index_fallback(|repo, snapshots| {
            snapshots.warn_of_left_out(repo.monitor());
            let known_in = repo.index().view()?.generation()?;
            let kin = Kin::among(&snapshots.readable);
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
                    successors.push((old.id, successor_of(repo, &old, &kin, options)?));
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
    let mut rules = StoredRules::for_rewrite(excludes, snapshot);
    let mut totals = Totals::default();
    let mut walk = TreeWalk::new(reader);
    walk.descend(&RawPath::root(), &snapshot.root);
    while let Some((path, entry)) = walk.next_entry()? {
        let Some(rule) = rules.rule_against(&path, &entry) else {
            walk.descend(&path, &entry);
            continue;
        };
        let monitor = reader.monitor();
        monitor.note(format_args!("exclude   {} {path}: {rule}", snapshot.id.short()));
        if entry.is_dir() && snapshot.source_of(&path) == Some(&path) {
            monitor.on_warning(&Warning::SourceRewrittenAway { snapshot: snapshot.id, source: &path, rule: &rule });
        }
        totals.include(&entry);
    }
    Ok(totals)
}

/// Stores the tree without the excluded files. An earlier run may have made its snapshot, which is then among the `kin`.
fn successor_of(repo: &Repository, old: &StoredSnapshot, kin: &Kin, options: &RewriteOptions) -> Result<Successor> {
    let reader = repo.reader()?;
    let mut rules = StoredRules::for_rewrite(&options.excludes, old);
    let mut rewritten_out = repo.storage.rewritten_out_of(old)?;
    let plan = Plan::derived(Some(old), old, WriteOptions::default(), "rewrite");
    let built = save::build(repo, &plan, |feed| {
        let is_kept = |path: &RawPath, entry: &Entry| {
            let is_kept = rules.rule_against(path, entry).is_none();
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
    Ok(Successor::find_or_make(&repo.storage, kin.of(&old.origin), record, has_every_tag))
}
