//! Choosing the snapshot to restore, and a second pass if the first met damage.

use std::path::PathBuf;

use anyhow::Result;

use super::job::Job;
use super::shared::{HeldBack, Losses, Shared};
use super::{RestoreOptions, RestoreReport, RestoreTarget, steps};
use crate::error::Failure;
use crate::fs::system;
use crate::index::Sketches;
use crate::ops::common::covering::{LaterPart, later_parts, selection_for_paths};
use crate::repo::{Repository, SnapshotList, StoredSnapshot};
use crate::select::Selection;
use crate::warning::Warning;

impl Repository {
    /// Restores a snapshot. A file that fails is counted and warned of, and the rest go on. When this returns, what
    /// was restored is on the disk.
    pub fn restore(&self, selection: &Selection, options: &RestoreOptions) -> Result<RestoreReport> {
        options.exclude.patterns.report_doubts(self.monitor());
        let _lock = self.safety.lock_for_reading()?;
        self.with_index_fallback(|repo, snapshots| {
            let selection = selection_for_paths(selection, &repo.reader()?, &snapshots, &options.paths)?;
            let snapshot = selection.choose_for_contents(&snapshots, repo.monitor())?;
            if matches!(options.target, RestoreTarget::InPlace) {
                refuse_latest_of_other_host(repo, &selection, &snapshot, &snapshots)?;
                if options.overwrite || options.delete.is_some() {
                    selection.refuse_stand_in(&snapshot)?;
                    refuse_to_undo_later_part(&selection, &snapshot, &snapshots)?;
                }
            }
            if options.paths.is_empty() && selection.filter.paths.is_empty() {
                selection.warn_of_other_sources(&snapshot, &snapshots, repo.monitor());
            }
            // After a fallback there are two indexes.
            let pass = Pass { snapshot: &snapshot, options, own_dirs: [self.own_dirs(), repo.own_dirs()].concat() };
            let losses = if options.dry_run { Losses::Warn } else { Losses::HoldBack };
            let (mut report, held_back) = pass.run(repo, losses)?;
            if !held_back.is_empty() {
                report = pass.run_again(repo, report, held_back)?;
            }
            if report.is_deleting_held_back {
                repo.monitor().on_warning(&Warning::DeletingHeldBack {});
            }
            Ok(report)
        })
    }
}

/// Under a profile that only one host has saved, this host can only be its replacement.
fn refuse_latest_of_other_host(
    repo: &Repository,
    selection: &Selection,
    snapshot: &StoredSnapshot,
    all: &SnapshotList,
) -> Result<()> {
    let host = &snapshot.host;
    if !selection.is_relative() || *host == system::host_name() {
        return Ok(());
    }
    if selection.is_of_profile(snapshot) && selection.filter.counted(all).iter().all(|other| other.host == *host) {
        repo.monitor().on_warning(&Warning::RestoringOtherHost { snapshot: snapshot.id, host });
        return Ok(());
    }
    Err(Failure::usage(format!(
        "{} is from the host {host:?}; to restore it in place on this one, name it by its id, {}",
        selection.id,
        snapshot.id.short()
    )))
}

/// Whoever asks for the latest of `~/docs` does not expect last year's `~/docs/work` in place of last night's.
fn refuse_to_undo_later_part(selection: &Selection, snapshot: &StoredSnapshot, all: &SnapshotList) -> Result<()> {
    let parts = later_parts(selection, all)?;
    let Some(LaterPart { later, source, .. }) = parts.iter().find(|part| part.host == snapshot.host) else {
        return Ok(());
    };
    Err(Failure::usage(format!(
        "{} would replace {source} with an older state than snapshot {} holds; restore that path by itself, or name \
         the older snapshot by its id, {}",
        selection.id,
        later.short(),
        snapshot.id.short()
    )))
}

/// One go through the snapshot.
struct Pass<'a> {
    snapshot: &'a StoredSnapshot,
    options: &'a RestoreOptions,
    own_dirs: Vec<PathBuf>,
}

impl Pass<'_> {
    fn run(&self, repo: &Repository, losses: Losses) -> Result<(RestoreReport, Vec<HeldBack>)> {
        let reader = repo.reader()?;
        let job = Job::new(&reader, self.snapshot, self.options)?;
        let report = RestoreReport { id: self.snapshot.id, target: job.target.clone(), ..RestoreReport::default() };
        let own_dirs = [self.own_dirs.clone(), repo.own_dirs()].concat();
        let shared = Shared::new(repo, self.options, &own_dirs, report, losses)?;
        steps::run(&shared, &reader, &job)?;
        Ok(shared.finish())
    }

    /// What looks like damage may be the index's own. So a second pass goes through a fresh one, and skips what is done.
    fn run_again(&self, repo: &Repository, first: RestoreReport, held_back: Vec<HeldBack>) -> Result<RestoreReport> {
        let fresh = match repo.with_fresh_index(Sketches::Skip) {
            Ok(fresh) if fresh.catalog.sync().is_ok() => fresh,
            _ => {
                for (path, error) in &held_back {
                    repo.monitor().on_warning(&Warning::FileNotRestored { path, error });
                }
                return Ok(first);
            }
        };
        drop(held_back);
        let (second, _) = self.run(&fresh, Losses::Warn)?;
        if second.files_failed < first.files_failed {
            repo.catalog.discard_index();
        }
        // The second pass finds what the first has written already there.
        let unchanged_by_first = first.files_restored.min(second.files_unchanged);
        let differing_by_first = first.files_restored - unchanged_by_first;
        Ok(RestoreReport {
            files_restored: first.files_restored + second.files_restored,
            files_unchanged: second.files_unchanged - unchanged_by_first,
            files_metadata_differs: second.files_metadata_differs.saturating_sub(differing_by_first),
            restored_bytes: first.restored_bytes + second.restored_bytes,
            files_verified: first.files_verified + second.files_verified,
            files_deleted: first.files_deleted + second.files_deleted,
            dirs_deleted: first.dirs_deleted + second.dirs_deleted,
            deleted_bytes: first.deleted_bytes + second.deleted_bytes,
            deleted: [first.deleted, second.deleted].concat(),
            ..second
        })
    }
}
