//! What to restore, and what was restored.

use std::path::PathBuf;

use serde::Serialize;

use crate::format::{Id, RawPath};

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
    /// Where they go.
    pub target: RestoreTarget,
    /// Replace what is there and differs.
    pub overwrite: bool,
    /// Only count, and write nothing.
    pub dry_run: bool,
    /// Go by user and group numbers, whatever their names.
    pub numeric_owners: bool,
}

/// What a restore did, or in a dry run would do. Each conflict and failure was a warning too.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RestoreReport {
    /// The snapshot.
    pub id: Id,
    /// The directory that it was restored into.
    pub target: RawPath,
    /// Entries of every kind but directories.
    pub files_restored: u64,
    /// Already there, and identical.
    pub files_unchanged: u64,
    /// Something else is there, and was left alone.
    pub conflicts: u64,
    /// Files and directories that could not be restored.
    pub files_failed: u64,
    /// The size of the restored files.
    pub restored_bytes: u64,
}
