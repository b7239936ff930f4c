//! The steps of a restore: choosing the snapshot and the target, and a second pass if the first met damage.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::plan::{self, Job};
use super::shared::{HeldBack, Losses, Shared};
use super::{RestoreOptions, RestoreReport, RestoreTarget};
use crate::error::{Failure, Obstacle, explain};
use crate::format::{RawPath, escaped};
use crate::fs::{Dir, system};
use crate::index::Sketches;
use crate::ops::common::typed_path::resolve;
use crate::repo::read::look_up;
use crate::repo::storage::names::snapshot_name;
use crate::repo::{Repository, StoredSnapshot};
use crate::select::Selection;
use crate::warning::Warning;

impl Repository {
    /// Restores a snapshot. A file that fails is counted and warned of, and the rest go on.
    pub fn restore(&self, selection: &Selection, options: &RestoreOptions) -> Result<RestoreReport> {
        let _lock = self.safety.lock_for_reading()?;
        self.with_index_fallback(|repo, snapshots| {
            let snapshot = selection.choose_for_contents(&snapshots, repo.monitor())?;
            if matches!(options.target, RestoreTarget::InPlace) {
                refuse_latest_of_other_host(selection, &snapshot)?;
            }
            if options.paths.is_empty() && selection.filter.paths.is_empty() {
                selection.warn_of_other_sources(&snapshot, &snapshots, repo.monitor());
            }
            let losses = if options.dry_run { Losses::Warn } else { Losses::HoldBack };
            let (report, held_back) = restore_once(repo, &snapshot, options, losses)?;
            if held_back.is_empty() {
                return Ok(report);
            }
            restore_again(repo, &snapshot, options, report, held_back)
        })
    }
}

fn refuse_latest_of_other_host(selection: &Selection, snapshot: &StoredSnapshot) -> Result<()> {
    if selection.is_relative() && snapshot.host != system::host_name() {
        return Err(Failure::usage(format!(
            "{} is from the host {:?}; to restore it in place on this one, name it by its id, {}",
            selection.id,
            snapshot.host,
            snapshot.id.short()
        )));
    }
    Ok(())
}

/// What looks like damage may be the index's own. So a second pass goes through a fresh one, and skips what is done.
fn restore_again(
    repo: &Repository,
    snapshot: &StoredSnapshot,
    options: &RestoreOptions,
    first: RestoreReport,
    held_back: Vec<HeldBack>,
) -> Result<RestoreReport> {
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
    let (second, _) = restore_once(&fresh, snapshot, options, Losses::Warn)?;
    if second.files_failed < first.files_failed {
        repo.catalog.discard_index();
    }
    Ok(RestoreReport {
        files_restored: first.files_restored + second.files_restored,
        files_unchanged: second.files_unchanged.saturating_sub(first.files_restored),
        restored_bytes: first.restored_bytes + second.restored_bytes,
        ..second
    })
}

fn restore_once(
    repo: &Repository,
    snapshot: &StoredSnapshot,
    options: &RestoreOptions,
    losses: Losses,
) -> Result<(RestoreReport, Vec<HeldBack>)> {
    let reader = repo.reader()?;
    let mut wanted = Vec::new();
    for path in &options.paths {
        wanted.push(resolve(&reader, snapshot, path)?);
    }
    let (base, target) = base_and_target(snapshot, &options.target);
    let Some(base_entry) = look_up(&reader, &snapshot.root, &base).with_context(|| format!("cannot restore {base}"))?
    else {
        let message = format!("the snapshot does not hold its own source directory {base}");
        return Err(Failure::damaged(snapshot_name(&snapshot.id), message));
    };
    let is_target_new = !target.exists();
    if !options.dry_run {
        create_target(&target)?;
    }
    let total_bytes =
        if wanted.is_empty() { base_entry.size() } else { wanted.iter().map(|(_, entry)| entry.size()).sum() };
    repo.monitor().add_total(total_bytes);

    let target = RawPath::of(target);
    let report = RestoreReport { id: snapshot.id, target: target.clone(), ..RestoreReport::default() };
    let shared = Shared::new(repo, options, report, losses)?;
    let wanted = wanted.into_iter().map(|(path, _)| path).collect();
    plan::run(&shared, &reader, &Job { base, base_entry, wanted, target: Dir::root(target), is_target_new })?;
    Ok(shared.finish())
}

/// A directory of the snapshot, and the one on disk that stands for it.
fn base_and_target(snapshot: &StoredSnapshot, target: &RestoreTarget) -> (RawPath, PathBuf) {
    match target {
        RestoreTarget::NewDir => (snapshot.base(), format!("restore-{}", snapshot.id.short()).into()),
        RestoreTarget::Dir(dir) => (snapshot.base(), dir.clone()),
        RestoreTarget::InPlace => (RawPath::root(), "/".into()),
    }
}

fn create_target(target: &Path) -> Result<()> {
    std::fs::create_dir_all(target).map_err(|error| {
        let obstacle = Obstacle::of(&error);
        let target = escaped(target);
        explain(error, obstacle, &target, format!("cannot create {target}"))
    })
}
