//! Counting the parent snapshot's files that a new one lacks, without reading the directories that have gone.

use super::items::DirRole;
use crate::format::tree::Entry;

/// The count is what the parent holds in the new snapshot's sources, less what was met again.
#[derive(Default)]
pub struct RemovedFiles {
    in_parent: u64,
    met_again: u64,
    /// How many of the open directories are, or lie in, a source.
    depth_in_source: usize,
}

impl RemovedFiles {
    /// `old` is the parent's entry of the same path, here and below.
    pub fn enter_dir(&mut self, role: DirRole, old: Option<&Entry>) {
        if role == DirRole::Saved || self.depth_in_source > 0 {
            self.count_if_source(old);
            self.depth_in_source += 1;
        }
    }

    pub fn leave_dir(&mut self) {
        self.depth_in_source = self.depth_in_source.saturating_sub(1);
    }

    pub fn meet_file(&mut self, old: Option<&Entry>) {
        self.count_if_source(old);
        if old.is_some_and(|old| !old.is_dir()) {
            self.met_again += 1;
        }
    }

    fn count_if_source(&mut self, old: Option<&Entry>) {
        if self.depth_in_source == 0 {
            self.in_parent = self.in_parent.saturating_add(old.map_or(0, Entry::file_count));
        }
    }

    pub fn count(&self) -> u64 {
        self.in_parent.saturating_sub(self.met_again)
    }
}
