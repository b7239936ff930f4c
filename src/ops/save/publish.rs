//! Making a stored tree a snapshot. A process can sleep through its lock's life while a prune runs,
//! so the packs are checked both before and after the snapshot's file is written.

use anyhow::{Result, bail};

use super::Built;
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::repo::{Lock, Repository, StoredSnapshot, Written};

const ATTEMPTS: usize = 4;

pub struct Outcome {
    pub snapshot: StoredSnapshot,
    /// It was no different from the one given, so that one stands for it.
    pub skipped: bool,
    pub built: Built,
}

impl Repository {
    /// Publishes what `make` stores, calling it again, if `repeatable`, to store what was lost meanwhile.
    pub(crate) fn publish(
        &self,
        lock: &Lock,
        repeatable: bool,
        unless_same_as: Option<&StoredSnapshot>,
        mut make: impl FnMut() -> Result<(Snapshot, Built)>,
    ) -> Result<Outcome> {
        let mut written = Written::default();
        for _ in 0..if repeatable { ATTEMPTS } else { 1 } {
            let mut losses = self.index.view()?.losses()?;
            let (record, mut built) = make()?;
            written.include(&built.written);
            let is_same = |old: &&StoredSnapshot| {
                (&old.root, &old.sources, &old.tags, &old.host, old.partial)
                    == (&record.root, &record.sources, &record.tags, &record.host, record.partial)
            };
            let same = unless_same_as.filter(is_same).filter(|same| self.read_snapshot(&same.id).is_ok());
            let published = match same {
                Some(same) => self.is_still_whole(&record, &mut losses)?.then_some((same.id, 0)),
                None => self.publish_checked(lock, &record, &mut losses)?,
            };
            if let Some((id, file_bytes)) = published {
                // This only saves the next run some look-ups.
                let _ = self.index.set_complete(&id, losses);
                built.written = Written { metadata_bytes: written.metadata_bytes + file_bytes, ..written };
                let snapshot = same.cloned().unwrap_or(StoredSnapshot { id, record });
                return Ok(Outcome { snapshot, skipped: same.is_some(), built });
            }
            self.monitor().warn("some data that this snapshot relies on was pruned or found damaged meanwhile");
        }
        bail!("no snapshot was saved, since data that it relies on was lost while it was being made; run it again")
    }

    /// Publishes a snapshot derived from another, whose blobs were there when the count of losses was `losses`.
    pub(crate) fn publish_derived(&self, lock: &Lock, record: &Snapshot, mut losses: i64) -> Result<Id> {
        match self.publish_checked(lock, record, &mut losses)? {
            Some((id, _)) => Ok(id),
            None => bail!("the snapshot's data was pruned or found damaged meanwhile; run `cdcbak check`"),
        }
    }

    /// The new snapshot's id and size, or `None`, with nothing published, if a blob of it is not known.
    fn publish_checked(&self, lock: &Lock, record: &Snapshot, losses: &mut i64) -> Result<Option<(Id, u64)>> {
        self.monitor().check_interrupt()?;
        lock.confirm()?;
        if !self.is_still_whole(record, losses)? {
            return Ok(None);
        }
        let (id, file_bytes) = self.write_snapshot(record)?;
        if self.is_still_whole(record, losses)? {
            return Ok(Some((id, file_bytes)));
        }
        // Credentials that may not delete leave it there, and storing its blobs again makes it whole.
        if let Err(error) = self.remove_snapshot(&id) {
            self.monitor().warn_of(&error);
        }
        Ok(None)
    }

    fn is_still_whole(&self, record: &Snapshot, losses: &mut i64) -> Result<bool> {
        self.sync_packs()?;
        let reader = self.reader()?;
        let before = std::mem::replace(losses, reader.index.losses()?);
        Ok(before == *losses || reader.is_all_known(&record.root)?)
    }
}
