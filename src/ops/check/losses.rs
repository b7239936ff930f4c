//! Naming the files of each snapshot that cannot be restored, by what the survey has seen.

use std::collections::HashSet;

use anyhow::Result;

use super::{LostFiles, Survey};
use crate::error::unless_lost;
use crate::format::Id;
use crate::index::{BlobCopy, View};
use crate::repo::SnapshotList;
use crate::repo::read::{LossFinder, Role};

/// A prune that goes on moving blobs must not keep a check going for ever.
const MAX_SEARCHES: usize = 4;

#[derive(Default)]
pub struct Losses {
    pub files: Vec<LostFiles>,
    /// The chunks that those files lack, and the bases that are to blame.
    pub blobs: HashSet<Id>,
}

impl Survey<'_> {
    /// A blob that a prune has just moved looks lost too, so a loss counts only once a sync changes nothing.
    pub fn losses(&self, snapshots: &SnapshotList) -> Result<Losses> {
        let mut losses = self.search(snapshots)?;
        for _ in 1..MAX_SEARCHES {
            if losses.files.is_empty() {
                break;
            }
            self.repo.catalog.sync_packs()?;
            if !self.retry_bad_deltas()? && self.repo.catalog.is_settled()? {
                break;
            }
            losses = self.search(snapshots)?;
        }
        self.repo.catalog.ensure_nothing_is_withheld()?;
        Ok(losses)
    }

    /// Their bases may have come back, or been found in another pack. Returns whether any can be read now.
    fn retry_bad_deltas(&self) -> Result<bool> {
        let reader = self.repo.reader()?;
        let mut has_any_healed = false;
        for key in self.bad_copies() {
            if let Some(copy) = reader.index().copy(key)?
                && !copy.is_full()
                && unless_lost(reader.blobs.read_copy(&copy))?.is_some()
            {
                self.bad_copies.lock().remove(&key);
                has_any_healed = true;
            }
        }
        Ok(has_any_healed)
    }

    fn search(&self, snapshots: &SnapshotList) -> Result<Losses> {
        let reader = self.repo.reader()?;
        let mut blobs = HashSet::new();
        let mut finder = LossFinder::new(|id: &Id, role| match role {
            Role::Chunk { len, .. } => self.is_readable(reader.index(), id, len, &mut blobs),
            Role::Unpacked { .. } => Ok(!self.is_unproved(id)),
            Role::List | Role::Tree => Ok(true),
        });
        let mut files = Vec::new();
        for snapshot in &snapshots.readable {
            let paths = finder.lost_paths(&reader, &snapshot.root)?;
            if !paths.is_empty() && !self.repo.has_been_forgotten(&snapshot.id)? {
                files.push(LostFiles { snapshot: snapshot.id, time: snapshot.time.timestamp(), paths });
            }
        }
        Ok(Losses { files, blobs })
    }

    /// If the chunk is not, it and its lost bases are added to `lost`.
    fn is_readable(&self, index: &View, id: &Id, len: u64, lost: &mut HashSet<Id>) -> Result<bool> {
        let copies = index.copies(id)?;
        for copy in &copies {
            let is_fit = self.is_intact(copy) && u64::from(copy.len) == len;
            if is_fit && (copy.is_full() || index.chain(copy, |base| self.is_intact(base))?.is_ok()) {
                return Ok(true);
            }
        }
        lost.insert(*id);
        for copy in index.with_all_below(copies)? {
            for base in &copy.bases {
                if !index.copies_below(base, copy.rung.depth)?.iter().any(|base| self.is_intact(base)) {
                    lost.insert(*base);
                }
            }
        }
        Ok(false)
    }

    /// As far as the survey has seen.
    fn is_intact(&self, copy: &BlobCopy) -> bool {
        !copy.damaged && !self.is_bad(copy)
    }
}
