//! What to check, and what was found.

use jiff::Timestamp;
use serde::Serialize;

use crate::format::{Id, RawPath};

/// How far to check. Every snapshot, listing and pack's trailer is always read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// The share of the packs to read in full, from 0 to 100. Each run goes on where the last stopped.
    pub read_data_percent: f64,
}

/// A file of the repository that is not as it was written.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DamagedFile {
    /// Its name in the repository.
    pub name: String,
    /// Its parity, or its spare, gives every byte back.
    pub mendable: bool,
    /// The disk failed to give a part of it. That may pass, so the file itself may be sound.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub io_error: bool,
}

/// What cannot be restored from one snapshot. A directory stands for all that is below it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LostFiles {
    /// The snapshot.
    pub snapshot: Id,
    /// Its time.
    pub time: Timestamp,
    /// Absolute, as they were saved.
    pub paths: Vec<RawPath>,
}

/// What a check found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CheckReport {
    /// Nothing is damaged, lost or missing.
    pub ok: bool,
    /// How many snapshots were checked.
    pub snapshots: u64,
    /// How many packs there are.
    pub packs: u64,
    /// How many of them were read in full.
    pub packs_read: u64,
    /// The size of those.
    pub read_bytes: u64,
    /// In the order of their names.
    pub damaged: Vec<DamagedFile>,
    /// One for each snapshot that lacks anything, oldest first.
    pub lost: Vec<LostFiles>,
    /// Snapshots whose files are gone, although nobody forgot them. Format 1 cannot tell.
    pub missing_snapshots: Vec<Id>,
}
