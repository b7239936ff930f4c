//! `list`: the snapshots.

use anyhow::Result;

use super::SnapshotInfo;
use crate::repo::Repository;
use crate::select::{Filter, Selection};

impl Repository {
    /// The snapshots, oldest first. Each one that cannot be read is a warning.
    pub fn list(&self, filter: &Filter) -> Result<Vec<SnapshotInfo>> {
        self.with_index_fallback(|repo, snapshots| {
            snapshots.warn_of_left_out(repo.monitor());
            Ok(filter.choose(&snapshots).iter().map(SnapshotInfo::of).collect())
        })
    }

    /// The snapshot that an id, a prefix or `latest` means.
    pub fn info(&self, selection: &Selection) -> Result<SnapshotInfo> {
        self.with_index_fallback(|_, snapshots| Ok(SnapshotInfo::of(&selection.choose(&snapshots)?)))
    }
}
