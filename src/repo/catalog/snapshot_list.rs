//! The snapshots that a sync found.

use std::collections::BTreeSet;

use crate::format::Id;
use crate::monitor::Monitor;
use crate::repo::storage::StoredSnapshot;
use crate::warning::Warning;

/// Only a sync makes one, so whoever has it knows that the index has the packs of these snapshots.
pub struct SnapshotList {
    /// Oldest first.
    pub readable: Vec<StoredSnapshot>,
    pub unreadable: Vec<UnreadableSnapshot>,
    /// Their files are gone, although nobody forgot them.
    pub missing: BTreeSet<Id>,
    /// The size of all their files.
    pub file_bytes: u64,
    /// The repository's, for messages.
    pub location: String,
}

/// A snapshot whose file is there, and cannot be read.
#[derive(Clone)]
pub struct UnreadableSnapshot {
    pub id: Id,
    pub reason: String,
    pub fault: Fault,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    /// Beyond healing.
    Damaged,
    /// The store lists the file and will not give it.
    Withheld,
    /// It claims to be from a later release.
    TooNew,
}

impl SnapshotList {
    /// The ids of all whose file is there.
    pub fn present(&self) -> BTreeSet<Id> {
        let readable = self.readable.iter().map(|snapshot| snapshot.id);
        readable.chain(self.unreadable.iter().map(|snapshot| snapshot.id)).collect()
    }

    pub fn has_left_out(&self) -> bool {
        self.one_left_out().is_some()
    }

    pub fn one_left_out(&self) -> Option<Id> {
        self.unreadable.first().map(|snapshot| snapshot.id).or(self.missing.first().copied())
    }

    /// Warns of each snapshot that an operation must go on without.
    pub fn warn_of_left_out(&self, monitor: &dyn Monitor) {
        for UnreadableSnapshot { id, reason, .. } in &self.unreadable {
            monitor.on_warning(&Warning::SnapshotUnreadable { snapshot: *id, reason });
        }
        self.warn_of_missing(monitor);
    }

    pub fn warn_of_missing(&self, monitor: &dyn Monitor) {
        for &snapshot in &self.missing {
            monitor.on_warning(&Warning::SnapshotMissing { snapshot });
        }
    }
}
