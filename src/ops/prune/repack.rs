//! Stores anew all that is needed from a few packs, so that they can go.

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Error, Result};
use parking_lot::Mutex;

use super::mark::{BASE, DISSOLVED, Marks, NEEDED, REENCODED};
use crate::format::Id;
use crate::index::{BlobCopy, PackRow};
use crate::repo::files::is_loss;
use crate::repo::{Base, BlockRun, Repository, Sink, WriteOptions, parallel, worthwhile_delta};

/// Families of heirs are handed out in runs of about this size, so that neighbours share a block.
const FAMILY_RUN_BYTES: u64 = 3 << 20;

pub struct Repacker<'a> {
    pub repo: &'a Repository,
    pub options: WriteOptions,
    pub marks: Marks,
    pub heirs: BTreeMap<i64, Vec<i64>>,
    /// Heirs that have been stored anew.
    pub done: HashSet<i64>,
    /// Packs that must stay, since something in them could not be moved.
    pub spared: Mutex<HashSet<Id>>,
}

enum Job {
    Move(BlockRun),
    /// Each family shares its first base, and has its newest member first.
    Reencode(Vec<Vec<BlobCopy>>),
}

impl Repacker<'_> {
    /// Returns the bytes written.
    pub fn repack(&mut self, packs: &[PackRow]) -> Result<u64> {
        let jobs = self.jobs(packs)?;
        let work = |sink: &mut Sink, job| match job {
            Job::Move(run) => {
                sink.move_run(&run, |copy| self.is_moved(copy))?
                    .into_iter()
                    .for_each(|error| self.spare(run[0][0].block.pack, error));
                Ok(())
            }
            Job::Reencode(families) => {
                families.iter().try_for_each(|family| self.reencode(sink, family)).and_then(|()| sink.pause())
            }
        };
        let ((), written) = self.repo.write(self.options, |writer| {
            let sinks = parallel::for_each(self.repo.files.parallel_reads(), jobs, || writer.sink(), work)?;
            sinks.into_iter().try_for_each(Sink::finish)
        })?;
        Ok(written.added_bytes())
    }

    fn is_moved(&self, copy: &BlobCopy) -> bool {
        let marks = self.marks.get(copy.key);
        marks & (NEEDED | BASE) != 0 && marks & (DISSOLVED | REENCODED) == 0
    }

    /// An heir is stored anew before either its own pack or any of its bases' packs goes.
    fn jobs(&mut self, packs: &[PackRow]) -> Result<Vec<Job>> {
        let (index, mut jobs, mut families) =
            (self.repo.index.view()?, Vec::new(), BTreeMap::<_, Vec<BlobCopy>>::new());
        for pack in packs {
            let copies = index.copies_in_pack(pack.key)?;
            let own = copies.iter().map(|copy| copy.key).filter(|&key| self.marks.get(key) & REENCODED != 0);
            let of_bases = copies.iter().flat_map(|copy| self.heirs.get(&copy.key)).flatten().copied();
            for key in own.chain(of_bases).filter(|&key| self.done.insert(key)) {
                let heir = index.copy(key)?.context("a pack went away during the prune; run it again")?;
                let first_base = heir.bases.first().map(|id| index.copies(id)).transpose()?.unwrap_or_default();
                let family = first_base.first().map_or(key, |base| base.key);
                families.entry(family).or_default().push(heir);
            }
            jobs.extend(self.repo.block_runs(copies, |copy| self.is_moved(copy)).into_iter().map(Job::Move));
        }
        let mut run_bytes = FAMILY_RUN_BYTES;
        for mut family in families.into_values() {
            family.sort_unstable_by_key(|heir| -heir.key);
            let bytes = u64::from(family[0].len);
            match jobs.last_mut() {
                Some(Job::Reencode(run)) if run_bytes < FAMILY_RUN_BYTES => run.push(family),
                _ => {
                    run_bytes = 0;
                    jobs.push(Job::Reencode(vec![family]));
                }
            }
            run_bytes += bytes;
        }
        Ok(jobs)
    }

    /// The newest is stored whole, unless the bases that stay serve it, and the others against that.
    fn reencode(&self, sink: &mut Sink, family: &[BlobCopy]) -> Result<()> {
        let mut last_whole: Option<Base> = None;
        for heir in family {
            self.repo.monitor().check_interrupt()?;
            let mut old_bases = Vec::new();
            for id in &heir.bases {
                old_bases.extend(sink.reader.index.copies(id)?.into_iter().filter(BlobCopy::is_whole));
            }
            let bytes = match sink.reader.read_copy(heir) {
                Err(error) if is_loss(&error) => {
                    self.spared.lock().extend(old_bases.iter().map(|base| base.block.pack));
                    self.spare(heir.block.pack, error);
                    continue;
                }
                bytes => bytes?,
            };
            let mut bases = Vec::from_iter(last_whole.clone());
            for base in old_bases.iter().filter(|base| self.is_moved(base)) {
                let bytes = sink.reader.read_copy(base).ok();
                bases.extend(bytes.map(|bytes| Base { id: base.id, bytes, compression: base.block.compression() }));
            }
            match worthwhile_delta(&bytes, &bases) {
                Some((payload, ids)) => sink.put_delta(heir.block.kind, heir.id, bytes.len(), &payload, ids)?,
                None => {
                    sink.put_whole(heir.block.kind, heir.id, &bytes, None)?;
                    let compression = old_bases.first().map_or(1.0, |base| base.block.compression());
                    last_whole = Some(Base { id: heir.id, bytes, compression });
                }
            }
        }
        Ok(())
    }

    fn spare(&self, pack: Id, error: Error) {
        self.spared.lock().insert(pack);
        self.repo.monitor().warn_of(&error.context("a damaged pack stays as it is; run `cdcbak repair`"));
    }
}
