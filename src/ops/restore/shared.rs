//! What the planner and the writers share: the options, and the count of what became of each file.

use std::fmt;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Error, Result};
use parking_lot::{Mutex, MutexGuard};

use super::protected::Protected;
use super::{RestoreOptions, RestoreReport};
use crate::error::{Obstacle, is_loss};
use crate::format::RawPath;
use crate::format::tree::Piece;
use crate::fs::metadata::MetadataWriter;
use crate::fs::write::TempNames;
use crate::fs::{Dir, Mismatch, system};
use crate::monitor::Monitor;
use crate::repo::Repository;
use crate::warning::Warning;

/// When to warn of a file whose data is lost.
#[derive(Clone, Copy, PartialEq)]
pub enum Losses {
    Warn,
    /// Another index may yet do better.
    HoldBack,
}

/// Where a file was to go, and why it could not.
pub type HeldBack = (RawPath, Error);

/// A file that is yet to be read back.
pub struct WrittenFile {
    pub dir: Dir,
    pub name: RawPath,
    pub content: Vec<Piece>,
}

pub struct Shared<'a> {
    pub repo: &'a Repository,
    pub options: &'a RestoreOptions,
    pub temp_names: TempNames,
    pub metadata: MetadataWriter,
    /// Directories that were there already, with metadata of their own.
    pub dirs_left_alone: AtomicU64,
    /// Hard links that could not be made.
    pub links_copied: AtomicU64,
    pub protected: Protected,
    pub to_verify: Mutex<Vec<WrittenFile>>,
    report: Mutex<RestoreReport>,
    losses: Losses,
    held_back: Mutex<Vec<HeldBack>>,
}

impl<'a> Shared<'a> {
    /// `report` has the snapshot and the target, and no counts yet.
    pub fn new(
        repo: &'a Repository,
        options: &'a RestoreOptions,
        own_dirs: &[PathBuf],
        report: RestoreReport,
        losses: Losses,
    ) -> Result<Shared<'a>> {
        let protected = match &options.delete {
            Some(delete) => Protected::new(delete.protected.iter().chain(own_dirs)),
            None => Protected::default(),
        };
        Ok(Shared {
            repo,
            options,
            temp_names: TempNames::new(&report.id)?,
            metadata: MetadataWriter { numeric_owners: options.numeric_owners, ..MetadataWriter::default() },
            dirs_left_alone: AtomicU64::new(0),
            links_copied: AtomicU64::new(0),
            protected,
            to_verify: Mutex::default(),
            report: Mutex::new(report),
            losses,
            held_back: Mutex::default(),
        })
    }

    pub fn monitor(&self) -> &'a dyn Monitor {
        self.repo.monitor()
    }

    pub fn restored(&self, dir: &Dir, name: &RawPath, size: u64) {
        // The path is worked out only if it is shown.
        let path = fmt::from_fn(|f| write!(f, "{}", dir.path_of(name)));
        self.monitor().note(format_args!("restore   {path}"));
        let mut report = self.report.lock();
        report.files_restored += 1;
        report.restored_bytes += size;
    }

    pub fn report(&self) -> MutexGuard<'_, RestoreReport> {
        self.report.lock()
    }

    /// Counts a file that has the right content already. A time alone is too slight to name each file for.
    pub fn kept(&self, dir: &Dir, name: &RawPath, mismatch: Mismatch) {
        if mismatch.is_none() {
            self.report.lock().files_unchanged += 1;
            return;
        }
        self.report.lock().files_metadata_differs += 1;
        if mismatch.without_time().is_none() {
            self.monitor().note(format_args!("keep      {}: only its time differs", dir.path_of(name)));
        } else {
            self.warn_of_mismatch(dir, name, mismatch);
        }
    }

    pub fn warn_of_mismatch(&self, dir: &Dir, name: &RawPath, mismatch: Mismatch) {
        self.monitor().on_warning(&Warning::MetadataDiffers {
            path: &dir.path_of(name),
            what: &mismatch.describe(),
            can_be_mended: mismatch.can_be_mended(),
        });
    }

    pub fn conflict(&self, dir: &Dir, name: &RawPath, reason: &str) {
        self.report.lock().conflicts += 1;
        self.monitor().on_warning(&Warning::Conflict { path: &dir.path_of(name), reason });
    }

    /// Counts a failure of one file, or passes on an error that ends the restore.
    pub fn failed(&self, dir: &Dir, name: &RawPath, error: Error) -> Result<()> {
        let path = dir.path_of(name);
        let error = error.context(format!("cannot restore {path}"));
        let io_error = error.downcast_ref::<io::Error>();
        if io_error.and_then(Obstacle::of) == Some(Obstacle::DiskFull) {
            let message = "the target's disk is full; free some space and run this again to continue";
            return Err(error.context(Obstacle::DiskFull.failure(&path, message)));
        }
        if io_error.is_none() && !is_loss(&error) {
            return Err(error);
        }
        self.report.lock().files_failed += 1;
        if self.losses == Losses::HoldBack && is_loss(&error) {
            self.held_back.lock().push((path, error));
        } else {
            self.monitor().on_warning(&Warning::FileNotRestored { path: &path, error: &error });
        }
        Ok(())
    }

    /// Warns of the metadata that was not restored, once for all files.
    pub fn finish(self) -> (RestoreReport, Vec<HeldBack>) {
        let dirs = self.dirs_left_alone.load(Ordering::Relaxed);
        if dirs > 0 {
            self.monitor().on_warning(&Warning::DirsLeftAlone { dirs });
        }
        let files = self.links_copied.load(Ordering::Relaxed);
        if files > 0 {
            self.monitor().on_warning(&Warning::LinksCopied { files });
        }
        let owners = self.metadata.owners_lost.load(Ordering::Relaxed);
        let xattrs = self.metadata.xattrs_lost.load(Ordering::Relaxed);
        let modes_or_times = self.metadata.modes_or_times_lost.load(Ordering::Relaxed);
        if owners + xattrs + modes_or_times > 0 {
            let is_root = system::is_root();
            self.monitor().on_warning(&Warning::MetadataNotRestored { owners, xattrs, modes_or_times, is_root });
        }
        (self.report.into_inner(), self.held_back.into_inner())
    }
}
