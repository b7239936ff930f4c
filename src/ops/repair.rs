//! `repair`: mends what parity can, saves what is still readable of the rest, and says what is lost.

use anyhow::Result;
use serde::Serialize;

use super::LostFiles;
use super::check::Survey;
use super::save::Plan;
use crate::format::Id;
use crate::format::notice::Reason;
use crate::index::{BlobCopy, PackRow};
use crate::repo::files::{DAMAGED, is_loss, pack_name, snapshot_id};
use crate::repo::packs::UNIDENTIFIED;
use crate::repo::{Filter, Lock, LockKind, Repository, Selection, WriteOptions};
use crate::store::Store;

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

impl Repository {
    /// Reads everything, and repairs what it can. `from` is a copy to take lost data from.
    pub fn repair(&self, from: Option<&Repository>) -> Result<RepairReport> {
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
        if let Some(from) = from.filter(|_| !report.lost.is_empty()) {
            let ids: Vec<_> = report.lost.iter().map(|lost| lost.snapshot).collect();
            report.recovered.retain(|id| !ids.contains(id));
            let _lock = from.lock_for_reading()?;
            repo.recover(from, &ids)?;
            report.recovered.extend(ids);
            report.lost = survey.lost_files()?;
        }
        report.recovered.retain(|id| report.lost.iter().all(|lost| lost.snapshot != *id));
        let acknowledged = repo.noticed_for(Reason::Incomplete)?;
        for lost in &report.lost {
            let origin = repo.select(&Selection::new(lost.snapshot))?.origin;
            if !acknowledged.contains(&origin) {
                repo.leave_notice(Reason::Incomplete, &origin)?;
            }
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
        match self.files.read_raw(name) {
            Err(error) if is_loss(&error) => return Ok(()),
            stored => self.files.store.write(&format!("{DAMAGED}/{}", name.replace('/', "-")), stored?)?,
        }
        lock.confirm()?;
        self.files.store.remove(name)
    }

    /// Stores the other repository's copy of each snapshot again. The same bytes under the same
    /// chunker and keys give the same blobs, so the lost ones come back.
    pub(super) fn recover(&self, from: &Repository, ids: &[Id]) -> Result<()> {
        from.sync()?;
        let theirs = from.snapshots(&Filter::default())?;
        for id in ids {
            let ours = self.select(&Selection::new(id))?;
            if self.reader()?.is_all_known(&ours.root)? {
                continue;
            }
            // Failing a true copy, the nearest snapshot there may hold the same chunks.
            let distance = |other: &&crate::repo::StoredSnapshot| {
                (
                    other.origin != ours.origin,
                    other.totals() != ours.totals(),
                    other.time.seconds.abs_diff(ours.time.seconds),
                )
            };
            let Some(copy) = theirs.iter().filter(|other| other.sources == ours.sources).min_by_key(distance) else {
                self.monitor().warn(&format!("{} has no copy of snapshot {}", from.location(), id.short()));
                continue;
            };
            match self.store_from(from, copy, &Plan::derived(None, &ours, WriteOptions::default(), "copy")) {
                Err(error) if is_loss(&error) => self.monitor().warn_of(&error.context("the copy is damaged too")),
                stored => drop(stored?),
            }
        }
        Ok(())
    }
}
