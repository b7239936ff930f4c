//! What to copy, and what was copied.

use serde::Serialize;

use crate::format::Id;
use crate::repo::{WriteOptions, Written};
use crate::select::Selected;

/// What to copy, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Which of the source's snapshots. The default is all.
    pub selected: Selected,
    /// How the target stores them.
    pub write: WriteOptions,
}

/// A snapshot that was copied.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Copied {
    /// Its id in the source.
    pub source_id: Id,
    /// Its id in the target.
    pub id: Id,
}

/// What a copy did.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CopyReport {
    /// Oldest first.
    pub copied: Vec<Copied>,
    /// Snapshots that the target had already, as they are or rewritten there, and can restore.
    pub snapshots_skipped: u64,
    /// How many of those it can restore only since this run stored their lost data again.
    pub snapshots_healed: u64,
    /// Snapshots that were not copied, since the target has or had a rewrite of each, and may lack files on purpose.
    pub snapshots_held_back: u64,
    /// Snapshots that could not be read in full, or whose earlier copies stay damaged. Each was a warning.
    pub snapshots_failed: u64,
    /// By how much the target grew.
    pub added_bytes: u64,
    /// What that growth is made of.
    #[serde(flatten)]
    pub written: Written,
}
