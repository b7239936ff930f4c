//! Stores anew all that is needed from a few packs, so that they can go.

use std::collections::HashSet;

use anyhow::{Error, Result};
use parking_lot::Mutex;

use super::heirs::{Family, FamilyWriter, Heirs, copy_at};
use super::marks::Marks;
use crate::error::is_loss;
use crate::format::Id;
use crate::index::{BlobCopy, PackRow, View};
use crate::parallel;
use crate::repo::write::{BlockRun, Need, Sink, block_runs};
use crate::repo::{Repository, WriteOptions};
use crate::warning::Warning;

/// Families are handed out in runs of about this size, so that neighbours share a block.
const FAMILY_RUN_BYTES: u64 = 3 << 20;

enum Job {
    Move(BlockRun),
    Reencode(Vec<Family>),
}

pub struct Repacker<'a> {
    repo: &'a Repository,
    options: WriteOptions,
    marks: &'a Marks,
    heirs: Heirs,
    /// The bases of the heirs that are still deltas: those written anew as one, and those that were spared.
    bases_in_use: Mutex<HashSet<Id>>,
    /// Packs that must stay, since something in them could not be moved.
    spared: Mutex<HashSet<Id>>,
}

impl<'a> Repacker<'a> {
    pub fn new(repo: &'a Repository, options: WriteOptions, marks: &'a Marks, heirs: Heirs) -> Repacker<'a> {
        let options = WriteOptions { twins_metadata: true, ..options };
        Repacker { repo, options, marks, heirs, bases_in_use: Mutex::default(), spared: Mutex::default() }
    }

    /// Returns the bytes written.
    pub fn repack(&mut self, packs: &[PackRow]) -> Result<u64> {
        let jobs = self.jobs(packs)?;
        let threads = self.repo.files().parallel_reads();
        let ((), written) = self.repo.write(self.options, |writer| {
            let sinks =
                parallel::for_each_with_state(threads, jobs, || Sink::new(writer), |sink, job| self.run(sink, job))?;
            sinks.into_iter().try_for_each(Sink::finish)
        })?;
        Ok(written.added_bytes())
    }

    pub fn must_stay(&self, pack: &PackRow) -> bool {
        self.spared.lock().contains(&pack.id)
    }

    pub fn into_bases_in_use(self) -> HashSet<Id> {
        self.bases_in_use.into_inner()
    }

    fn jobs(&mut self, packs: &[PackRow]) -> Result<Vec<Job>> {
        let index = self.repo.index().view()?;
        let mut jobs = Vec::new();
        let mut families = Vec::new();
        for pack in packs {
            let copies = index.copies_in_pack(pack.key)?;
            families.extend(self.heirs.take_families_of(&copies));
            let runs = block_runs(&self.repo.blocks, &copies, |copy| self.need_of(copy).is_some());
            jobs.extend(runs.into_iter().map(Job::Move));
        }
        jobs.extend(in_runs(families).into_iter().map(Job::Reencode));
        Ok(jobs)
    }

    /// `None` for a copy that is not moved.
    fn need_of(&self, copy: &BlobCopy) -> Option<Need> {
        if self.marks.stays_as_it_is(copy.key) { Some(self.marks.need(copy.key)) } else { None }
    }

    fn run(&self, sink: &mut Sink, job: Job) -> Result<()> {
        match job {
            Job::Move(run) => {
                for error in sink.move_run(&run, |copy| self.need_of(copy))? {
                    self.spare(run[0][0].block.pack, &error);
                }
                Ok(())
            }
            Job::Reencode(families) => {
                for family in &families {
                    self.reencode(sink, family)?;
                }
                sink.close_block_if_half_full()
            }
        }
    }

    fn reencode(&self, sink: &mut Sink, family: &Family) -> Result<()> {
        let mut writer = FamilyWriter::new(self.marks, self.repo.format(), self.options.delta);
        for heir in family {
            self.repo.monitor().check_interrupt()?;
            let copy = copy_at(sink.reader.index(), heir.key)?;
            match sink.reader.blobs.read_copy(&copy) {
                Ok(bytes) => {
                    let bases = writer.store(sink, heir, &copy, bytes)?;
                    self.bases_in_use.lock().extend(bases);
                }
                Err(error) if is_loss(&error) => self.spare_with_chain(sink.reader.index(), copy, &error)?,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// What it lacks may come back, and it then needs every other link.
    fn spare_with_chain(&self, index: &View, delta: BlobCopy, error: &Error) -> Result<()> {
        self.spare(delta.block.pack, error);
        for link in index.with_all_below(vec![delta])? {
            self.spared.lock().insert(link.block.pack);
            self.bases_in_use.lock().extend(link.bases);
        }
        Ok(())
    }

    fn spare(&self, pack: Id, error: &Error) {
        self.spared.lock().insert(pack);
        self.repo.monitor().on_warning(&Warning::PackNotPruned { pack, error });
    }
}

/// A family counts as its newest member, since the others become small deltas.
fn in_runs(families: Vec<Family>) -> Vec<Vec<Family>> {
    let mut runs: Vec<Vec<Family>> = Vec::new();
    let mut run_bytes = 0;
    for family in families {
        let bytes = u64::from(family[0].len);
        match runs.last_mut() {
            Some(run) if run_bytes < FAMILY_RUN_BYTES => {
                run.push(family);
                run_bytes += bytes;
            }
            _ => {
                runs.push(vec![family]);
                run_bytes = bytes;
            }
        }
    }
    runs
}
