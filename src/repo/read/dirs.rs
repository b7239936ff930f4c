//! Reading one directory, in bounded memory. A huge one is stored as several leaves, each a blob.

use std::collections::VecDeque;

use anyhow::Result;

use super::source::{BlobSource, read_leaf, read_tree};
use crate::format::tree::{Entry, Tree};
use crate::format::{Id, RawPath};

/// A directory's entries in name order, a leaf at a time. After an error it goes on with the next leaf.
/// The default is an empty directory.
#[derive(Default)]
pub struct DirReader {
    /// What is left of the present leaf.
    entries: VecDeque<Entry>,
    /// The present leaf could not be read.
    is_in_gap: bool,
    /// Every leaf with its first name.
    leaves: Vec<(RawPath, Id)>,
    next_leaf: usize,
}

impl DirReader {
    pub fn open(blobs: &dyn BlobSource, tree: &Id) -> Result<DirReader> {
        Ok(match read_tree(blobs, tree)? {
            Tree::Leaf(entries) => {
                let leaves = vec![(RawPath::default(), *tree)];
                DirReader { entries: entries.into(), is_in_gap: false, leaves, next_leaf: 1 }
            }
            Tree::Branch(leaves) => DirReader { leaves, ..DirReader::default() },
        })
    }

    /// For a directory that could not be opened.
    pub fn all_gap() -> DirReader {
        DirReader { is_in_gap: true, ..DirReader::default() }
    }

    /// Whether the name that was last sought falls in a part that could not be read.
    pub fn is_in_gap(&self) -> bool {
        self.is_in_gap
    }

    pub fn leaves(&self) -> &[(RawPath, Id)] {
        &self.leaves
    }

    pub fn next(&mut self, blobs: &dyn BlobSource) -> Result<Option<Entry>> {
        self.next_if(blobs, |_| true)
    }

    /// An entry that is not wanted stays the next.
    pub fn next_if(&mut self, blobs: &dyn BlobSource, is_wanted: impl FnOnce(&Entry) -> bool) -> Result<Option<Entry>> {
        while self.entries.is_empty() && self.next_leaf < self.leaves.len() {
            self.load_leaf(blobs, self.next_leaf)?;
        }
        Ok(self.entries.pop_front_if(|entry| is_wanted(entry)))
    }

    /// Passes over everything before `name`, and returns the entry of that name if there is one.
    pub fn seek(&mut self, blobs: &dyn BlobSource, name: &RawPath) -> Result<Option<Entry>> {
        let leaves_up_to_name = self.leaves.partition_point(|(first, _)| first <= name);
        if leaves_up_to_name > self.next_leaf {
            self.load_leaf(blobs, leaves_up_to_name - 1)?;
        }
        let entries_before = self.entries.partition_point(|entry| entry.name < *name);
        self.entries.drain(..entries_before);
        Ok(self.entries.pop_front_if(|entry| entry.name == *name))
    }

    fn load_leaf(&mut self, blobs: &dyn BlobSource, position: usize) -> Result<()> {
        self.entries.clear();
        self.next_leaf = position + 1;
        let (first, id) = &self.leaves[position];
        let next = self.leaves.get(position + 1).map(|(next, _)| next);
        let entries = read_leaf(blobs, id, first, next);
        self.is_in_gap = entries.is_err();
        self.entries = entries?.into();
        Ok(())
    }
}

/// `None` if `dir` has no such entry, or is no directory.
pub fn child(blobs: &dyn BlobSource, dir: &Entry, name: &RawPath) -> Result<Option<Entry>> {
    match dir.tree() {
        Some(tree) => DirReader::open(blobs, &tree)?.seek(blobs, name),
        None => Ok(None),
    }
}

/// What lies at `path` below `dir`.
pub fn look_up(blobs: &dyn BlobSource, dir: &Entry, path: &RawPath) -> Result<Option<Entry>> {
    let mut entry = dir.clone();
    for name in path.names() {
        match child(blobs, &entry, &name)? {
            Some(child) => entry = child,
            None => return Ok(None),
        }
    }
    Ok(Some(entry))
}

/// All of a directory's entries at once.
pub fn entries(blobs: &dyn BlobSource, dir: &Entry) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    if let Some(tree) = dir.tree() {
        let mut reader = DirReader::open(blobs, &tree)?;
        while let Some(entry) = reader.next(blobs)? {
            entries.push(entry);
        }
    }
    Ok(entries)
}
