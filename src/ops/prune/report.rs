//! How far to prune, and what that did.

use std::time::Duration;

use serde::Serialize;

use crate::format::pack;
use crate::repo::WriteOptions;

/// How far to prune.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PruneOptions {
    /// The unused bytes that may stay, as a share of those in use. At 0, nothing stays that no
    /// snapshot holds, not even as a delta's base.
    pub max_unused_percent: f64,
    /// Spare the snapshots that were forgotten less than this long ago, and run beside backups and restores. Packs
    /// are then only retired, and a later prune removes them. This needs format 2.
    ///
    /// With `None`, the space is freed at once under the exclusive lock. On a FUSE mount, whose listings may be
    /// minutes old, that takes a grace of zero or a `max_unused_percent` of zero; otherwise packs are retired there.
    pub grace: Option<Duration>,
    /// Only plan, and change nothing.
    pub dry_run: bool,
    /// How what is moved is stored.
    pub write: WriteOptions,
    /// The most that is written before the packs that it replaces are removed.
    pub(crate) max_batch_bytes: u64,
}

impl Default for PruneOptions {
    fn default() -> PruneOptions {
        PruneOptions {
            max_unused_percent: 5.0,
            grace: None,
            dry_run: false,
            write: WriteOptions::default(),
            max_batch_bytes: 8 * pack::FULL_BYTES as u64,
        }
    }
}

/// What a prune did. In a dry run the sizes are estimates.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct PruneReport {
    /// Packs that held nothing needed, and were removed.
    pub packs_removed: u64,
    /// Packs that were removed or retired after what is needed of them was stored anew.
    pub packs_repacked: u64,
    /// Packs that stay because they are damaged.
    pub packs_damaged: u64,
    /// The size of the new packs.
    pub written_bytes: u64,
    /// By how much the repository shrank.
    pub freed_bytes: u64,
    /// What is left for a later prune.
    pub unused_bytes: u64,
    /// Packs that are retired and still there, by this run or an earlier one.
    pub packs_retired: u64,
    /// Their size, which a later prune frees.
    pub retired_bytes: u64,
    /// Forgotten snapshots that can no longer be brought back.
    pub forgotten_emptied: u64,
    /// Forgotten snapshots that the grace has spared.
    pub forgotten_kept: u64,
}
