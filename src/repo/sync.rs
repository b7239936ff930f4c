//! Reconciling the index with the repository, which is the truth.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::files::{Missing, PACKS, SNAPSHOTS, is_loss, pack_name};
use super::packs::UNIDENTIFIED;
use super::pending::PendingPacks;
use super::{Repository, parallel};
use crate::format::{Damage, Id};
use crate::index::PackRow;
use crate::store::Listed;

impl Repository {
    /// Lets a long-lived reader answer from the last sync for this long.
    pub(crate) fn set_sync_interval(&self, interval: Duration) {
        self.state.lock().interval = interval;
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let mut state = self.state.lock();
        if state.synced_at.is_some_and(|synced_at| synced_at.elapsed() < state.interval) {
            return Ok(());
        }
        // The index is read before the store, so that what another process adds meanwhile is not taken
        // for gone. Snapshots are listed before packs, so that each one's packs are seen.
        let indexed: HashSet<Id> = self.index.view()?.snapshot_ids()?.into_iter().collect();
        let listed = self.files.list_ids(SNAPSHOTS)?;
        self.sync_packs()?;

        let present: HashSet<Id> = listed.iter().map(|(id, _)| *id).collect();
        let new = present.difference(&indexed).collect::<Vec<_>>();
        let read = |id: &Id| match self.read_snapshot(id) {
            Err(error) if !is_loss(&error) => Err(error),
            snapshot => Ok((*id, snapshot)),
        };
        let (mut added, mut unreadable) = (Vec::new(), Vec::new());
        for (id, snapshot) in parallel::map(self.files.parallel_reads(), new, read)? {
            match snapshot {
                Ok(snapshot) => added.push((id, snapshot)),
                Err(error) if error.is::<Missing>() => {}
                Err(error) => unreadable.push((id, format!("{error:#}"))),
            }
        }
        self.index.update_snapshots(&added, &indexed.difference(&present).copied().collect::<Vec<_>>())?;
        state.unreadable_snapshots = unreadable;
        state.snapshot_bytes = listed.iter().map(|(_, file)| file.size).sum();
        state.synced_at = Some(Instant::now());
        Ok(())
    }

    /// Brings packs, notices and damage up to date.
    pub(crate) fn sync_packs(&self) -> Result<()> {
        self.record_damage()?;
        let indexed = self.index.view()?.packs()?;
        // Prune withdraws a notice only after removing its pack, so in this order neither slips through.
        let noticed = self.noticed()?;
        let mut listed: HashMap<Id, Listed> = self.files.list_ids(PACKS)?.into_iter().collect();

        let matches = |pack: &PackRow, file: &Listed| {
            pack.size == file.size && pack.salvaged_at.is_none_or(|at| at == file.modified)
        };
        let (present, gone): (Vec<_>, Vec<_>) = indexed.iter().partition(|pack| listed.contains_key(&pack.id));
        let (kept, changed): (Vec<_>, Vec<_>) = present.into_iter().partition(|pack| matches(pack, &listed[&pack.id]));
        let remove =
            |packs: Vec<&PackRow>| self.index.remove_packs(&packs.iter().map(|pack| pack.key).collect::<Vec<_>>());
        remove(changed)?;
        for pack in &kept {
            listed.remove(&pack.id);
        }
        // In this order, a reader that shares the index always finds a blob that a prune has moved.
        self.index_packs(listed.into_iter().collect())?;
        remove(gone)?;

        let cleared: Vec<Id> =
            kept.iter().filter(|pack| pack.noticed && !noticed.contains(&pack.id)).map(|pack| pack.id).collect();
        if !(noticed.is_empty() && cleared.is_empty()) {
            self.index.set_noticed(&noticed, &cleared)?;
        }
        Ok(())
    }

    /// Tells the index of the blocks that reads have found damaged.
    pub(crate) fn record_damage(&self) -> Result<()> {
        let damaged = self.blocks.take_damaged();
        if damaged.is_empty() { Ok(()) } else { self.index.set_damaged(&damaged, &[]) }
    }

    fn index_packs(&self, mut new: Vec<(Id, Listed)>) -> Result<()> {
        // Oldest first, so that the newest of similar blobs is the one found as a base.
        new.sort_unstable_by_key(|(id, file)| (file.modified, *id));
        let (pending, beyond_healing) = (PendingPacks::for_syncing(), Mutex::new(Vec::new()));
        let index_one = |_: &mut (), (id, file): (Id, Listed)| {
            self.monitor().check_interrupt()?;
            match self.files.read_pack_info(&id, file.size) {
                Ok(pack) => pending.add(&self.index, pack)?,
                Err(error) if error.is::<Damage>() => beyond_healing.lock().push((id, file)),
                Err(error) if error.is::<Missing>() => {}
                Err(error) => return Err(error.context(format!("cannot index {}", pack_name(&id)))),
            }
            Ok(())
        };
        parallel::for_each(self.files.parallel_reads(), new, || Ok(()), index_one)?;
        pending.finish(&self.index)?;

        self.index_salvaged(beyond_healing.into_inner())
    }

    /// Naming a delta takes its bases, which may lie in any pack, these included. So it takes two rounds.
    fn index_salvaged(&self, mut packs: Vec<(Id, Listed)>) -> Result<()> {
        for (id, _) in &packs {
            let name = pack_name(id);
            self.monitor().warn(&format!("{name} is damaged beyond healing; run `cdcbak check`, then `cdcbak repair`"));
        }
        for _ in 0..2 {
            for (id, file) in std::mem::take(&mut packs) {
                let salvaged = self.reader()?.salvage_pack(&id, file.size);
                let pack = salvaged.with_context(|| format!("cannot salvage {}", pack_name(&id)))?;
                let has_unnamed =
                    pack.trailer.blocks.iter().flat_map(|block| &block.blobs).any(|blob| blob.id == UNIDENTIFIED);
                let earlier = self.index.view()?.packs()?.into_iter().filter(|row| row.id == id);
                self.index.remove_packs(&earlier.map(|row| row.key).collect::<Vec<_>>())?;
                self.index.add_packs(vec![pack], Some(file.modified))?;
                packs.extend(has_unnamed.then_some((id, file)));
            }
        }
        Ok(())
    }

    /// Snapshot files that cannot be read, as of the last sync, each with the reason.
    pub(crate) fn unreadable_snapshots(&self) -> Vec<(Id, String)> {
        self.state.lock().unreadable_snapshots.clone()
    }

    pub(crate) fn warn_of_unreadable_snapshots(&self) {
        for (_, reason) in self.unreadable_snapshots() {
            self.monitor().warn(&format!("a snapshot is left out: {reason}. Run `cdcbak check`"));
        }
    }

    /// The size of all snapshot files, as of the last sync.
    pub(crate) fn snapshot_file_bytes(&self) -> u64 {
        self.state.lock().snapshot_bytes
    }
}

impl Drop for Repository {
    fn drop(&mut self) {
        // So that the next snapshot stores again what this run found lost.
        let _ = self.record_damage();
    }
}
