//! `repair`: mends what parity can, saves what is still readable of the rest, and says what is lost.

use std::collections::HashSet;

use anyhow::Result;
use serde::Serialize;

use super::LostFiles;
use super::check::Survey;
use crate::format::Id;
use crate::format::notice::Reason;
use crate::index::{BlobCopy, PackRow};
use crate::repo::files::{DAMAGED, is_loss, pack_name, snapshot_id};
use crate::repo::packs::UNIDENTIFIED;
use crate::repo::{Filter, Lock, LockKind, Repository, StoredSnapshot, WriteOptions};
use crate::store::Store;

#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RepairOptions<'a> {
    /// A copy to take lost data from.
    pub from: Option<&'a Repository>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RepairReport {
    /// Files that are again exactly as they were written.
    pub mended: Vec<String>,
    /// Files beyond mending. What could be read of them is stored anew, and they are kept in `damaged/`.
    pub set_aside: Vec<String>,
    /// Snapshots that the other repository made whole, or that the index remembered, under a new id.
    pub recovered: Vec<Id>,
    /// Snapshots whose own file is beyond mending.
    pub lost_snapshots: Vec<Id>,
    /// What still cannot be restored.
    pub lost: Vec<LostFiles>,
}

impl RepairReport {
    fn incomplete_among<'s>(&self, snapshots: &'s [StoredSnapshot]) -> Vec<&'s StoredSnapshot> {
        snapshots.iter().filter(|snapshot| self.lost.iter().any(|lost| lost.snapshot == snapshot.id)).collect()
    }
}

impl Repository {
    /// Reads everything, and repairs what it can.
    pub fn repair(&self, options: &RepairOptions) -> Result<RepairReport> {
        let lock = self.lock(LockKind::Exclusive)?;
        let survey = Survey::start(self, true)?;
        let (repo, packs, mut report) = (&survey.repo, survey.packs()?, RepairReport::default());
        survey.read_packs(&packs)?;
        for file in survey.damaged()? {
            if file.mendable {
                report.mended.push(file.name);
                continue;
            }
            if let Some(pack) = packs.iter().find(|pack| pack_name(&pack.id) == file.name) {
                repo.leave_notice(Reason::Damaged, &pack.id)?;
                repo.salvage(pack, |copy| copy.id != UNIDENTIFIED && !(copy.is_whole() && survey.is_bad(copy)))?;
            }
            if let Some(id) = snapshot_id(&file.name) {
                let remembered =
                    self.snapshots(&Filter::default()).unwrap_or_default().into_iter().find(|known| known.id == id);
                match remembered {
                    Some(snapshot) => report.recovered.push(repo.write_snapshot(&snapshot)?.0),
                    None => report.lost_snapshots.push(id),
                }
            }
            repo.set_aside(&lock, &file.name)?;
            report.set_aside.push(file.name);
        }
        self.files.healed.lock().clear();
        repo.sync()?;

        report.lost = survey.lost_files()?;
        let snapshots = repo.snapshots(&Filter::default())?;
        if let Some(from) = options.from.filter(|_| !report.lost.is_empty()) {
            let _lock = from.lock_for_reading()?;
            from.sync()?;
            let damaged = report.incomplete_among(&snapshots);
            repo.recover(from, damaged.iter().copied())?;
            report.recovered.retain(|id| damaged.iter().all(|snapshot| snapshot.id != *id));
            report.recovered.extend(damaged.iter().map(|snapshot| snapshot.id));
            report.lost = survey.lost_files()?;
        }
        report.recovered.retain(|id| report.lost.iter().all(|lost| lost.snapshot != *id));
        let incomplete: HashSet<_> =
            report.incomplete_among(&snapshots).iter().map(|snapshot| snapshot.origin).collect();
        // Once a snapshot has healed, `prune` must stop again if it lacks anything.
        repo.withdraw_notices(Reason::Incomplete.prefix(), || Ok(incomplete.clone()))?;
        for origin in incomplete.difference(&repo.noticed_for(Reason::Incomplete)?) {
            repo.leave_notice(Reason::Incomplete, origin)?;
        }
        survey.pass_on(self, &packs)?;
        Ok(report)
    }

    /// Stores again the `wanted` copies in the blocks that can still be read.
    fn salvage(&self, pack: &PackRow, wanted: impl Fn(&BlobCopy) -> bool) -> Result<()> {
        let runs = self.block_runs(self.index.view()?.copies_in_pack(pack.key)?, &wanted);
        let move_all = |writer: &crate::repo::Writer| {
            let mut sink = writer.sink()?;
            runs.iter().try_for_each(|run| sink.move_run(run, &wanted).map(drop))?;
            sink.finish()
        };
        self.write(WriteOptions::default(), move_all).map(drop)
    }

    /// A better tool, or a person, may yet get more out of it.
    fn set_aside(&self, lock: &Lock, name: &str) -> Result<()> {
        let aside = format!("{DAMAGED}/{}", name.replace('/', "-"));
        lock.confirm()?;
        // A copy would have zeros where a failing disk may yet give the bytes.
        if self.files.store.try_rename(name, &aside) {
            return Ok(());
        }
        match self.files.read_raw(name) {
            Err(error) if is_loss(&error) => return Ok(()),
            stored => self.files.store.write(&aside, stored?)?,
        }
        lock.confirm()?;
        self.files.store.remove(name)
    }
}
