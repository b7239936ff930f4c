//! What a repair may draw on, and what it did.

use serde::Serialize;

use crate::format::Id;
use crate::ops::LostFiles;
use crate::repo::Repository;

/// What a repair may draw on, beyond parity.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RepairOptions<'a> {
    /// A copy to take lost data from.
    pub from: Option<&'a Repository>,
}

/// What a repair did, and what it could not do.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RepairReport {
    /// Files that are again exactly as they were written.
    pub mended: Vec<String>,
    /// Files beyond mending. What could be read of them is stored anew, and they are kept in `damaged/`.
    pub set_aside: Vec<String>,
    /// Files that the disk failed to give. That may pass, so they are left in their places.
    pub unreadable: Vec<String>,
    /// Snapshots that the other repository healed, or that the index remembered, under a new id.
    pub recovered: Vec<Id>,
    /// Snapshots whose own file is missing or beyond mending. In format 2, prune stops until they are forgotten.
    pub lost_snapshots: Vec<Id>,
    /// What still cannot be restored.
    pub lost: Vec<LostFiles>,
}

impl RepairReport {
    pub(crate) fn is_all_intact(&self) -> bool {
        self.lost.is_empty() && self.lost_snapshots.is_empty() && self.unreadable.is_empty()
    }
}
