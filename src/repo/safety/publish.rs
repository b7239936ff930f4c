//! Making a stored tree a snapshot. A prune may run meanwhile, so the packs are checked both before and after the
//! snapshot's file is written. What lies in a pack that is to go is copied out of it.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use bytes::Bytes;

use super::{Lock, Safety};
use crate::format::Id;
use crate::format::config::Format;
use crate::format::tree::Entry;
use crate::index::Generation;
use crate::parallel;
use crate::repo::reader::Reader;
use crate::repo::storage::SnapshotFile;
use crate::repo::storage::names::{receipt_name, snapshot_name};
use crate::repo::write::{WriteOptions, Writer, Written, copy_out};
use crate::warning::Warning;

/// What is known of a tree that is about to be published, and what it has taken to keep it known.
pub struct Upkeep {
    /// The last generation in which all its blobs were known.
    pub known_in: Generation,
    pub written: Written,
    /// Blobs that it may lack, since they were reported lost from it before.
    pub excused: HashSet<Id>,
    write: WriteOptions,
}

impl Upkeep {
    /// `write` says how to store what must be copied out.
    pub fn new(known_in: Generation, write: WriteOptions) -> Upkeep {
        Upkeep { known_in, written: Written::default(), excused: HashSet::new(), write }
    }
}

impl Safety {
    /// False, with nothing published, if a blob of the snapshot has been lost.
    pub fn publish(&self, lock: &Lock, file: &SnapshotFile, upkeep: &mut Upkeep) -> Result<bool> {
        let snapshot = &file.snapshot;
        self.storage.monitor().check_interrupt()?;
        lock.confirm()?;
        if !self.keep_known(&snapshot.root, upkeep)? {
            return Ok(false);
        }
        self.storage.files.add(&snapshot_name(&snapshot.id), file.bytes.clone())?;
        if !self.keep_known(&snapshot.root, upkeep)? {
            // Credentials that may not delete leave it there, and storing its blobs again heals it.
            if let Err(error) = self.withdraw_snapshot(&snapshot.id, Bytes::new()) {
                let warning = Warning::SnapshotNotWithdrawn { snapshot: snapshot.id, error: &error };
                self.storage.monitor().on_warning(&warning);
            }
            return Ok(false);
        }
        if !self.give_receipt(&snapshot.id)? {
            return Ok(false);
        }
        // The snapshot is made whatever the index says, and the next sync would find it.
        let _ = self.catalog.index().update_snapshots(&[(snapshot.id, snapshot.record.clone())], &[]);
        Ok(true)
    }

    /// Looks for packs that are going or gone. Only if that starts a new generation are the blobs below `root` looked up, and copied out
    /// where need be. False if one is lost.
    pub fn keep_known(&self, root: &Entry, upkeep: &mut Upkeep) -> Result<bool> {
        self.catalog.sync_removals()?;
        let reader = Reader::new(&self.catalog)?;
        let now = reader.index().generation()?;
        if now == upkeep.known_in {
            return Ok(true);
        }
        let copy = |writer: &Writer| copy_out(writer, &reader, root, &upkeep.excused);
        let (has_all, written) = Writer::run(&self.storage, &self.catalog.blocks, &self.catalog, upkeep.write, copy)?;
        upkeep.written.include(&written);
        if has_all {
            upkeep.known_in = now;
        }
        Ok(has_all)
    }

    /// Gives a receipt to each of these snapshots that lacks one, as after a kill.
    pub fn give_receipts(&self, present: &BTreeSet<Id>) -> Result<()> {
        if self.storage.format() == Format::One { Ok(()) } else { self.write_lacking_receipts(present) }
    }

    pub(super) fn write_lacking_receipts(&self, present: &BTreeSet<Id>) -> Result<()> {
        let receipts = self.storage.files.list_receipts()?;
        let lacking: Vec<&Id> = present.iter().filter(|id| !receipts.contains(id)).collect();
        parallel::map(self.storage.files.parallel_reads(), lacking, |id| self.write_receipt(id)).map(drop)
    }

    pub(super) fn give_receipt(&self, id: &Id) -> Result<bool> {
        if self.storage.format() == Format::One { Ok(true) } else { self.write_receipt(id) }
    }

    /// False if the snapshot is gone. It was then forgotten while this process slept, and must not count as missing.
    fn write_receipt(&self, id: &Id) -> Result<bool> {
        self.storage.files.add(&receipt_name(id), Bytes::new())?;
        if self.storage.files.exists(&snapshot_name(id))? {
            return Ok(true);
        }
        self.eraser.remove(&receipt_name(id))?;
        Ok(false)
    }
}
