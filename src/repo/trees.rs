//! Reading directories and files' pieces, in bounded memory and without recursion.

use std::collections::VecDeque;

use anyhow::{Error, Result};
use bytes::Bytes;

use super::Reader;
use crate::format::tree::{Entry, MAX_DEPTH, Piece, PieceList, Tree};
use crate::format::{Id, RawPath, damage, ensure_intact};

/// A directory's entries in name order, a leaf at a time. After an error it goes on with the next leaf.
#[derive(Default)]
pub struct DirReader {
    entries: VecDeque<Entry>,
    /// Every leaf with its first name, and how many have been read.
    leaves: Vec<(RawPath, Id)>,
    next_leaf: usize,
}

impl DirReader {
    pub fn open(reader: &Reader, tree: &Id) -> Result<DirReader> {
        Ok(match reader.read_record(tree)? {
            Tree::Leaf(entries) => {
                DirReader { entries: entries.into(), leaves: vec![(RawPath::default(), *tree)], next_leaf: 1 }
            }
            Tree::Branch(leaves) => DirReader { entries: VecDeque::new(), leaves, next_leaf: 0 },
        })
    }

    pub fn leaves(&self) -> &[(RawPath, Id)] {
        &self.leaves
    }

    pub fn next(&mut self, reader: &Reader) -> Result<Option<Entry>> {
        while self.entries.is_empty() && self.next_leaf < self.leaves.len() {
            self.load_leaf(reader)?;
        }
        Ok(self.entries.pop_front())
    }

    /// Passes over everything before `name`, and returns the entry of that name if there is one.
    pub fn seek(&mut self, reader: &Reader, name: &RawPath) -> Result<Option<Entry>> {
        let leaves_so_far = self.leaves.partition_point(|(first, _)| first <= name);
        if leaves_so_far > self.next_leaf {
            self.next_leaf = leaves_so_far - 1;
            self.load_leaf(reader)?;
        }
        self.entries.drain(..self.entries.partition_point(|entry| entry.name < *name));
        Ok(if self.entries.front().is_some_and(|entry| entry.name == *name) { self.entries.pop_front() } else { None })
    }

    fn load_leaf(&mut self, reader: &Reader) -> Result<()> {
        self.entries.clear();
        self.next_leaf += 1;
        let (first, id) = &self.leaves[self.next_leaf - 1];
        let next = self.leaves.get(self.next_leaf).map(|(next, _)| next);
        self.entries = reader.read_record::<Tree>(id)?.into_leaf(first, next)?.into();
        Ok(())
    }
}

#[allow(clippy::large_enum_variant, reason = "nearly every visit is an entry")]
pub enum Visit {
    Entry(RawPath, Entry),
    /// The end of a directory that was descended into.
    Leave,
    /// All or part of this directory's listing is unreadable.
    Failed(RawPath, Error),
}

/// Walks a stored tree in name order. It enters only the directories that it is told to.
pub struct TreeWalk<'a> {
    reader: &'a Reader<'a>,
    levels: Vec<(RawPath, DirReader)>,
    failure: Option<Visit>,
}

impl<'a> TreeWalk<'a> {
    pub fn new(reader: &'a Reader<'a>) -> TreeWalk<'a> {
        TreeWalk { reader, levels: Vec::new(), failure: None }
    }

    /// If `entry` is a directory, its entries come next, and then a `Leave`.
    pub fn descend(&mut self, path: &RawPath, entry: &Entry) {
        let Some(tree) = entry.tree() else { return };
        let too_deep = || Err(damage("directories are nested too deeply"));
        let opened = if self.levels.len() > MAX_DEPTH { too_deep() } else { DirReader::open(self.reader, &tree) };
        let entries = opened.unwrap_or_else(|error| {
            self.failure = Some(Visit::Failed(path.clone(), error));
            DirReader::default()
        });
        self.levels.push((path.clone(), entries));
    }

    /// The next entry, for callers that need no `Leave` and stop at damage.
    pub fn next_entry(&mut self) -> Result<Option<(RawPath, Entry)>> {
        self.reader.repo.monitor().check_interrupt()?;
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
        match entries.next(self.reader) {
            Ok(Some(entry)) => Some(Visit::Entry(path.join(&entry.name), entry)),
            Ok(None) => self.levels.pop().map(|_| Visit::Leave),
            Err(error) => Some(Visit::Failed(path.clone(), error)),
        }
    }
}

/// A file's chunks and holes, each with its offset. Lists are opened as they are reached.
pub struct Pieces<'a> {
    reader: &'a Reader<'a>,
    levels: Vec<std::vec::IntoIter<Piece>>,
    offset: u64,
    from: u64,
}

impl Pieces<'_> {
    fn advance(&mut self) -> Result<Option<(u64, Piece)>> {
        while let Some(level) = self.levels.last_mut() {
            match level.next() {
                None => drop(self.levels.pop()),
                Some(piece) if self.offset + piece.len() <= self.from => self.offset += piece.len(),
                Some(Piece::List { id, len }) => {
                    let pieces = self.reader.read_record::<PieceList>(&id)?.into_pieces(len, self.levels.len())?;
                    self.levels.push(pieces.into_iter());
                }
                Some(piece) => {
                    self.offset += piece.len();
                    return Ok(Some((self.offset - piece.len(), piece)));
                }
            }
        }
        Ok(None)
    }
}

impl Iterator for Pieces<'_> {
    type Item = Result<(u64, Piece)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().inspect_err(|_| self.levels.clear()).transpose()
    }
}

impl Reader<'_> {
    /// The pieces of `content`, from the one that holds byte `from`.
    pub fn pieces(&self, content: &[Piece], from: u64) -> Pieces<'_> {
        Pieces { reader: self, levels: vec![Vec::from(content).into_iter()], offset: 0, from }
    }

    pub fn read_chunk(&self, id: &Id, len: u64) -> Result<Bytes> {
        let bytes = self.read(id)?;
        ensure_intact!(bytes.len() as u64 == len, "chunk {} has the wrong length", id.short());
        Ok(bytes)
    }

    pub fn child(&self, dir: &Entry, name: &RawPath) -> Result<Option<Entry>> {
        dir.tree().map_or(Ok(None), |tree| DirReader::open(self, &tree)?.seek(self, name))
    }

    /// What lies at `path` below `dir`.
    pub fn look_up(&self, dir: &Entry, path: &RawPath) -> Result<Option<Entry>> {
        path.names()
            .try_fold(Some(dir.clone()), |entry, name| entry.map_or(Ok(None), |entry| self.child(&entry, &name)))
    }

    pub fn entries(&self, dir: &Entry) -> Result<Vec<Entry>> {
        let Some(tree) = dir.tree() else { return Ok(Vec::new()) };
        let mut entries = DirReader::open(self, &tree)?;
        std::iter::from_fn(|| entries.next(self).transpose()).collect()
    }
}
