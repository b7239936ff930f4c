//! `check`: finds damage, and the files that it hits. It builds an index of its own, and so takes
//! nothing on trust.

mod data;
mod losses;
mod small_files;

use std::collections::BTreeMap;

use anyhow::Result;
use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

use crate::format::notice::Reason;
use crate::format::{Id, RawPath, random_bytes};
use crate::index::{KeyMap, PackRow};
use crate::repo::files::{pack_name, snapshot_name};
use crate::repo::{Failure, Filter, Repository};
use crate::store::Store;

/// The last pack that a partial check read.
const CURSOR: &str = "check cursor";

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// The share of the packs to read in full, from 0 to 100. Each run goes on where the last stopped.
    pub read_data_percent: f64,
}

/// A file of the repository that is not as it was written.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DamagedFile {
    pub name: String,
    /// Its parity, or its spare, gives every byte back.
    pub mendable: bool,
}

/// What cannot be restored from one snapshot. A directory stands for all that is below it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LostFiles {
    pub snapshot: Id,
    pub time: Timestamp,
    pub paths: Vec<RawPath>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CheckReport {
    pub ok: bool,
    pub snapshots: u64,
    pub packs: u64,
    pub packs_read: u64,
    pub read_bytes: u64,
    pub damaged: Vec<DamagedFile>,
    pub lost: Vec<LostFiles>,
}

/// An examination of a repository, which `repair` shares.
pub(super) struct Survey {
    pub repo: Repository,
    /// Write each mendable file back as it is found.
    mends: bool,
    /// Each damaged file, and whether it is mendable.
    damaged: Mutex<BTreeMap<String, bool>>,
    /// Copies that did not read back as their blob.
    bad_copies: Mutex<KeyMap<bool>>,
}

impl Survey {
    pub fn start(repo: &Repository, mends: bool) -> Result<Survey> {
        repo.files.healed.lock().clear();
        let survey =
            Survey { repo: repo.afresh(mends)?, mends, damaged: Mutex::default(), bad_copies: Mutex::default() };
        survey.examine_small_files()?;
        let unreadable = survey.repo.unreadable_snapshots().into_iter().map(|(id, _)| snapshot_name(&id));
        let salvaged =
            survey.packs()?.into_iter().filter(|pack| pack.salvaged_at.is_some()).map(|pack| pack_name(&pack.id));
        survey.damaged.lock().extend(unreadable.chain(salvaged).map(|name| (name, false)));
        Ok(survey)
    }

    pub fn packs(&self) -> Result<Vec<PackRow>> {
        self.repo.index.view()?.packs()
    }

    fn found_damaged(&self, name: &str, original: Option<Bytes>) -> Result<()> {
        self.damaged.lock().insert(name.into(), original.is_some());
        original.filter(|_| self.mends).map_or(Ok(()), |original| self.repo.files.store.write(name, original))
    }

    pub fn damaged(&self) -> Result<Vec<DamagedFile>> {
        let mut damaged = self.damaged.lock().clone();
        damaged.extend(self.repo.index.view()?.damaged_blocks()?.iter().map(|(pack, _)| (pack_name(pack), false)));
        for healed in self.repo.files.healed.lock().iter() {
            damaged.entry(healed.clone()).or_insert(true);
        }
        Ok(damaged.into_iter().map(|(name, mendable)| DamagedFile { name, mendable }).collect())
    }

    /// Tells the lasting index, so that the next snapshot stores again what is lost.
    pub fn pass_on(&self, lasting: &Repository, read: &[PackRow]) -> Result<()> {
        self.repo.record_damage()?;
        let (blocks, read) =
            (self.repo.index.view()?.damaged_blocks()?, read.iter().map(|pack| pack.id).collect::<Vec<_>>());
        if let Err(error) = lasting.sync_packs().and_then(|()| lasting.index.set_damaged(&blocks, &read)) {
            lasting.discard_index_if_corrupt(&error);
            lasting.monitor().warn_of(&error);
        }
        Ok(())
    }
}

impl Repository {
    pub fn check(&self, options: &CheckOptions) -> Result<CheckReport> {
        if !(0.0..=100.0).contains(&options.read_data_percent) {
            return Err(Failure::usage("--read-data must be from 0% to 100%"));
        }
        let lock = self.lock_for_reading()?;
        let survey = Survey::start(self, false)?;
        let packs = survey.packs()?;
        let chosen = self.next_part(packs.clone(), options.read_data_percent)?;
        survey.read_packs(&chosen)?;
        if let Some(last) = chosen.last() {
            // Without it, the next run starts at random.
            let _ = self.index.set_memo(CURSOR, &last.id);
        }
        let lost = survey.lost_files()?;
        survey.pass_on(self, &chosen)?;
        let damaged = survey.damaged()?;
        let is_beyond_mending =
            |pack: &&PackRow| damaged.iter().any(|file| !file.mendable && file.name == pack_name(&pack.id));
        for pack in packs.iter().filter(|pack| !pack.noticed && lock.is_some()).filter(is_beyond_mending) {
            // So that no host relies on it from now on. A repair would leave one too.
            let _ = self.leave_notice(Reason::Damaged, &pack.id);
        }
        Ok(CheckReport {
            ok: damaged.is_empty() && lost.is_empty(),
            snapshots: survey.repo.snapshots(&Filter::default())?.len() as u64,
            packs: packs.len() as u64,
            packs_read: chosen.len() as u64,
            read_bytes: chosen.iter().map(|pack| pack.size).sum(),
            damaged,
            lost,
        })
    }

    /// The packs that follow the cursor, in the order of their ids, until they make up `percent`.
    fn next_part(&self, mut packs: Vec<PackRow>, percent: f64) -> Result<Vec<PackRow>> {
        let cursor = self.index.view().and_then(|view| view.memo(CURSOR)).ok().flatten().unwrap_or(Id(random_bytes()?));
        packs.sort_unstable_by_key(|pack| (pack.id <= cursor, pack.id));
        if percent < 100.0 {
            let mut wanted = packs.iter().map(|pack| pack.size).sum::<u64>() as f64 * percent / 100.0;
            packs.retain(|pack| {
                let is_wanted = wanted > 0.0;
                wanted -= pack.size as f64;
                is_wanted
            });
        }
        Ok(packs)
    }
}
