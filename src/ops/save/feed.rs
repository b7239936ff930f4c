//! The producer's end of the pipeline: it follows the parent snapshot, skips unchanged files and batches the rest.

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, bounded};

use super::assemble::{DirStart, Finished, Item};
use super::worker::{Batch, SavedFile, Worker};
use super::{Plan, Stopped};
use crate::format::tree::{Entry, Kind, LinkGroup, Metadata, Piece};
use crate::format::{Id, RawPath, record};
use crate::index::Stamp;
use crate::repo::files::is_loss;
use crate::repo::{DirReader, Reader, TreeWalk, Visit};

const BATCH_BYTES: u64 = 2 << 20;
const BATCH_ITEMS: usize = 512;

/// Something that changes whenever a file does, and is known without reading it.
pub type Fingerprint = [u64; 6];

/// Reads a file, given its last version's pieces. `None` means that it is gone.
pub type ReadFile<'a> = Box<dyn FnOnce(&mut Worker, &[Piece]) -> Result<Option<SavedFile>> + Send + 'a>;

pub struct FileJob<'a> {
    pub size: u64,
    pub fingerprint: Fingerprint,
    pub link: Option<LinkGroup>,
    pub read: ReadFile<'a>,
}

/// Says that a file with this fingerprint was saved as this entry. Since it binds the two, a stale
/// or foreign file cache can only fail to match.
pub fn stamp(fingerprint: &Fingerprint, entry: &Entry) -> Result<Stamp> {
    let mut bytes = Vec::with_capacity(256);
    record::append(&mut bytes, &(fingerprint, &entry.name, &entry.metadata, &entry.kind))?;
    Ok(Id::of(&bytes).0.as_chunks().0[0])
}

struct Level {
    path: RawPath,
    old: DirReader,
    /// Sorted.
    stamps: Vec<Stamp>,
}

pub struct Feed<'w, 'a> {
    /// The producer's own, for what it must read itself.
    pub worker: Worker<'w>,
    plan: &'w Plan<'w>,
    reuses_files: bool,
    parent_is_complete: bool,
    levels: Vec<Level>,
    batch: Batch<'a>,
    batch_bytes: u64,
    jobs: Sender<(Batch<'a>, Sender<Vec<Item>>)>,
    order: Sender<Receiver<Vec<Item>>>,
}

impl<'w, 'a> Feed<'w, 'a> {
    pub(super) fn new(
        plan: &'w Plan<'w>,
        worker: Worker<'w>,
        jobs: Sender<(Batch<'a>, Sender<Vec<Item>>)>,
        order: Sender<Receiver<Vec<Item>>>,
    ) -> Result<Feed<'w, 'a>> {
        let reuses_files = !plan.reread && plan.parent.is_some_and(|parent| parent.chunker == plan.chunker);
        let parent_is_complete =
            plan.parent.map_or(Ok(false), |parent| worker.sink.reader.index.is_complete(&parent.id))?;
        Ok(Feed {
            worker,
            plan,
            reuses_files,
            parent_is_complete,
            levels: Vec::new(),
            batch: Batch::default(),
            batch_bytes: 0,
            jobs,
            order,
        })
    }

    /// The parent snapshot's entry for the next name. Damage there only means reading more.
    fn old_entry(&mut self, name: &RawPath) -> Result<Option<Entry>> {
        match self.levels.last_mut().map(|level| level.old.seek(&self.worker.sink.reader, name)) {
            None => Ok(self.plan.parent.map(|parent| parent.root.clone())),
            Some(Err(error)) if is_loss(&error) => Ok(None),
            Some(old) => old,
        }
    }

    /// Starts a directory; the first must be `/`.
    pub fn enter(&mut self, path: &RawPath, metadata: Metadata, implied: bool) -> Result<()> {
        let name = path.name();
        let old_tree = self.old_entry(&name)?.and_then(|old| old.tree());
        let reader = &self.worker.sink.reader;
        let old = match old_tree.map(|tree| DirReader::open(reader, &tree)) {
            Some(Err(error)) if is_loss(&error) => DirReader::default(),
            old => old.transpose()?.unwrap_or_default(),
        };
        let job_name = if implied { &self.plan.job_name } else { "" };
        let cache_key = RawPath([self.plan.cache_scope.as_bytes(), path.as_bytes(), job_name.as_bytes()].concat());
        let stamps = reader.index.stamps(&cache_key)?;
        let old_stamps = Id::of(stamps.as_flattened());
        let start = DirStart { name, metadata, implied, old_leaves: old.leaves().to_vec(), cache_key, old_stamps };
        self.levels.push(Level { path: path.clone(), old, stamps });
        self.push(Item::Enter(start))
    }

    pub fn leave(&mut self) -> Result<()> {
        self.levels.pop();
        self.push(Item::Leave)
    }

    /// Leaves and enters implied directories until the next entry would be `path`.
    pub fn lead_to(&mut self, path: &RawPath, metadata_of: impl Fn(&RawPath) -> Metadata) -> Result<()> {
        while self.levels.last().is_some_and(|level| !path.is_within(&level.path)) {
            self.leave()?;
        }
        let missing: Vec<_> = path.ancestors().skip(1).collect();
        missing.iter().rev().skip(self.levels.len()).try_for_each(|dir| self.enter(dir, metadata_of(dir), true))
    }

    /// Goes through a stored tree, leaving out what is not `wanted`. `add` gets all but the directories.
    pub fn replay(
        &mut self,
        reader: &Reader,
        root: &Entry,
        mut wanted: impl FnMut(&RawPath, &Entry) -> Result<bool>,
        mut add: impl FnMut(&mut Self, RawPath, Entry) -> Result<()>,
    ) -> Result<()> {
        let (mut walk, mut next) = (TreeWalk::new(reader), Some(Visit::Entry(RawPath::root(), root.clone())));
        while let Some(visit) = next {
            match visit {
                Visit::Entry(path, entry) if !wanted(&path, &entry)? => {}
                Visit::Entry(path, entry) if entry.tree().is_none() => add(self, path, entry)?,
                Visit::Entry(path, entry) => {
                    walk.descend(&path, &entry);
                    self.enter(&path, entry.metadata.clone(), entry.is_implied())?;
                }
                Visit::Leave => self.leave()?,
                Visit::Failed(path, error) => return Err(error.context(format!("cannot list {path}"))),
            }
            next = walk.next();
        }
        Ok(())
    }

    /// Adds something other than a directory, whose content is stored already.
    pub fn entry(&mut self, path: &RawPath, entry: Entry) -> Result<()> {
        self.entry_from(path, |_, _| Ok(entry))
    }

    /// Like [`entry`](Self::entry), for what the producer stores itself with the last version at hand.
    pub fn entry_from(
        &mut self,
        path: &RawPath,
        make: impl FnOnce(&mut Worker, Option<&Entry>) -> Result<Entry>,
    ) -> Result<()> {
        let old = self.old_entry(&path.name())?;
        let entry = make(&mut self.worker, old.as_ref())?;
        self.push(Item::Entry(Finished::new(self.worker.monitor(), path, entry, old.as_ref(), None)))
    }

    /// Adds a file, which a worker reads unless it is unchanged.
    pub fn file(&mut self, path: RawPath, job: FileJob<'a>) -> Result<()> {
        let mut old = self.old_entry(&path.name())?;
        if let Some(stamp) =
            old.as_ref().map(|old| self.stamp_if_unchanged(&job.fingerprint, old)).transpose()?.flatten()
            && let Some(old) = old.take()
        {
            self.worker.monitor().advance(job.size);
            return self.push(Item::Entry(Finished::unchanged(Entry { link: job.link, ..old }, stamp)));
        }
        self.batch_bytes += job.size;
        self.batch.files.push((self.batch.items.len(), path, job, old));
        self.push(Item::Absent)
    }

    fn stamp_if_unchanged(&self, fingerprint: &Fingerprint, old: &Entry) -> Result<Option<Stamp>> {
        if !(self.reuses_files && matches!(old.kind, Kind::File { unstable: false, .. })) {
            return Ok(None);
        }
        let stamp = stamp(fingerprint, old)?;
        let matches = self.levels.last().is_some_and(|level| level.stamps.binary_search(&stamp).is_ok());
        Ok((matches && (self.parent_is_complete || self.worker.sink.reader.is_all_known(old)?)).then_some(stamp))
    }

    fn push(&mut self, item: Item) -> Result<()> {
        self.batch.items.push(item);
        if self.batch_bytes >= BATCH_BYTES || self.batch.items.len() >= BATCH_ITEMS {
            self.send_batch()
        } else {
            Ok(())
        }
    }

    fn send_batch(&mut self) -> Result<()> {
        self.worker.monitor().check_interrupt()?;
        self.worker.sink.reader.index.renew()?;
        let (batch, (reply, result)) = (std::mem::take(&mut self.batch), bounded(1));
        self.batch_bytes = 0;
        self.order.send(result).map_err(|_| Stopped)?;
        let sent = if batch.files.is_empty() {
            reply.send(batch.items).is_ok()
        } else {
            self.jobs.send((batch, reply)).is_ok()
        };
        if sent { Ok(()) } else { Err(Stopped.into()) }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        while !self.levels.is_empty() {
            self.leave()?;
        }
        if !self.batch.items.is_empty() {
            self.send_batch()?;
        }
        self.worker.sink.finish()
    }
}
