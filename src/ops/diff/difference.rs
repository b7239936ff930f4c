//! What a diff reports.

use serde::Serialize;

use crate::format::RawPath;
use crate::format::tree::Time;
use crate::ops::FileType;

/// How a path differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    /// Only the new side has it.
    Added,
    /// Only the old side has it.
    Removed,
    /// Its content or its type.
    Modified,
    /// Only its mode, owner, time or extended attributes.
    Metadata,
    /// A directory that the old side has elsewhere. What differs inside it follows, under its new path.
    Moved,
}

/// One path that differs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// Absolute, as it was saved.
    pub path: RawPath,
    /// Where a restore puts it, below the target. If the two sides' sources lie apart, the same as `path`.
    pub relative_path: RawPath,
    /// How it differs.
    pub change: Change,
    /// What it is on the new side, or if it was removed, what it was.
    #[serde(rename = "type")]
    pub file_type: FileType,
    /// `None` for a directory, and for what was added.
    pub old_size: Option<u64>,
    /// `None` for a directory, and for what was removed.
    pub new_size: Option<u64>,
    /// Where a moved directory was, as `path` would give it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old_path: Option<RawPath>,
    /// The same, as `relative_path` would give it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old_relative_path: Option<RawPath>,
    /// On the new side, or if it was removed, on the old.
    #[serde(skip)]
    pub(crate) mtime: Time,
}
