//! An examination of a repository through a fresh index, which `check` and `repair` share.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use super::DamagedFile;
use crate::format::Id;
use crate::index::{BlobCopy, CopyKey, PackRow, Sketches};
use crate::repo::storage::names::{FORGOTTEN, LOSSES, REWRITTEN, pack_name, snapshot_name};
use crate::repo::{Lock, Repository, SnapshotList};
use crate::warning::Warning;

#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Check,
    /// Each mendable file is written back as it is found, under this lock.
    Repair(&'a Lock),
}

#[derive(Clone, Copy, PartialEq)]
enum Harm {
    Mendable,
    BeyondMending,
}

pub struct Survey<'a> {
    /// The repository, through the fresh index.
    pub repo: Repository,
    pub(super) purpose: Purpose<'a>,
    damaged: Mutex<BTreeMap<String, Harm>>,
    /// Copies that did not read back as their blob.
    pub(super) bad_copies: Mutex<BTreeSet<CopyKey>>,
    /// The records of unpacked files whose recipes do not give their bytes.
    pub(super) unproved: Mutex<BTreeSet<Id>>,
}

impl<'a> Survey<'a> {
    /// Builds the index, which reads every snapshot and every pack's trailer, and examines the small files.
    pub fn start(lasting: &Repository, purpose: Purpose<'a>) -> Result<(Survey<'a>, SnapshotList)> {
        lasting.files().forget_healed();
        let (repo, snapshots);
        match purpose {
            Purpose::Check => {
                repo = lasting.with_fresh_index(Sketches::Skip)?;
                snapshots = repo.catalog.sync()?;
            }
            Purpose::Repair(lock) => {
                // A repair may store data again, and deltas then need their bases found.
                repo = lasting.with_fresh_index(Sketches::Keep)?;
                snapshots = repo.safety.with_proof(lock, || repo.catalog.sync())?;
            }
        }
        repo.catalog.ensure_nothing_is_withheld()?;
        let survey = Survey {
            repo,
            purpose,
            damaged: Mutex::default(),
            bad_copies: Mutex::default(),
            unproved: Mutex::default(),
        };
        survey.examine_small_files()?;
        for snapshot in &snapshots.unreadable {
            survey.found_damaged(&snapshot_name(&snapshot.id), None)?;
        }
        for pack in survey.packs()? {
            if pack.salvaged_at.is_some() {
                survey.found_damaged(&pack_name(&pack.id), None)?;
            }
        }
        Ok((survey, snapshots))
    }

    pub fn packs(&self) -> Result<Vec<PackRow>> {
        self.repo.index().view()?.packs()
    }

    /// `original` is the file as it was written, if that can be had.
    pub(super) fn found_damaged(&self, name: &str, original: Option<Bytes>) -> Result<()> {
        let harm = if original.is_some() { Harm::Mendable } else { Harm::BeyondMending };
        self.damaged.lock().insert(name.into(), harm);
        match (original, self.purpose) {
            (Some(original), Purpose::Repair(lock)) => self.repo.safety.mend(lock, name, original),
            _ => Ok(()),
        }
    }

    pub fn is_bad(&self, copy: &BlobCopy) -> bool {
        self.bad_copies.lock().contains(&copy.key)
    }

    pub(super) fn bad_copies(&self) -> Vec<CopyKey> {
        self.bad_copies.lock().iter().copied().collect()
    }

    /// All that was found damaged so far: by looking for it, and by any read on the way.
    pub fn damaged(&self) -> Result<Vec<DamagedFile>> {
        let mut damaged = self.damaged.lock().clone();
        for block in self.repo.index().view()?.damaged_blocks()? {
            damaged.insert(pack_name(&block.pack), Harm::BeyondMending);
        }
        // No live snapshot needs these, so they are not examined, and not mended.
        let is_needless = |name: &String| [FORGOTTEN, LOSSES, REWRITTEN].iter().any(|dir| name.starts_with(dir));
        for healed in self.repo.files().healed().into_iter().filter(|name| !is_needless(name)) {
            damaged.entry(healed).or_insert(Harm::Mendable);
        }
        let describe = |(name, harm): (String, Harm)| DamagedFile {
            io_error: self.repo.files().had_read_errors(&name),
            mendable: harm == Harm::Mendable,
            name,
        };
        Ok(damaged.into_iter().map(describe).collect())
    }

    /// Tells the lasting index of the damaged blocks, so that the next snapshot stores again what is lost. In the
    /// packs that were `read` in full, those are all that it is to count as damaged.
    pub fn pass_on(&self, lasting: &Repository, read: &[PackRow]) -> Result<()> {
        self.repo.catalog.share_damage()?;
        let damaged = self.repo.index().view()?.damaged_blocks()?;
        let read: Vec<Id> = read.iter().map(|pack| pack.id).collect();
        // It can mark only the packs that it has. With nothing to mark, it need not read their trailers now.
        let synced = if damaged.is_empty() { Ok(()) } else { lasting.catalog.sync_packs() };
        if let Err(error) = synced.and_then(|()| lasting.index().set_damaged(&damaged, &read)) {
            lasting.catalog.discard_index_if_corrupt(&error);
            lasting.monitor().on_warning(&Warning::IndexUnusable { error: &error });
        }
        Ok(())
    }
}
