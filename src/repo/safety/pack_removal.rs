//! When a pack may be removed. `prune` marks the copies that the snapshots need, chooses packs to go, and stores
//! their marked copies elsewhere. Each of those packs is then removed only after all of these, in this order:
//!
//! 1. The exclusive lock has been held without a gap.
//! 2. A notice names the pack, so that no backup comes to rely on it.
//! 3. A new sync shows that every pack that is to stay is still there, and is named by no notice.
//! 4. Every snapshot can be read. Any that has appeared since the marking needs nothing in a noticed pack.
//!
//! The lock may expire right after step 1, if the process sleeps. Steps 2 to 4 keep the data safe even then.

use std::collections::HashSet;

use anyhow::{Result, ensure};

use super::{Lock, Safety};
use crate::format::Id;
use crate::format::notice::Reason;
use crate::index::PackRow;
use crate::parallel;
use crate::repo::catalog::SnapshotList;
use crate::repo::reader::Reader;
use crate::repo::storage::names::pack_name;
use crate::store::{TEMP_DIR, TEMP_SUFFIX};

pub struct PackRemover<'a> {
    safety: &'a Safety,
    lock: &'a Lock,
    /// The snapshots whose needs the prune knows.
    marked_from: HashSet<Id>,
    /// Every pack that may hold a copy that is to stay.
    relied_on: HashSet<Id>,
}

impl<'a> PackRemover<'a> {
    /// Make it before marking, which may sync: a pack that goes missing then must still count as relied on.
    pub fn new(safety: &'a Safety, lock: &'a Lock, marked_from: &SnapshotList) -> Result<PackRemover<'a>> {
        let marked_from = marked_from.readable.iter().map(|snapshot| snapshot.id).collect();
        let mut remover = PackRemover { safety, lock, marked_from, relied_on: HashSet::new() };
        remover.relied_on = remover.packs_without_notice()?;
        Ok(remover)
    }

    /// What is needed of these packs must be in others by now.
    pub fn remove(&mut self, packs: &[PackRow]) -> Result<()> {
        // This takes in the packs that were written since the last call.
        self.relied_on.extend(self.packs_without_notice()?);
        for pack in packs {
            self.relied_on.remove(&pack.id);
        }
        let Safety { storage, catalog, eraser, .. } = self.safety;
        let threads = storage.files.parallel_reads();

        self.lock.confirm()?;
        let notices = parallel::map(threads, packs, |pack| storage.files.add_notice(Reason::Leaving, &pack.id))?;
        let is_safe = self.is_nothing_newly_needed()?;
        if is_safe {
            parallel::for_each(threads, packs, |pack| eraser.remove(&pack_name(&pack.id)))?;
        }
        parallel::for_each(threads, notices, |name| eraser.remove(&name))?;
        ensure!(
            is_safe,
            "another process changed the repository during the prune, which stopped there. Nothing is lost; run it again"
        );
        catalog.sync_packs()
    }

    fn packs_without_notice(&self) -> Result<HashSet<Id>> {
        let packs = self.safety.catalog.index().view()?.packs()?;
        Ok(packs.iter().filter(|pack| !pack.noticed).map(|pack| pack.id).collect())
    }

    /// With the notices in place, whatever is known lies outside the packs that are to go.
    fn is_nothing_newly_needed(&self) -> Result<bool> {
        let snapshots = self.safety.catalog.sync()?;
        if !self.relied_on.is_subset(&self.packs_without_notice()?) || !snapshots.unreadable.is_empty() {
            return Ok(false);
        }
        let reader = Reader::new(&self.safety.catalog)?;
        for snapshot in &snapshots.readable {
            if !self.marked_from.contains(&snapshot.id) && !reader.is_all_known(&snapshot.root)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Removes what killed runs left half written, and returns its size. A writer that only slept writes it again.
    pub fn clear_temp_files(&self) -> Result<u64> {
        let mut freed_bytes = 0;
        for file in self.safety.storage.files.list(TEMP_DIR)? {
            if file.name.ends_with(TEMP_SUFFIX) {
                self.safety.eraser.remove(&format!("{TEMP_DIR}/{}", file.name))?;
                freed_bytes += file.size;
            }
        }
        Ok(freed_bytes)
    }
}
