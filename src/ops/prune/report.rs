//! How far to prune, and what that did.

use serde::Serialize;

use crate::repo::WriteOptions;

/// How far to prune.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PruneOptions {
    /// The unused bytes that may stay, as a share of those in use. At 0, nothing stays that no
    /// snapshot holds, not even as a delta's base.
    pub max_unused_percent: f64,
    /// Only plan, and change nothing.
    pub dry_run: bool,
    /// How what is moved is stored.
    pub write: WriteOptions,
}

impl Default for PruneOptions {
    fn default() -> PruneOptions {
        PruneOptions { max_unused_percent: 5.0, dry_run: false, write: WriteOptions::default() }
    }
}

/// What a prune did. In a dry run the sizes are estimates.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct PruneReport {
    /// Packs that held nothing needed.
    pub packs_removed: u64,
    /// Packs that were removed after what is needed of them was stored anew.
    pub packs_repacked: u64,
    /// Packs that stay because they are damaged.
    pub packs_damaged: u64,
    /// The size of the new packs.
    pub written_bytes: u64,
    /// By how much the repository shrank.
    pub freed_bytes: u64,
    /// What is left for a later prune.
    pub unused_bytes: u64,
}
