//! The thread that turns finished entries into directories, and keeps the file cache.

use anyhow::Result;
use crossbeam_channel::Receiver;

use super::items::{DirRole, DirStart, Finished, Item, Status, Stopped};
use super::plan::Plan;
use super::stamp::stamp;
use crate::format::Id;
use crate::format::omitted::Omitted;
use crate::format::tree::{Entry, Kind};
use crate::index::{DirKey, Index, Stamp, Visited};
use crate::repo::write::{Sink, TreeWriter};

const STAMPS_PER_UPDATE: usize = 200_000;
/// A directory's own row in the file cache takes about as much memory as this many stamps.
const STAMPS_PER_DIR: usize = 8;

/// Entries other than directories, by how they compare with the parent's.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub new: u64,
    pub changed: u64,
    pub unchanged: u64,
    /// Those that the parent has within these sources, and that are gone or now excluded.
    pub removed: u64,
}

struct OpenDir {
    start: DirStart,
    tree: TreeWriter,
    stamps: Vec<Stamp>,
    omitted: Omitted,
    /// Something is left out further down.
    lacks_more: bool,
}

struct Assembler<'w> {
    sink: Sink<'w>,
    marks_omissions: bool,
    /// Outermost first.
    open_dirs: Vec<OpenDir>,
    counts: Counts,
    /// What the file cache has yet to hear of, and about how large that is, in stamps.
    new_stamps: Vec<(DirKey, Vec<Stamp>)>,
    new_stamp_count: usize,
    /// The directories that have stamps, new or not.
    stamped_dirs: Vec<DirKey>,
    visited: Visited,
}

/// Takes each batch as it is finished, in their order. Returns the root's entry.
pub fn run(sink: Sink, plan: &Plan, index: &Index, batches: Receiver<Receiver<Vec<Item>>>) -> Result<(Entry, Counts)> {
    let mut assembler = Assembler {
        sink,
        marks_omissions: plan.marks_omissions,
        open_dirs: Vec::new(),
        counts: Counts::default(),
        new_stamps: Vec::new(),
        new_stamp_count: 0,
        stamped_dirs: Vec::new(),
        visited: Visited::All,
    };
    for batch in batches {
        for item in batch.recv().map_err(|_| Stopped)? {
            if let Some(root) = assembler.take(item)? {
                assembler.sink.finish()?;
                index.set_stamps(&assembler.new_stamps)?;
                index.set_stamped_dirs(&plan.history, plan.cache_scope, assembler.stamped_dirs, assembler.visited)?;
                return Ok((root, assembler.counts));
            }
        }
        if assembler.new_stamp_count >= STAMPS_PER_UPDATE {
            index.set_stamps(&std::mem::take(&mut assembler.new_stamps))?;
            assembler.new_stamp_count = 0;
        }
    }
    Err(Stopped.into())
}

impl Assembler<'_> {
    /// Returns the root's entry, once the item that ends the root has come.
    fn take(&mut self, item: Item) -> Result<Option<Entry>> {
        match item {
            Item::Enter(mut start) => {
                let tree = TreeWriter::new(std::mem::take(&mut start.old_leaves));
                // A directory that comes from another snapshot brings its marks along.
                let omitted = Omitted::of(&start.metadata);
                self.open_dirs.push(OpenDir { start, tree, stamps: Vec::new(), omitted, lacks_more: false });
            }
            Item::Entry(finished) => self.add(finished)?,
            Item::Absent => {}
            Item::Omitted(name) => self.open_dirs.last_mut().ok_or(Stopped)?.omitted.add(&name),
            Item::AllOmitted => self.open_dirs.last_mut().ok_or(Stopped)?.omitted = Omitted::Everything,
            Item::Leave => {
                let entry = self.close_dir()?;
                match self.open_dirs.last_mut() {
                    Some(parent) => parent.tree.push(&mut self.sink, entry)?,
                    None => return Ok(Some(entry)),
                }
            }
        }
        Ok(None)
    }

    fn add(&mut self, Finished { entry, status, stamp }: Finished) -> Result<()> {
        match status {
            Status::New => self.counts.new += 1,
            Status::Changed => self.counts.changed += 1,
            Status::Unchanged => self.counts.unchanged += 1,
        }
        if entry.is_dir() {
            // It is unchanged, and was added whole.
            self.visited = Visited::OnlyChanged;
        }
        let dir = self.open_dirs.last_mut().ok_or(Stopped)?;
        dir.stamps.extend(stamp);
        dir.tree.push(&mut self.sink, entry)
    }

    fn close_dir(&mut self) -> Result<Entry> {
        let OpenDir { mut start, tree, mut stamps, omitted, lacks_more } = self.open_dirs.pop().ok_or(Stopped)?;
        let lacks_any = lacks_more || omitted != Omitted::default();
        let omitted = if self.marks_omissions { omitted } else { Omitted::default() };
        omitted.record_in(&mut start.metadata);
        stamps.sort_unstable();
        if !stamps.is_empty() {
            self.stamped_dirs.push(start.cache_key);
        }
        if Id::of(stamps.as_flattened()) != start.old_stamps {
            self.new_stamp_count += stamps.len() + STAMPS_PER_DIR;
            self.new_stamps.push((start.cache_key, stamps));
        }
        let (tree, totals) = tree.finish(&mut self.sink)?;
        let kind = Kind::Dir { tree, totals, implied: start.role == DirRole::Implied };
        let entry = Entry { name: start.name, metadata: start.metadata, link: None, kind };
        if let Some(parent) = self.open_dirs.last_mut() {
            parent.lacks_more |= lacks_any;
            // What is left out must be tried, and named, again.
            if let Some(fingerprint) = start.fingerprint.filter(|_| !lacks_any) {
                parent.stamps.push(stamp(&fingerprint, &entry)?);
            }
        }
        Ok(entry)
    }
}
