//! A full sync: the snapshots, and the packs that they need.

use std::collections::HashSet;
use std::time::Instant;

use anyhow::Result;

use super::state::{Catalog, LastSync};
use super::{SnapshotList, UnreadableSnapshot};
use crate::error::{is_damage, is_loss};
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::parallel;
use crate::repo::storage::StoredSnapshot;

impl Catalog {
    /// Brings the whole index up to date with the store.
    pub fn sync(&self) -> Result<SnapshotList> {
        let mut last = self.last_sync.lock();
        let is_still_good = last.finished_at.is_some_and(|finished_at| finished_at.elapsed() < last.good_for);
        if !is_still_good {
            self.sync_now(&mut last)?;
        }
        let unreadable = last.unreadable.clone();
        let file_bytes = last.snapshot_file_bytes;
        drop(last);
        let location = self.storage.files.location.to_string();
        Ok(SnapshotList { readable: self.indexed_snapshots()?, unreadable, file_bytes, location })
    }

    fn sync_now(&self, last: &mut LastSync) -> Result<()> {
        // The index is read before the store, so that what another process adds meanwhile is not taken for gone.
        let indexed: HashSet<Id> = self.index().view()?.snapshot_ids()?.into_iter().collect();
        // Snapshots are listed before packs, so that each one's packs are seen.
        let listed = self.storage.files.list_snapshots()?;
        self.sync_packs()?;

        let present: HashSet<Id> = listed.iter().map(|(id, _)| *id).collect();
        let mut added = Vec::new();
        let mut unreadable = Vec::new();
        for (id, snapshot) in self.read_snapshots(present.difference(&indexed).copied().collect())? {
            match snapshot {
                Ok(snapshot) => added.push((id, snapshot)),
                Err(error) if is_damage(&error) => {
                    unreadable.push(UnreadableSnapshot { id, reason: format!("{error:#}") })
                }
                // It was forgotten since the listing.
                Err(_missing) => {}
            }
        }
        let removed: Vec<Id> = indexed.difference(&present).copied().collect();
        self.index().update_snapshots(&added, &removed)?;
        last.unreadable = unreadable;
        last.snapshot_file_bytes = listed.iter().map(|(_, file)| file.size).sum();
        last.finished_at = Some(Instant::now());
        Ok(())
    }

    /// An inner error is a loss of that one snapshot. Any other stops them all.
    fn read_snapshots(&self, ids: Vec<Id>) -> Result<Vec<(Id, Result<Snapshot>)>> {
        parallel::map(self.storage.files.parallel_reads(), ids, |id| match self.storage.read_snapshot(&id) {
            Err(error) if !is_loss(&error) => Err(error),
            snapshot => Ok((id, snapshot)),
        })
    }

    /// What the index has, oldest first, without asking the store: those of the last sync, and those published since.
    pub fn indexed_snapshots(&self) -> Result<Vec<StoredSnapshot>> {
        let records = self.index().view()?.snapshots()?;
        let mut snapshots: Vec<_> = records.into_iter().map(|(id, record)| StoredSnapshot { id, record }).collect();
        snapshots.sort_unstable_by_key(|snapshot| (snapshot.time, snapshot.id));
        Ok(snapshots)
    }
}
