//! The snapshots that a sync found.

use crate::format::Id;
use crate::monitor::Monitor;
use crate::repo::storage::StoredSnapshot;
use crate::warning::Warning;

/// Only a sync makes one, so whoever has it knows that the index has the packs of these snapshots.
pub struct SnapshotList {
    /// Oldest first.
    pub readable: Vec<StoredSnapshot>,
    pub unreadable: Vec<UnreadableSnapshot>,
    /// The size of all their files.
    pub file_bytes: u64,
    /// The repository's, for messages.
    pub location: String,
}

/// A snapshot whose file is there, and damaged beyond healing.
#[derive(Clone)]
pub struct UnreadableSnapshot {
    pub id: Id,
    pub reason: String,
}

impl SnapshotList {
    pub fn warn_of_unreadable(&self, monitor: &dyn Monitor) {
        for UnreadableSnapshot { id, reason } in &self.unreadable {
            monitor.on_warning(&Warning::SnapshotUnreadable { snapshot: *id, reason });
        }
    }
}
