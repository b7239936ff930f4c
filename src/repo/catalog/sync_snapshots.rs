//! A full sync: the snapshots, and the packs that they need.

use std::collections::HashSet;
use std::time::Instant;

use anyhow::Result;

use super::SnapshotList;
use super::census::Census;
use super::state::{Catalog, LastSync};
use crate::format::Id;
use crate::repo::storage::StoredSnapshot;

impl Catalog {
    /// Brings the whole index up to date with the store.
    pub fn sync(&self) -> Result<SnapshotList> {
        self.sync_remembering(&HashSet::new())
    }

    /// `remembered` are snapshots that another index of this host has. Any that is not listed is asked for by name.
    pub fn sync_remembering(&self, remembered: &HashSet<Id>) -> Result<SnapshotList> {
        let mut last = self.last_sync.lock();
        let is_still_good = last.finished_at.is_some_and(|finished_at| finished_at.elapsed() < last.good_for);
        if !is_still_good {
            self.sync_now(&mut last, remembered)?;
        }
        let unreadable = last.unreadable.clone();
        let missing = last.missing.clone();
        let file_bytes = last.snapshot_file_bytes;
        drop(last);

        let mut readable = self.indexed_snapshots()?;
        let unreadable_ids: HashSet<Id> = unreadable.iter().map(|snapshot| snapshot.id).collect();
        readable.retain(|snapshot| !missing.contains(&snapshot.id) && !unreadable_ids.contains(&snapshot.id));
        let location = self.storage.files.location.to_string();
        Ok(SnapshotList { readable, unreadable, missing, file_bytes, location })
    }

    fn sync_now(&self, last: &mut LastSync, remembered: &HashSet<Id>) -> Result<()> {
        if last.is_of_long_lived_reader() {
            self.storage.ensure_in_its_place()?;
        }
        // The index is read before the store, so that what another process adds meanwhile is not taken for gone.
        let indexed: HashSet<Id> = self.index().view()?.snapshot_ids()?.into_iter().collect();
        // Snapshots are listed before packs, so that each one's packs are seen.
        let census = Census::take(&self.storage, &indexed, remembered)?;
        self.sync_packs()?;

        // The record of a missing snapshot stays, since a repair can publish it again.
        let is_gone = |id: &Id| !census.present.contains(id) && !census.missing.contains(id);
        let removed: Vec<Id> = indexed.into_iter().filter(is_gone).collect();
        self.index().update_snapshots(&census.added, &removed)?;
        last.unreadable = census.unreadable;
        last.missing = census.missing;
        last.snapshot_file_bytes = census.file_bytes;
        last.finished_at = Some(Instant::now());
        Ok(())
    }

    /// What the index has, oldest first, without asking the store. Missing snapshots may be among them.
    pub fn indexed_snapshots(&self) -> Result<Vec<StoredSnapshot>> {
        let records = self.index().view()?.snapshots()?;
        let mut snapshots: Vec<_> = records.into_iter().map(|(id, record)| StoredSnapshot { id, record }).collect();
        snapshots.sort_unstable_by_key(|snapshot| (snapshot.time, snapshot.id));
        Ok(snapshots)
    }

    /// Lets the next sync ask the store, even for a long-lived reader.
    pub fn expire_last_sync(&self) {
        self.last_sync.lock().finished_at = None;
    }
}
