//! What to migrate, and what was migrated.

use jiff::Timestamp;
use serde::Serialize;

use crate::format::{Id, RawPath};
use crate::repo::WriteOptions;
use crate::save::UnpackMode;
use crate::select::Filter;

pub struct MigrateOptions {
    /// Snapshots as the old tool names them. None means all.
    pub names: Vec<String>,
    pub filter: Filter,
    pub since: Option<Timestamp>,
    pub dry_run: bool,
    pub write: WriteOptions,
    pub unpack: UnpackMode,
}

#[derive(Serialize)]
pub struct Migrated {
    /// restic's id, or borg's name of the archive.
    pub old_name: String,
    /// `None` in a dry run.
    pub id: Option<Id>,
    pub time: Timestamp,
    pub host: String,
    pub sources: Vec<RawPath>,
    /// Damage has cost it some files. Each was a warning.
    pub partial: bool,
}

#[derive(Default, Serialize)]
pub struct MigrateReport {
    /// Oldest first.
    pub migrated: Vec<Migrated>,
    /// Those that were here already.
    pub snapshots_skipped: u64,
    /// Those of either kind that lack files.
    pub snapshots_partial: u64,
    /// Those that were migrated before, and have since been forgotten here, or renamed or rewritten there.
    pub snapshots_held_back: u64,
    /// Those of which nothing could be read. Each was a warning.
    pub snapshots_failed: u64,
    pub added_bytes: u64,
    /// The size of the whole old repository, and that of this one.
    pub old_repository_bytes: Option<u64>,
    pub repository_bytes: u64,
}
