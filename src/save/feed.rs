//! The producer's end of the pipeline: it follows the parent snapshot, skips unchanged files and batches the rest.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, bounded};

use super::batch::{Batch, BatchJob, FileJob, FileToRead};
use super::earlier::{Earlier, EarlierDir};
use super::items::{DirRole, DirStart, Finished, Item, Status, Stopped};
use super::plan::Plan;
use super::removed::RemovedFiles;
use super::stamp::{Fingerprint, stamp};
use super::worker::Worker;
use crate::format::tree::{Entry, Kind, Metadata};
use crate::format::{Id, RawPath};
use crate::index::{DirKey, Stamp};
use crate::repo::Reader;
use crate::repo::read::{Followed, Follower, OnLoss, TreeWalk, Visit};

const BATCH_BYTES: u64 = 2 << 20;
const BATCH_ITEMS: usize = 512;

/// Where batches go.
pub struct Outlets<'a> {
    pub to_workers: Sender<BatchJob<'a>>,
    /// The assembler gets each batch's place in the order at once, and waits there for its items.
    pub to_assembler: Sender<Receiver<Vec<Item>>>,
}

pub struct Feed<'w, 'a> {
    /// The producer's own, for what it must read itself.
    pub worker: Worker<'w>,
    plan: &'w Plan<'w>,
    /// Damage in the parent snapshot only means reading more.
    parent: Follower,
    reuses_files: bool,
    parent_is_all_known: bool,
    /// The file cache of each open directory, sorted.
    stamps: Vec<Vec<Stamp>>,
    /// Each open directory as the parent has it.
    earlier_dirs: Vec<Option<Arc<EarlierDir>>>,
    removed: RemovedFiles,
    /// If this directory is entered next, it could not be listed.
    last_omitted: Option<RawPath>,
    batch: Batch<'a>,
    batch_bytes: u64,
    outlets: Outlets<'a>,
}

impl<'w, 'a> Feed<'w, 'a> {
    pub(super) fn new(plan: &'w Plan<'w>, worker: Worker<'w>, outlets: Outlets<'a>) -> Result<Feed<'w, 'a>> {
        let index = worker.sink.reader.index();
        let parent_is_all_known = match (plan.parent, plan.parent_known_in) {
            (Some(_), Some(known_in)) => known_in == index.generation()?,
            (Some(parent), None) => index.is_snapshot_all_known(&parent.id)?,
            (None, _) => false,
        };
        Ok(Feed {
            worker,
            plan,
            parent: Follower::new(plan.parent.map(|parent| parent.root.clone()), OnLoss::GoOn),
            reuses_files: !plan.reread && plan.parent.is_some_and(|parent| parent.chunker == plan.chunker),
            parent_is_all_known,
            stamps: Vec::new(),
            earlier_dirs: Vec::new(),
            removed: RemovedFiles::default(),
            last_omitted: None,
            batch: Batch::default(),
            batch_bytes: 0,
            outlets,
        })
    }

    /// Starts a directory; the first must be `/`.
    pub fn enter(&mut self, path: &RawPath, metadata: Metadata, role: DirRole) -> Result<()> {
        let old = self.parent.find(&self.worker.sink.reader, &path.name())?;
        self.enter_following(&old, path, metadata, role, None)
    }

    /// For a directory whose fingerprint stands for all that is below it. Returns false, having added all of it, if
    /// the file cache says that it is unchanged.
    pub fn enter_if_changed(&mut self, path: &RawPath, metadata: Metadata, fingerprint: Fingerprint) -> Result<bool> {
        let old = self.parent.find(&self.worker.sink.reader, &path.name())?;
        if let Some(entry) = old.entry().filter(|entry| entry.metadata == metadata)
            && let Some(stamp) = self.stamp_if_unchanged(&fingerprint, entry)?
        {
            self.worker.monitor().advance(entry.size());
            self.push(Item::Entry(Finished { entry: entry.clone(), status: Status::Unchanged, stamp: Some(stamp) }))?;
            return Ok(false);
        }
        self.enter_following(&old, path, metadata, DirRole::Saved, Some(fingerprint))?;
        Ok(true)
    }

    fn enter_following(
        &mut self,
        old: &Followed,
        path: &RawPath,
        metadata: Metadata,
        role: DirRole,
        fingerprint: Option<Fingerprint>,
    ) -> Result<()> {
        let reader = &self.worker.sink.reader;
        let name = path.name();
        self.parent.enter(reader, path, old)?;
        self.removed.enter_dir(role, old.entry());
        self.earlier_dirs.push(old.entry().and_then(Entry::tree).map(EarlierDir::new));

        let job_name = if role == DirRole::Implied { &self.plan.job_name } else { "" };
        let cache_key = DirKey::of(&[self.plan.cache_scope.as_bytes(), path.as_bytes(), job_name.as_bytes()].concat());
        let stamps = reader.index().stamps(cache_key)?;
        let old_stamps = Id::of(stamps.as_flattened());
        self.stamps.push(stamps);
        let old_leaves = self.parent.leaves().to_vec();
        self.push(Item::Enter(DirStart { name, metadata, role, old_leaves, cache_key, old_stamps, fingerprint }))?;
        if self.last_omitted.take().is_some_and(|omitted| omitted == *path) {
            self.push(Item::AllOmitted)?;
        }
        Ok(())
    }

    /// Records that something is there and is left out: an entry of the open directory, or with that directory's own
    /// path, whatever it holds.
    pub fn omit(&mut self, path: &RawPath) -> Result<()> {
        self.last_omitted = Some(path.clone());
        match self.parent.dir() {
            Some(dir) if dir == path => self.push(Item::AllOmitted),
            Some(_) => self.push(Item::Omitted(path.name())),
            None => Ok(()),
        }
    }

    pub fn leave(&mut self) -> Result<()> {
        self.parent.leave();
        self.removed.leave_dir();
        self.stamps.pop();
        self.earlier_dirs.pop();
        self.push(Item::Leave)
    }

    /// Leaves and enters implied directories until the next entry would be `path`.
    pub fn lead_to(&mut self, path: &RawPath, metadata_of: impl Fn(&RawPath) -> Metadata) -> Result<()> {
        self.lead_through(DirRole::Implied, path, metadata_of)
    }

    /// Like [`lead_to`](Self::lead_to), where the directories that it enters have this role.
    pub fn lead_through(
        &mut self,
        role: DirRole,
        path: &RawPath,
        metadata_of: impl Fn(&RawPath) -> Metadata,
    ) -> Result<()> {
        while self.parent.dir().is_some_and(|dir| !path.is_within(dir)) {
            self.leave()?;
        }
        let dirs_above: Vec<&Path> = path.as_path().ancestors().skip(1).collect();
        for dir in dirs_above.iter().rev().skip(self.parent.depth()) {
            let dir = RawPath::of(dir);
            self.enter(&dir, metadata_of(&dir), role)?;
        }
        Ok(())
    }

    /// Goes through a stored tree, leaving out what is not wanted. `add` gets all but the directories.
    pub fn replay(
        &mut self,
        reader: &Reader,
        root: &Entry,
        mut is_wanted: impl FnMut(&RawPath, &Entry) -> Result<bool>,
        mut add: impl FnMut(&mut Self, RawPath, Entry) -> Result<()>,
    ) -> Result<()> {
        let mut walk = TreeWalk::new(reader);
        let mut next = Some(Visit::Entry(RawPath::root(), root.clone()));
        while let Some(visit) = next {
            match visit {
                Visit::Entry(path, entry) if !is_wanted(&path, &entry)? => self.omit(&path)?,
                Visit::Entry(path, entry) if !entry.is_dir() => add(self, path, entry)?,
                Visit::Entry(path, entry) => {
                    walk.descend(&path, &entry);
                    let role = if entry.is_implied() { DirRole::Implied } else { DirRole::Saved };
                    self.enter(&path, entry.metadata, role)?;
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
        let old = self.old_entry(path)?;
        let entry = make(&mut self.worker, old.as_ref())?;
        self.push(Item::Entry(Finished::new(self.worker.monitor(), path, entry, old.as_ref(), None)))
    }

    /// Adds a file, which a worker reads unless it is unchanged.
    pub fn file(&mut self, path: RawPath, job: FileJob<'a>) -> Result<()> {
        self.file_with(path, None, job)
    }

    /// If `metadata` is given, the fingerprint stands for the content alone, so that new metadata costs no read.
    pub fn file_with(&mut self, path: RawPath, metadata: Option<Metadata>, job: FileJob<'a>) -> Result<()> {
        let Some(old) = self.old_entry(&path)? else { return self.read_later(path, job, None) };
        let Some(old_stamp) = self.stamp_if_unchanged(&job.fingerprint, &old)? else {
            return self.read_later(path, job, Some(old));
        };
        self.worker.monitor().advance(job.size);
        let mut entry = Entry { link: job.link, ..old };
        let (status, stamp) = match metadata {
            Some(metadata) if metadata != entry.metadata => {
                entry.metadata = metadata;
                (Status::Changed, stamp(&job.fingerprint, &entry)?)
            }
            _ => (Status::Unchanged, old_stamp),
        };
        self.push(Item::Entry(Finished { entry, status, stamp: Some(stamp) }))
    }

    fn old_entry(&mut self, path: &RawPath) -> Result<Option<Entry>> {
        let old = self.parent.find(&self.worker.sink.reader, &path.name())?.into_entry();
        self.removed.meet_file(old.as_ref());
        Ok(old)
    }

    /// A file need not be read if the file cache says that it was saved as `old`, and all of that is still known.
    fn stamp_if_unchanged(&self, fingerprint: &Fingerprint, old: &Entry) -> Result<Option<Stamp>> {
        if !self.reuses_files || matches!(old.kind, Kind::File { unstable: true, .. }) {
            return Ok(None);
        }
        let stamp = stamp(fingerprint, old)?;
        let is_cached = self.stamps.last().is_some_and(|stamps| stamps.binary_search(&stamp).is_ok());
        if is_cached && (self.parent_is_all_known || self.worker.sink.reader.is_all_known(old)?) {
            return Ok(Some(stamp));
        }
        Ok(None)
    }

    fn read_later(&mut self, path: RawPath, job: FileJob<'a>, old: Option<Entry>) -> Result<()> {
        self.batch_bytes += job.size;
        let earlier = Earlier { entry: old, dir: self.earlier_dirs.last().cloned().flatten() };
        self.batch.files.push(FileToRead { position: self.batch.items.len(), path, job, earlier });
        self.push(Item::Absent)
    }

    fn push(&mut self, item: Item) -> Result<()> {
        self.batch.items.push(item);
        if self.batch_bytes >= BATCH_BYTES || self.batch.items.len() >= BATCH_ITEMS {
            self.send_batch()?;
        }
        Ok(())
    }

    fn send_batch(&mut self) -> Result<()> {
        self.worker.monitor().check_interrupt()?;
        let batch = std::mem::take(&mut self.batch);
        self.batch_bytes = 0;
        let (reply, finished) = bounded(1);
        self.outlets.to_assembler.send(finished).map_err(|_| Stopped)?;
        if batch.files.is_empty() {
            reply.send(batch.items).map_err(|_| Stopped)?;
        } else {
            self.outlets.to_workers.send((batch, reply)).map_err(|_| Stopped)?;
        }
        Ok(())
    }

    /// Returns how many of the parent's files are removed.
    pub(super) fn finish(mut self) -> Result<u64> {
        while self.parent.depth() > 0 {
            self.leave()?;
        }
        if !self.batch.items.is_empty() {
            self.send_batch()?;
        }
        self.worker.sink.finish()?;
        Ok(self.removed.count())
    }
}
