//! `restore`: one thread walks the snapshot and plans, and the others write, a block at a time.

mod existing;
mod plan;
mod schedule;
mod write;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Error, Result};
use parking_lot::Mutex;
use serde::Serialize;

use crate::format::{Id, RawPath, escaped};
use crate::fs::write::{MetadataWriter, TempNames};
use crate::fs::{Dir, system};
use crate::repo::files::is_loss;
use crate::repo::{Failure, Repository, Selection, StoredSnapshot};
use crate::units::count;

/// Where files go.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum RestoreTarget {
    /// `./restore-<short id>`.
    #[default]
    NewDir,
    /// Into this directory, without the one that holds all the sources.
    Dir(PathBuf),
    /// Back to the paths that they were saved from.
    InPlace,
}

/// What to restore, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// Paths in the snapshot; none means all.
    pub paths: Vec<PathBuf>,
    pub target: RestoreTarget,
    /// Replace what is there and differs.
    pub overwrite: bool,
    pub dry_run: bool,
    /// Go by user and group numbers, whatever their names.
    pub numeric_owners: bool,
}

/// What a restore did, or in a dry run would do. Each conflict and failure was a warning too.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RestoreReport {
    pub id: Id,
    pub target: RawPath,
    pub files_restored: u64,
    /// Already there, and identical.
    pub files_unchanged: u64,
    /// Something else is there, and was left alone.
    pub conflicts: u64,
    pub files_failed: u64,
    pub restored_bytes: u64,
}

/// What the planner and the writers share.
struct Shared<'a> {
    repo: &'a Repository,
    options: &'a RestoreOptions,
    temp_names: TempNames,
    /// Directories that were there already, with metadata of their own.
    dirs_left_alone: AtomicU64,
    metadata: MetadataWriter,
    report: Mutex<RestoreReport>,
    /// Warnings about damage, while another index may yet do better.
    held_back: Option<Mutex<Vec<String>>>,
}

impl Shared<'_> {
    fn restored(&self, dir: &Dir, name: &RawPath, size: u64) {
        self.repo.monitor().note(format_args!("restore   {}", Lazy(|| dir.path_of(name))));
        let mut report = self.report.lock();
        report.files_restored += 1;
        report.restored_bytes += size;
    }

    /// Counts a failure of one file, or passes on an error that ends the restore.
    fn failed(&self, dir: &Dir, name: &RawPath, error: Error) -> Result<()> {
        use std::io::ErrorKind::{QuotaExceeded, StorageFull};
        let io_kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
        let error = error.context(format!("cannot restore {}", dir.path_of(name)));
        match io_kind {
            Some(StorageFull | QuotaExceeded) => {
                return Err(error.context("the target's disk is full; free some space and run this again to continue"));
            }
            None if !is_loss(&error) => return Err(error),
            _ => self.report.lock().files_failed += 1,
        }
        match self.held_back.as_ref().filter(|_| is_loss(&error)) {
            Some(held_back) => held_back.lock().push(format!("{error:#}")),
            None => self.repo.monitor().warn_of(&error),
        }
        Ok(())
    }

    fn warn_of_lost_metadata(&self) {
        if let dirs @ 1.. = self.dirs_left_alone.load(Ordering::Relaxed) {
            let what = "directories that were there keep their own mode and owner";
            self.repo.monitor().warn(&format!("{what} ({dirs} in all); --overwrite sets the snapshot's"));
        }
        let MetadataWriter { owners_lost, xattrs_lost, modes_or_times_lost, .. } = &self.metadata;
        let kinds =
            [("owner", owners_lost), ("extended attributes", xattrs_lost), ("mode or time", modes_or_times_lost)];
        let lost = kinds
            .map(|(what, files)| (what, files.load(Ordering::Relaxed)))
            .into_iter()
            .filter(|(_, files)| *files > 0);
        let lost: Vec<_> = lost.map(|(what, files)| format!("the {what} of {}", count(files, "file"))).collect();
        if !lost.is_empty() {
            let why = if system::is_root() {
                "this file system does not keep them"
            } else {
                "that takes root, and a file system that keeps them"
            };
            self.repo.monitor().warn(&format!("contents are restored, but not {}: {why}", lost.join(", nor ")));
        }
    }
}

/// Works out its text only if it is shown.
struct Lazy<F>(F);

impl<F: Fn() -> RawPath> std::fmt::Display for Lazy<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0().fmt(f)
    }
}

impl Repository {
    /// Restores a snapshot. A file that fails is counted and warned of, and the rest go on.
    pub fn restore(&self, selection: &Selection, options: &RestoreOptions) -> Result<RestoreReport> {
        let _lock = self.lock_for_reading()?;
        self.despite_index(|repo| {
            repo.sync()?;
            let snapshot = repo.select_for_contents(selection)?;
            if matches!(options.target, RestoreTarget::InPlace)
                && selection.is_relative()
                && snapshot.host != system::host_name()
            {
                return Err(Failure::usage(format!(
                    "{} is from the host {:?}; to restore it in place on this one, name it by its id, {}",
                    selection.id,
                    snapshot.host,
                    snapshot.id.short()
                )));
            }
            if options.paths.is_empty() && selection.filter.paths.is_empty() {
                repo.warn_of_other_sources(selection, &snapshot)?;
            }
            let (report, held_back) = repo.restore_once(&snapshot, options, true)?;
            // What looks like damage may be the index's own. A second pass skips what is done.
            if held_back.is_empty() {
                return Ok(report);
            }
            let Ok(fresh) = repo.afresh(false) else {
                held_back.iter().for_each(|warning| repo.monitor().warn(warning));
                return Ok(report);
            };
            let (second, _) = fresh.restore_once(&snapshot, options, false)?;
            if second.files_failed < report.files_failed {
                repo.discard_index_if_corrupt(&crate::index::Corrupt.into());
            }
            Ok(RestoreReport {
                files_restored: report.files_restored + second.files_restored,
                files_unchanged: second.files_unchanged.saturating_sub(report.files_restored),
                restored_bytes: report.restored_bytes + second.restored_bytes,
                ..second
            })
        })
    }

    fn restore_once(
        &self,
        snapshot: &StoredSnapshot,
        options: &RestoreOptions,
        hold_back: bool,
    ) -> Result<(RestoreReport, Vec<String>)> {
        let reader = self.reader()?;
        let wanted = options.paths.iter().map(|path| reader.resolve(snapshot, path)).collect::<Result<Vec<_>>>()?;
        let (base, target) = match &options.target {
            RestoreTarget::NewDir => (snapshot.base(), PathBuf::from(format!("restore-{}", snapshot.id.short()))),
            RestoreTarget::Dir(dir) => (snapshot.base(), dir.clone()),
            RestoreTarget::InPlace => (RawPath::root(), Path::new("/").into()),
        };
        let base_entry = reader.look_up(&snapshot.root, &base).with_context(|| format!("cannot restore {base}"))?;
        let base_entry =
            base_entry.with_context(|| format!("the snapshot does not hold its own source directory {base}"))?;
        let existed = target.exists();
        if !options.dry_run {
            std::fs::create_dir_all(&target).with_context(|| format!("cannot create {}", escaped(&target)))?;
        }
        let shared = Shared {
            repo: self,
            options,
            temp_names: TempNames::new(&snapshot.id)?,
            dirs_left_alone: 0.into(),
            metadata: MetadataWriter { numeric_owners: options.numeric_owners, ..Default::default() },
            report: Mutex::new(RestoreReport { id: snapshot.id, target: RawPath::of(&target), ..Default::default() }),
            held_back: (hold_back && !options.dry_run).then(Mutex::default),
        };
        self.monitor().add_total(if wanted.is_empty() {
            base_entry.size()
        } else {
            wanted.iter().map(|(_, entry)| entry.size()).sum()
        });
        let wanted = wanted.into_iter().map(|(path, _)| path).collect();
        plan::run(&shared, &reader, (&base, &base_entry), wanted, (Dir::root(RawPath::of(&target)), existed))?;
        shared.warn_of_lost_metadata();
        Ok((shared.report.into_inner(), shared.held_back.map(Mutex::into_inner).unwrap_or_default()))
    }
}
