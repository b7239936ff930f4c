//! Making a stored tree a snapshot, and removing a snapshot. A process can sleep through its lock's life while a
//! prune runs, so the packs are checked both before and after the snapshot's file is written.

use anyhow::{Result, bail};

use super::{Lock, Safety};
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::index::Generation;
use crate::repo::reader::Reader;
use crate::repo::storage::names::snapshot_name;
use crate::warning::Warning;

pub struct Published {
    pub id: Id,
    pub file_bytes: u64,
}

impl Safety {
    /// `None`, with nothing published, if a blob of the snapshot is no longer known. All were in the generation
    /// `known_in`, which moves on to the last in which they are found so.
    pub fn publish(&self, lock: &Lock, record: &Snapshot, known_in: &mut Generation) -> Result<Option<Published>> {
        self.storage.monitor().check_interrupt()?;
        lock.confirm()?;
        if !self.is_still_all_known(record, known_in)? {
            return Ok(None);
        }
        let published = self.publish_unchecked(record)?;
        if self.is_still_all_known(record, known_in)? {
            return Ok(Some(published));
        }
        // Credentials that may not delete leave it there, and storing its blobs again heals it.
        if let Err(error) = self.remove_snapshot(&published.id) {
            let warning = Warning::SnapshotNotWithdrawn { snapshot: published.id, error: &error };
            self.storage.monitor().on_warning(&warning);
        }
        Ok(None)
    }

    /// Publishes a snapshot that is derived from another, and so has no way to store lost data again.
    pub fn publish_derived(&self, lock: &Lock, record: &Snapshot, mut known_in: Generation) -> Result<Id> {
        match self.publish(lock, record, &mut known_in)? {
            Some(published) => Ok(published.id),
            None => bail!("the snapshot's data was pruned or found damaged meanwhile; run `cdcbak check`"),
        }
    }

    /// Only for a snapshot that was there before, and whose file is lost. It may lack data, as it did then.
    pub fn publish_unchecked(&self, record: &Snapshot) -> Result<Published> {
        let (id, file_bytes) = self.storage.add_snapshot(record)?;
        // The snapshot is made whatever the index says, and the next sync would find it.
        let _ = self.catalog.index().update_snapshots(&[(id, record.clone())], &[]);
        Ok(Published { id, file_bytes })
    }

    /// Syncs the packs. Only if that starts a new generation are the snapshot's blobs looked up.
    pub fn is_still_all_known(&self, record: &Snapshot, known_in: &mut Generation) -> Result<bool> {
        self.catalog.sync_packs()?;
        let reader = Reader::new(&self.catalog)?;
        let now = reader.index().generation()?;
        if now != *known_in && !reader.is_all_known(&record.root)? {
            return Ok(false);
        }
        *known_in = now;
        Ok(true)
    }

    /// Its data stays until a prune.
    pub fn remove_snapshot(&self, id: &Id) -> Result<()> {
        self.eraser.remove(&snapshot_name(id))
    }
}
