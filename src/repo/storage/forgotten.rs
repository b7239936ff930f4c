//! Finding and reading forgotten files. A command writes one for a snapshot before it removes that.

use std::collections::BTreeMap;

use anyhow::Result;

use super::names::{FORGOTTEN, NOTICES, subject_of};
use super::sealed::{SnapshotFile, Storage};
use crate::error::is_damage;
use crate::format::Id;
use crate::format::config::Format;

/// The forgotten files of one snapshot. There are several if several commands set out to remove it.
#[derive(Default)]
pub struct ForgottenFiles {
    /// Their full names.
    pub names: Vec<String>,
    /// Those that are not empty. An empty one only says that the snapshot was meant to go.
    with_content: Vec<String>,
    /// The time of the newest, by the store's clock.
    pub forgotten_at: i64,
}

impl ForgottenFiles {
    pub fn are_all_empty(&self) -> bool {
        self.with_content.is_empty()
    }
}

impl Storage {
    /// Format 1 has forgotten files only while a snapshot is being removed. They are empty, and go among the notices,
    /// since a full disk may have no room for a new directory.
    pub fn forgotten_dir(&self) -> &'static str {
        if self.format() == Format::One { NOTICES } else { FORGOTTEN }
    }

    /// By the id of their snapshot. One whose own file is in `snapshots/` is live all the same.
    pub fn list_forgotten(&self) -> Result<BTreeMap<Id, ForgottenFiles>> {
        let mut by_snapshot = BTreeMap::<Id, ForgottenFiles>::new();
        let dir = self.forgotten_dir();
        for file in self.files.list(dir)? {
            let Some(id) = subject_of(&file.name) else { continue };
            let name = format!("{dir}/{}", file.name);
            let files = by_snapshot.entry(id).or_default();
            files.forgotten_at = files.forgotten_at.max(file.modified);
            if file.size > 0 {
                files.with_content.push(name.clone());
            }
            files.names.push(name);
        }
        Ok(by_snapshot)
    }

    /// The snapshot from the first of its forgotten files that is intact. `None` if all are empty.
    pub fn read_forgotten(&self, id: &Id, files: &ForgottenFiles) -> Result<Option<SnapshotFile>> {
        let mut damage = None;
        for name in &files.with_content {
            match self.read_snapshot_file(name, id) {
                Err(error) if is_damage(&error) => damage = Some(error),
                file => return file.map(Some),
            }
        }
        damage.map_or(Ok(None), Err)
    }
}
