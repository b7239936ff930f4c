//! `repair`: mends what parity can, saves what is still readable of the rest, and says what is lost.

use std::collections::HashSet;

use anyhow::Result;
use serde::Serialize;

use super::LostFiles;
use super::check::{Purpose, Survey};
use crate::format::Id;
use crate::index::{BlobCopy, PackRow};
use crate::repo::catalog::UNIDENTIFIED;
use crate::repo::storage::names::{pack_id, snapshot_id};
use crate::repo::write::{Sink, block_runs};
use crate::repo::{Lock, LockKind, Repository, SnapshotList, StoredSnapshot, WriteOptions};
use crate::save;

/// What a repair may draw on, beyond parity.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RepairOptions<'a> {
    /// A copy to take lost data from.
    pub from: Option<&'a Repository>,
}

/// What a repair did, and what it could not do.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RepairReport {
    /// Files that are again exactly as they were written.
    pub mended: Vec<String>,
    /// Files beyond mending. What could be read of them is stored anew, and they are kept in `damaged/`.
    pub set_aside: Vec<String>,
    /// Snapshots that the other repository healed, or that the index remembered, under a new id.
    pub recovered: Vec<Id>,
    /// Snapshots whose own file is beyond mending.
    pub lost_snapshots: Vec<Id>,
    /// What still cannot be restored.
    pub lost: Vec<LostFiles>,
}

impl RepairReport {
    fn with_lost_files<'s>(&self, snapshots: &'s SnapshotList) -> Vec<&'s StoredSnapshot> {
        snapshots.readable.iter().filter(|snapshot| self.lost.iter().any(|lost| lost.snapshot == snapshot.id)).collect()
    }
}

impl Repository {
    /// Reads everything, and repairs what it can.
    pub fn repair(&self, options: &RepairOptions) -> Result<RepairReport> {
        let lock = self.safety.lock(LockKind::Exclusive)?;
        let (survey, _) = Survey::start(self, Purpose::Repair)?;
        let packs = survey.packs()?;
        survey.read_packs(&packs)?;
        let mut repair = Repair { lasting: self, survey: &survey, lock: &lock, report: RepairReport::default() };
        for file in survey.damaged()? {
            if file.mendable {
                repair.report.mended.push(file.name);
            } else {
                repair.save_and_set_aside(file.name, &packs)?;
            }
        }
        self.files().forget_healed();

        let snapshots = survey.repo.catalog.sync()?;
        repair.report.lost = survey.lost_files(&snapshots)?;
        if let Some(from) = options.from
            && !repair.report.lost.is_empty()
        {
            repair.recover_from(from, &snapshots)?;
        }
        let mut report = repair.report;
        report.recovered.retain(|id| report.lost.iter().all(|lost| lost.snapshot != *id));
        let origins: HashSet<Id> = report.with_lost_files(&snapshots).iter().map(|snapshot| snapshot.origin).collect();
        survey.repo.safety.acknowledge_losses(&origins)?;
        survey.pass_on(self, &packs)?;
        Ok(report)
    }
}

struct Repair<'a> {
    /// The repository through the index that this host keeps. All the work is done through the survey's.
    lasting: &'a Repository,
    survey: &'a Survey,
    lock: &'a Lock,
    report: RepairReport,
}

impl Repair<'_> {
    /// For a file that is beyond mending.
    fn save_and_set_aside(&mut self, name: String, packs: &[PackRow]) -> Result<()> {
        let safety = &self.survey.repo.safety;
        if let Some(id) = pack_id(&name)
            && let Some(pack) = packs.iter().find(|pack| pack.id == id)
        {
            safety.give_notice_of_damage(&id)?;
            self.store_readable_copies_again(pack)?;
        }
        if let Some(id) = snapshot_id(&name) {
            // The lasting index has the record if it met the file before the damage did.
            let remembered = self.lasting.catalog.indexed_snapshots().unwrap_or_default();
            match remembered.iter().find(|snapshot| snapshot.id == id) {
                Some(snapshot) => self.report.recovered.push(safety.publish_unchecked(snapshot)?.id),
                None => self.report.lost_snapshots.push(id),
            }
        }
        safety.set_aside(self.lock, &name)?;
        self.report.set_aside.push(name);
        Ok(())
    }

    fn store_readable_copies_again(&self, pack: &PackRow) -> Result<()> {
        let repo = &self.survey.repo;
        // A delta that could not be read is kept all the same, since its base may come back.
        let is_wanted = |copy: &BlobCopy| copy.id != UNIDENTIFIED && !(copy.is_full() && self.survey.is_bad(copy));
        let runs = block_runs(&repo.blocks, &repo.index().view()?.copies_in_pack(pack.key)?, is_wanted);
        repo.write(WriteOptions::default(), |writer| {
            let mut sink = Sink::new(writer)?;
            for run in &runs {
                // The blocks that cannot be read show in the lost files.
                sink.move_run(run, is_wanted)?;
            }
            sink.finish()
        })?;
        Ok(())
    }

    fn recover_from(&mut self, from: &Repository, snapshots: &SnapshotList) -> Result<()> {
        let _lock = from.safety.lock_for_reading()?;
        let theirs = from.catalog.sync()?;
        for damaged in self.report.with_lost_files(snapshots) {
            save::recover(&self.survey.repo, damaged, from, &theirs)?;
            self.report.recovered.retain(|id| *id != damaged.id);
            self.report.recovered.push(damaged.id);
        }
        self.report.lost = self.survey.lost_files(snapshots)?;
        Ok(())
    }
}
