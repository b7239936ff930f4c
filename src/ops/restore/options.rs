//! What to restore, and how.

use std::path::PathBuf;

use crate::fs::exclude::Excludes;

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
    /// Patterns in gitignore syntax. If there are any, only what one of them matches is restored or deleted.
    pub include: Vec<String>,
    /// What its patterns or its size limit match is neither restored nor deleted. Its other rules only spare from
    /// deleting.
    pub exclude: Excludes,
    /// Read each written file back from the disk, and compare it.
    pub verify: bool,
    /// Also delete what the snapshot lacks, inside the restored directories. This implies `overwrite`.
    pub delete: Option<DeleteOptions>,
}

impl RestoreOptions {
    pub(super) fn overwrites(&self) -> bool {
        self.overwrite || self.delete.is_some()
    }
}

/// How a restore deletes. It never deletes what the snapshot left out, a repository, or what a mount point holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DeleteOptions {
    /// Delete first, to make room, and whether or not all files can then be restored.
    pub before: bool,
    /// What a snapshot is taken to have left out if it does not record that itself.
    pub assumed_excludes: Excludes,
    /// Why those could not be loaded. That stops only a restore that needs them.
    pub(crate) why_excludes_are_unknown: Option<String>,
    /// Files and directories that are neither deleted nor overwritten, such as the password's file. The repository and
    /// its index always are among them.
    pub protected: Vec<PathBuf>,
}
