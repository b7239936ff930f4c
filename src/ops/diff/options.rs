//! What to compare.

use std::path::PathBuf;

use crate::fs::exclude::Excludes;
use crate::select::Selection;

/// What a snapshot is compared with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum NewSide {
    /// Another snapshot.
    Snapshot(Selection),
    /// What its sources hold now.
    Disk(DiskSide),
}

/// How the files on disk are found and read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DiskSide {
    /// What to leave out.
    pub excludes: Excludes,
    /// Compare each file's bytes with the stored ones, whatever the file cache says.
    pub reread: bool,
    /// Where the sources are now, if not where they were recorded: a directory for each, in their order, or one for
    /// the directory that holds them all.
    pub against: Vec<PathBuf>,
}

/// Which differences to report, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DiffOptions {
    /// Paths on either side; none means all.
    pub paths: Vec<PathBuf>,
    /// Report a moved directory as one move, and not as all its files removed and added.
    pub moves: bool,
}
