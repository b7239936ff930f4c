//! Stores anew all that is needed from a few packs, so that they can go.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Error, Result};
use parking_lot::Mutex;

use super::marks::{Mark, Marks};
use crate::error::is_loss;
use crate::format::Id;
use crate::index::{BlobCopy, CopyKey, PackRow, View};
use crate::parallel;
use crate::repo::write::{Base, BlockRun, Sink, block_runs, worthwhile_delta};
use crate::repo::{Repository, WriteOptions};
use crate::warning::Warning;

/// Families are handed out in runs of about this size, so that neighbours share a block.
const FAMILY_RUN_BYTES: u64 = 3 << 20;

/// Dependents that share their first base, the newest first.
type Family = Vec<BlobCopy>;

enum Job {
    Move(BlockRun),
    Reencode(Vec<Family>),
}

pub struct Repacker<'a> {
    repo: &'a Repository,
    options: WriteOptions,
    marks: &'a Marks,
    /// The dependents of each dissolved base.
    dependents: &'a BTreeMap<CopyKey, Vec<CopyKey>>,
    /// The dependents that a job has taken on.
    reencoded: HashSet<CopyKey>,
    /// The bases of the dependents that are still deltas: those written anew as one, and those that were spared.
    bases_in_use: Mutex<HashSet<Id>>,
    /// Packs that must stay, since something in them could not be moved.
    spared: Mutex<HashSet<Id>>,
}

impl<'a> Repacker<'a> {
    pub fn new(
        repo: &'a Repository,
        options: WriteOptions,
        marks: &'a Marks,
        dependents: &'a BTreeMap<CopyKey, Vec<CopyKey>>,
    ) -> Repacker<'a> {
        let reencoded = HashSet::new();
        Repacker {
            repo,
            options: WriteOptions { twins_metadata: true, ..options },
            marks,
            dependents,
            reencoded,
            bases_in_use: Mutex::default(),
            spared: Mutex::default(),
        }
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
        let mut families: BTreeMap<CopyKey, Family> = BTreeMap::new();
        for pack in packs {
            let copies = index.copies_in_pack(pack.key)?;
            for key in self.take_on_dependents(&copies) {
                let dependent = index.copy(key)?.context("a pack went away during the prune; run it again")?;
                families.entry(first_base_key(&index, &dependent)?).or_default().push(dependent);
            }
            let runs = block_runs(&self.repo.blocks, &copies, |copy| self.marks.stays_as_it_is(copy.key));
            jobs.extend(runs.into_iter().map(Job::Move));
        }
        jobs.extend(in_runs(families.into_values()).into_iter().map(Job::Reencode));
        Ok(jobs)
    }

    /// A dependent is stored anew, once, before either its own pack or that of a dissolved base of it goes.
    fn take_on_dependents(&mut self, copies_in_pack: &[BlobCopy]) -> Vec<CopyKey> {
        let mut keys = Vec::new();
        for copy in copies_in_pack {
            if self.marks.has(copy.key, Mark::Reencoded) {
                keys.push(copy.key);
            }
            keys.extend(self.dependents.get(&copy.key).into_iter().flatten());
        }
        keys.retain(|&key| self.reencoded.insert(key));
        keys
    }

    fn run(&self, sink: &mut Sink, job: Job) -> Result<()> {
        match job {
            Job::Move(run) => {
                for error in sink.move_run(&run, |copy| self.marks.stays_as_it_is(copy.key))? {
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

    /// The newest is stored in full, unless the bases that stay serve it, and the others as deltas from that.
    fn reencode(&self, sink: &mut Sink, family: &Family) -> Result<()> {
        let mut last_full: Option<Base> = None;
        for dependent in family {
            self.repo.monitor().check_interrupt()?;
            let mut old_bases = Vec::new();
            for id in &dependent.bases {
                old_bases.extend(sink.reader.index().full_copies(id)?);
            }
            let bytes = match sink.reader.blobs.read_copy(dependent) {
                Err(error) if is_loss(&error) => {
                    self.spared.lock().extend(old_bases.iter().map(|base| base.block.pack));
                    self.bases_in_use.lock().extend(&dependent.bases);
                    self.spare(dependent.block.pack, &error);
                    continue;
                }
                bytes => bytes?,
            };
            let mut candidates = Vec::from_iter(last_full.clone());
            candidates.extend(old_bases.iter().filter_map(|base| self.as_candidate(sink, base)));
            let kind = dependent.block.kind;
            if let Some(delta) = worthwhile_delta(&bytes, &candidates) {
                self.bases_in_use.lock().extend(&delta.bases);
                sink.put_delta(kind, dependent.id, bytes.len(), delta)?;
            } else {
                sink.put_full(kind, dependent.id, &bytes)?;
                let compression = old_bases.first().map_or(1.0, |base| base.block.compression());
                last_full = Some(Base { id: dependent.id, bytes, compression });
            }
        }
        Ok(())
    }

    /// `None` if this old base is to go, or cannot be read.
    fn as_candidate(&self, sink: &Sink, base: &BlobCopy) -> Option<Base> {
        if !self.marks.stays_as_it_is(base.key) {
            return None;
        }
        let bytes = sink.reader.blobs.read_copy(base).ok()?;
        Some(Base { id: base.id, bytes, compression: base.block.compression() })
    }

    fn spare(&self, pack: Id, error: &Error) {
        self.spared.lock().insert(pack);
        self.repo.monitor().on_warning(&Warning::PackNotPruned { pack, error });
    }
}

/// A dependent whose first base is lost is a family of its own.
fn first_base_key(index: &View, dependent: &BlobCopy) -> Result<CopyKey> {
    let Some(id) = dependent.bases.first() else { return Ok(dependent.key) };
    Ok(index.best_copy(id)?.map_or(dependent.key, |base| base.key))
}

/// A family counts as its newest member, since the others become small deltas.
fn in_runs(families: impl Iterator<Item = Family>) -> Vec<Vec<Family>> {
    let mut runs: Vec<Vec<Family>> = Vec::new();
    let mut run_bytes = 0;
    for mut family in families {
        family.sort_unstable_by_key(|dependent| Reverse(dependent.key));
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
