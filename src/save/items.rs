//! What reaches the assembler: the tree's entries in order, with the start and the end of each directory.

use super::stamp::Fingerprint;
use crate::format::tree::{Entry, Metadata};
use crate::format::{Id, RawPath};
use crate::index::{DirKey, Stamp};
use crate::monitor::Monitor;

/// Another stage of the pipeline has gone, and its own error says why.
#[derive(Debug, thiserror::Error)]
#[error("saving stopped early")]
pub struct Stopped;

pub enum Item {
    Enter(DirStart),
    Entry(Finished),
    /// A file that has yet to be read, or has gone.
    Absent,
    /// The open directory holds this name, and the snapshot leaves it out.
    Omitted(RawPath),
    /// What the open directory holds is not known.
    AllOmitted,
    Leave,
}

#[derive(Clone, Copy, PartialEq)]
pub enum DirRole {
    /// It is a source, or lies in one.
    Saved,
    /// It only leads to a source.
    Implied,
}

pub struct DirStart {
    pub name: RawPath,
    pub metadata: Metadata,
    pub role: DirRole,
    /// The blobs of its listing in the parent snapshot, each with its first name.
    pub old_leaves: Vec<(RawPath, Id)>,
    /// Where the file cache keeps its stamps.
    pub cache_key: DirKey,
    /// A hash of the stamps that the cache holds, so that equal ones are not written again.
    pub old_stamps: Id,
    /// If it has one, the file cache is to know all of it by that.
    pub fingerprint: Option<Fingerprint>,
}

/// How an entry compares with the parent snapshot's.
#[derive(Clone, Copy)]
pub enum Status {
    New,
    Changed,
    Unchanged,
}

/// An entry other than a directory, whose content is stored.
pub struct Finished {
    pub entry: Entry,
    pub status: Status,
    pub stamp: Option<Stamp>,
}

impl Finished {
    /// Compares it with the `old` one, and notes a difference to the monitor.
    pub fn new(
        monitor: &dyn Monitor,
        path: &RawPath,
        entry: Entry,
        old: Option<&Entry>,
        stamp: Option<Stamp>,
    ) -> Finished {
        let status = match old {
            Some(old) if old.metadata == entry.metadata && old.kind == entry.kind => Status::Unchanged,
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
}
