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

/// One of several snapshots that are published together.
pub struct Candidate<'a> {
    pub file: &'a SnapshotFile,
    pub upkeep: &'a mut Upkeep,
    /// It has been left out or taken back, since it has lost a blob or was forgotten meanwhile.
    pub has_failed: bool,
}

impl<'a> Candidate<'a> {
    pub fn new(file: &'a SnapshotFile, upkeep: &'a mut Upkeep) -> Candidate<'a> {
        Candidate { file, upkeep, has_failed: false }
    }
}

impl Safety {
    /// False, with nothing published, if a blob of the snapshot has been lost.
    pub fn publish(&self, lock: &Lock, file: &SnapshotFile, upkeep: &mut Upkeep) -> Result<bool> {
        let mut candidates = [Candidate::new(file, upkeep)];
        self.publish_all(lock, &mut candidates)?;
        Ok(!candidates[0].has_failed)
    }

    /// All are checked, then all are written, and then all are checked again. So the packs are listed twice at most.
    pub fn publish_all(&self, lock: &Lock, candidates: &mut [Candidate]) -> Result<()> {
        let monitor = self.storage.monitor();
        monitor.check_interrupt()?;
        lock.confirm()?;
        for (position, candidate) in candidates.iter_mut().enumerate() {
            self.check_in_turn(position, candidate)?;
        }

        let mut written = Vec::new();
        let write = |candidate: &Candidate| {
            monitor.check_interrupt()?;
            self.storage.files.add(&snapshot_name(&candidate.file.snapshot.id), candidate.file.bytes.clone())
        };
        let mut writing = Ok(());
        for candidate in candidates.iter_mut().filter(|candidate| !candidate.has_failed) {
            writing = write(candidate);
            if writing.is_err() {
                break;
            }
            written.push(candidate);
        }
        // Those that are written must not be left unchecked because a later one could not be.
        writing.and(self.finish_publishing(written))
    }

    fn finish_publishing(&self, written: Vec<&mut Candidate>) -> Result<()> {
        let mut published = Vec::new();
        for (position, candidate) in written.into_iter().enumerate() {
            self.check_in_turn(position, candidate)?;
            let snapshot = &candidate.file.snapshot;
            if candidate.has_failed {
                // Credentials that may not delete leave it there, and storing its blobs again heals it.
                if let Err(error) = self.withdraw_snapshot(&snapshot.id, Bytes::new()) {
                    let warning = Warning::SnapshotNotWithdrawn { snapshot: snapshot.id, error: &error };
                    self.storage.monitor().on_warning(&warning);
                }
            } else if self.give_receipt(&snapshot.id)? {
                published.push((snapshot.id, snapshot.record.clone()));
            } else {
                candidate.has_failed = true;
            }
        }
        // The snapshots are made whatever the index says, and the next sync would find them.
        let _ = self.catalog.index().update_snapshots(&published, &[]);
        Ok(())
    }

    /// The sync for the first does for the others too, unless they were last known in an earlier generation.
    fn check_in_turn(&self, position: usize, candidate: &mut Candidate) -> Result<()> {
        if position == 0 || self.catalog.index().view()?.generation()? != candidate.upkeep.known_in {
            candidate.has_failed = !self.keep_known(&candidate.file.snapshot.root, candidate.upkeep)?;
        }
        Ok(())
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
