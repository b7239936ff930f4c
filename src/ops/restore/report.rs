//! What was restored.

use serde::Serialize;

use crate::format::{Id, RawPath};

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
    /// Already there with the same content, and left with another mode, owner, time, attribute or hard link.
    pub files_metadata_differs: u64,
    /// Written files that were read back and found right.
    pub files_verified: u64,
    /// What the snapshot lacks and was deleted: entries of every kind but directories.
    pub files_deleted: u64,
    /// Directories that the snapshot lacks and were deleted.
    pub dirs_deleted: u64,
    /// The size of the deleted files.
    pub deleted_bytes: u64,
    /// What was to be deleted and was not, and directories that could not be searched.
    pub deletions_failed: u64,
    /// The paths of all that was deleted. A directory comes after what it held.
    pub deleted: Vec<RawPath>,
    /// What deleting spared, although the snapshot lacks it or may lack something in it.
    pub kept: Vec<Kept>,
    /// Deleting was asked for and left undone, since some files could not be restored.
    #[serde(rename = "deleting_held_back")]
    pub is_deleting_held_back: bool,
}

/// A file or a whole directory that deleting spared.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Kept {
    /// Where it is.
    pub path: RawPath,
    /// Why, in words for people.
    pub reason: String,
}
