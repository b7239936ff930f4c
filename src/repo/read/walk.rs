//! Walking a stored tree in name order, without recursion.

use anyhow::{Error, Result};

use super::dirs::DirReader;
use super::source::{BlobSource, nested_too_deeply};
use crate::format::tree::{Entry, MAX_DEPTH};
use crate::format::{Id, RawPath};

#[allow(clippy::large_enum_variant, reason = "nearly every visit is an entry")]
pub enum Visit {
    Entry(RawPath, Entry),
    /// The end of a directory that was descended into.
    Leave,
    /// All or part of this directory's listing is unreadable.
    Failed(RawPath, Error),
}

/// It enters only the directories that it is told to.
pub struct TreeWalk<'a> {
    blobs: &'a dyn BlobSource,
    /// The open directories, outermost first.
    levels: Vec<(RawPath, DirReader)>,
    /// Why the last directory could not be opened, which is the next visit.
    failure: Option<Visit>,
}

impl<'a> TreeWalk<'a> {
    pub fn new(blobs: &'a dyn BlobSource) -> TreeWalk<'a> {
        TreeWalk { blobs, levels: Vec::new(), failure: None }
    }

    /// If `entry` is a directory, its entries come next, and then a `Leave`.
    pub fn descend(&mut self, path: &RawPath, entry: &Entry) {
        let Some(tree) = entry.tree() else { return };
        let entries = match self.open(&tree) {
            Ok(entries) => entries,
            Err(error) => {
                self.failure = Some(Visit::Failed(path.clone(), error));
                DirReader::default()
            }
        };
        self.levels.push((path.clone(), entries));
    }

    fn open(&self, tree: &Id) -> Result<DirReader> {
        if self.levels.len() > MAX_DEPTH {
            return Err(nested_too_deeply(tree));
        }
        DirReader::open(self.blobs, tree)
    }

    /// The next entry, for callers that need no `Leave` and stop at damage.
    pub fn next_entry(&mut self) -> Result<Option<(RawPath, Entry)>> {
        self.blobs.check_interrupt()?;
        loop {
            match self.next() {
                Some(Visit::Entry(path, entry)) => return Ok(Some((path, entry))),
                Some(Visit::Failed(path, error)) => return Err(error.context(format!("cannot list {path}"))),
                Some(Visit::Leave) => {}
                None => return Ok(None),
            }
        }
    }
}

impl Iterator for TreeWalk<'_> {
    type Item = Visit;

    fn next(&mut self) -> Option<Visit> {
        if self.failure.is_some() {
            return self.failure.take();
        }
        let (path, entries) = self.levels.last_mut()?;
        match entries.next(self.blobs) {
            Ok(Some(entry)) => Some(Visit::Entry(path.join(&entry.name), entry)),
            Ok(None) => {
                self.levels.pop();
                Some(Visit::Leave)
            }
            Err(error) => Some(Visit::Failed(path.clone(), error)),
        }
    }
}
