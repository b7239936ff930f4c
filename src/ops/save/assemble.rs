//! The thread that turns finished entries into directories, and keeps the file cache.

use anyhow::Result;
use crossbeam_channel::Receiver;

use super::{Counts, Stopped};
use crate::format::tree::{Entry, Kind, Metadata};
use crate::format::{Id, RawPath};
use crate::index::Stamp;
use crate::repo::{Monitor, Sink, TreeWriter};

const STAMPS_PER_UPDATE: usize = 200_000;

pub struct DirStart {
    pub name: RawPath,
    pub metadata: Metadata,
    pub implied: bool,
    pub old_leaves: Vec<(RawPath, Id)>,
    pub cache_key: RawPath,
    /// A hash of the stamps that the cache holds, so that equal ones are not written again.
    pub old_stamps: Id,
}

#[derive(Clone, Copy)]
enum Status {
    New,
    Changed,
    Unchanged,
}

pub struct Finished {
    entry: Entry,
    status: Status,
    stamp: Option<Stamp>,
}

impl Finished {
    pub fn new(
        monitor: &dyn Monitor,
        path: &RawPath,
        entry: Entry,
        old: Option<&Entry>,
        stamp: Option<Stamp>,
    ) -> Finished {
        let status = match old {
            Some(old) if (&old.metadata, &old.kind) == (&entry.metadata, &entry.kind) => Status::Unchanged,
            Some(_) => Status::Changed,
            None => Status::New,
        };
        match status {
            Status::New => monitor.note(format_args!("new       {path}")),
            Status::Changed => monitor.note(format_args!("changed   {path}")),
            Status::Unchanged => {}
        }
        Finished { entry, status, stamp }
    }

    pub fn unchanged(entry: Entry, stamp: Stamp) -> Finished {
        Finished { entry, status: Status::Unchanged, stamp: Some(stamp) }
    }
}

pub enum Item {
    Enter(DirStart),
    Entry(Finished),
    /// A file that has yet to be read, or could not be.
    Absent,
    Leave,
}

pub fn run(mut sink: Sink, order: Receiver<Receiver<Vec<Item>>>) -> Result<(Entry, Counts)> {
    let index = &sink.reader.repo.index;
    let mut open: Vec<(DirStart, TreeWriter, Vec<Stamp>)> = Vec::new();
    let (mut counts, mut new_stamps, mut new_stamp_count) = (Counts::default(), Vec::new(), 0);
    for batch in order {
        for item in batch.recv().map_err(|_| Stopped)? {
            match item {
                Item::Enter(mut start) => {
                    let tree = TreeWriter::new(std::mem::take(&mut start.old_leaves));
                    open.push((start, tree, Vec::new()));
                }
                Item::Entry(Finished { entry, status, stamp }) => {
                    *match status {
                        Status::New => &mut counts.new,
                        Status::Changed => &mut counts.changed,
                        Status::Unchanged => &mut counts.unchanged,
                    } += 1;
                    let (_, tree, stamps) = open.last_mut().ok_or(Stopped)?;
                    stamps.extend(stamp);
                    tree.push(&mut sink, entry)?;
                }
                Item::Absent => {}
                Item::Leave => {
                    let (start, tree, mut stamps) = open.pop().ok_or(Stopped)?;
                    stamps.sort_unstable();
                    if Id::of(stamps.as_flattened()) != start.old_stamps {
                        new_stamp_count += stamps.len() + 8;
                        new_stamps.push((start.cache_key, stamps));
                    }
                    let (tree, totals) = tree.finish(&mut sink)?;
                    let kind = Kind::Dir { tree, totals, implied: start.implied };
                    let entry = Entry { name: start.name, metadata: start.metadata, link: None, kind };
                    let Some((_, parent, _)) = open.last_mut() else {
                        sink.finish()?;
                        index.set_stamps(&new_stamps)?;
                        return Ok((entry, counts));
                    };
                    parent.push(&mut sink, entry)?;
                }
            }
        }
        sink.pause()?;
        if new_stamp_count >= STAMPS_PER_UPDATE {
            index.set_stamps(&std::mem::take(&mut new_stamps))?;
            new_stamp_count = 0;
        }
    }
    Err(Stopped.into())
}
