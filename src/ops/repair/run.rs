//! The steps of a repair.

use std::collections::HashSet;

use anyhow::Result;

use super::snapshots::{Witnesses, bring_back};
use super::{RepairOptions, RepairReport};
use crate::error::{is_missing, unless_lost};
use crate::format::Id;
use crate::index::{BlobCopy, PackRow};
use crate::ops::check::{Losses, Purpose, Survey};
use crate::ops::{DamagedFile, LostFiles};
use crate::repo::catalog::UNIDENTIFIED;
use crate::repo::safety::Acknowledged;
use crate::repo::storage::names::{pack_id, pack_name, snapshot_id};
use crate::repo::write::{Lane, Need, Sink, block_runs};
use crate::repo::{Lock, LockKind, Repository, SnapshotList, StoredSnapshot, WriteOptions};
use crate::save;

impl Repository {
    /// Reads everything, and repairs what it can.
    pub fn repair(&self, options: &RepairOptions) -> Result<RepairReport> {
        self.files().ensure_not_append_only("repair")?;
        let lock = self.safety.lock(LockKind::Exclusive)?;
        let _their_lock = options.from.map(|from| from.safety.lock_for_reading()).transpose()?;
        let (survey, snapshots) = Survey::start(self, Purpose::Repair(&lock))?;
        let packs = survey.packs()?;
        survey.read_packs(&packs)?;
        survey.prove_recipes(&snapshots, &packs)?;
        survey.repo.safety.give_receipts(&snapshots.readable.iter().map(|snapshot| snapshot.id).collect())?;

        let witnesses = Witnesses { lasting: self, from: options.from };
        let mut repair = Repair { witnesses, survey: &survey, lock: &lock, report: RepairReport::default() };
        // In the order of their names, so that packs come before the snapshots that need them.
        for file in survey.damaged()? {
            repair.deal_with(file, &packs)?;
        }
        for id in &snapshots.missing {
            repair.bring_back(id)?;
        }
        self.files().forget_healed();

        let snapshots = survey.repo.safety.with_proof(&lock, || survey.repo.catalog.sync())?;
        let mut losses = survey.losses(&snapshots)?;
        if repair.store_in_full_what_can_be_read(&losses.blobs)? {
            losses = survey.losses(&snapshots)?;
        }
        if let Some(from) = options.from
            && !losses.files.is_empty()
        {
            repair.recover_from(from, &with_lost_files(&snapshots, &losses.files))?;
            losses = survey.losses(&snapshots)?;
        }
        let report = repair.finish(losses, &snapshots)?;
        survey.pass_on(self, &packs)?;
        Ok(report)
    }
}

fn with_lost_files<'s>(snapshots: &'s SnapshotList, lost: &[LostFiles]) -> Vec<&'s StoredSnapshot> {
    let ids: HashSet<Id> = lost.iter().map(|lost| lost.snapshot).collect();
    snapshots.readable.iter().filter(|snapshot| ids.contains(&snapshot.id)).collect()
}

struct Repair<'a> {
    witnesses: Witnesses<'a>,
    /// All the work is done through its index.
    survey: &'a Survey<'a>,
    lock: &'a Lock,
    report: RepairReport,
}

impl Repair<'_> {
    fn deal_with(&mut self, file: DamagedFile, packs: &[PackRow]) -> Result<()> {
        let DamagedFile { name, mendable, .. } = file;
        if mendable {
            self.report.mended.push(name);
            return Ok(());
        }
        let safety = &self.survey.repo.safety;
        if let Some(pack) = packs.iter().find(|pack| pack_id(&name) == Some(pack.id)) {
            safety.give_notice_of_damage(&pack.id)?;
            self.store_readable_copies_again(pack)?;
        }
        if self.survey.repo.files().had_read_errors(&name) {
            self.report.unreadable.push(name);
            return Ok(());
        }
        match snapshot_id(&name) {
            Some(id) => self.bring_back(&id)?,
            None => safety.set_aside(self.lock, &name)?,
        }
        self.report.set_aside.push(name);
        Ok(())
    }

    fn bring_back(&mut self, snapshot: &Id) -> Result<()> {
        match bring_back(&self.survey.repo, self.lock, snapshot, &self.witnesses)? {
            Some(new_id) => self.report.recovered.push(new_id),
            None => self.report.lost_snapshots.push(*snapshot),
        }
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
                // Nothing here knows what needs them, so all are moved as if they were the newest.
                // Damaged blocks show in the lost files. But one that is not found may be intact.
                if sink.move_run(run, |copy| is_wanted(copy).then_some(Need::Newest))?.iter().any(is_missing) {
                    return Err(repo.files().withheld(&pack_name(&pack.id)));
                }
            }
            sink.finish()
        })?;
        Ok(())
    }

    /// A base counts as lost if only copies are left that are too deep for its deltas. Returns whether any was so.
    fn store_in_full_what_can_be_read(&self, lost: &HashSet<Id>) -> Result<bool> {
        let repo = &self.survey.repo;
        let (has_stored_any, _) = repo.write(WriteOptions::default(), |writer| {
            let mut sink = Sink::new(writer)?;
            let mut has_stored_any = false;
            for id in lost {
                if let Some(bytes) = unless_lost(sink.reader.blobs.read(id))? {
                    sink.put_full(Lane::Data, *id, &bytes)?;
                    has_stored_any = true;
                }
            }
            sink.finish()?;
            Ok(has_stored_any)
        })?;
        Ok(has_stored_any)
    }

    fn recover_from(&mut self, from: &Repository, damaged: &[&StoredSnapshot]) -> Result<()> {
        let theirs = from.catalog.sync()?;
        for snapshot in damaged {
            save::recover(&self.survey.repo, snapshot, from, &theirs)?;
            self.report.recovered.retain(|id| *id != snapshot.id);
            self.report.recovered.push(snapshot.id);
        }
        Ok(())
    }

    fn finish(mut self, losses: Losses, snapshots: &SnapshotList) -> Result<RepairReport> {
        let Losses { files, blobs } = losses;
        self.report.recovered.retain(|id| files.iter().all(|lost| lost.snapshot != *id));
        // What an I/O error hides may come back, so no prune may go on without it.
        if self.report.unreadable.is_empty() {
            let origins = with_lost_files(snapshots, &files).iter().map(|snapshot| snapshot.origin).collect();
            self.survey.repo.safety.acknowledge_losses(self.lock, &Acknowledged { origins, blobs })?;
        }
        Ok(RepairReport { lost: files, ..self.report })
    }
}
