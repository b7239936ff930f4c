//! Writing directories and chunk lists. Long ones are split at points that their content decides,
//! so that a change in one place leaves the other parts as they were.

use std::hash::Hasher;

use anyhow::Result;

use super::Sink;
use crate::format::pack::PackKind;
use crate::format::record::Record;
use crate::format::tree::{Entry, Piece, PieceList, Totals, Tree};
use crate::format::{Id, RawPath};

const MIN_LEAF_ENTRIES: usize = 128;
const LEAF_ODDS: u64 = 128;
const MAX_LEAF_BYTES: usize = 1 << 20;
/// A file of no more pieces lists them in its directory.
const INLINE_PIECES: usize = 32;
const LIST_ODDS: u8 = 128;
const MAX_LIST_PIECES: usize = 1024;

pub struct TreeWriter {
    entries: Vec<Entry>,
    entry_bytes: usize,
    leaves: Vec<(RawPath, Id)>,
    totals: Totals,
    /// The leaves of this directory's last version, which make good delta bases.
    old_leaves: Vec<(RawPath, Id)>,
}

impl TreeWriter {
    pub fn new(old_leaves: Vec<(RawPath, Id)>) -> TreeWriter {
        TreeWriter { entries: Vec::new(), entry_bytes: 0, leaves: Vec::new(), totals: Totals::default(), old_leaves }
    }

    /// Entries must come in name order.
    pub fn push(&mut self, sink: &mut Sink, entry: Entry) -> Result<()> {
        self.totals.include(&entry);
        self.entry_bytes +=
            64 + entry.metadata.xattrs.iter().map(|(name, value)| name.0.len() + value.0.len()).sum::<usize>();
        let is_border = self.entries.len() >= MIN_LEAF_ENTRIES && name_hash(&entry.name).is_multiple_of(LEAF_ODDS);
        self.entries.push(entry);
        if is_border || self.entry_bytes >= MAX_LEAF_BYTES { self.close_leaf(sink) } else { Ok(()) }
    }

    fn close_leaf(&mut self, sink: &mut Sink) -> Result<()> {
        let name_at = |entry: Option<&Entry>| entry.map(|entry| entry.name.clone()).unwrap_or_default();
        let (first, last) = (name_at(self.entries.first()), name_at(self.entries.last()));
        let position = |name: &RawPath| self.old_leaves.partition_point(|(start, _)| start <= name);
        let hints: Vec<_> =
            self.old_leaves[position(&first).saturating_sub(1)..position(&last)].iter().map(|(_, id)| *id).collect();
        self.entry_bytes = 0;
        let id = put_tree(sink, &Tree::Leaf(std::mem::take(&mut self.entries)), &hints)?;
        self.leaves.push((first, id));
        Ok(())
    }

    pub fn finish(mut self, sink: &mut Sink) -> Result<(Id, Totals)> {
        if !self.entries.is_empty() || self.leaves.is_empty() {
            self.close_leaf(sink)?;
        }
        let id =
            if let [(_, only)] = self.leaves[..] { only } else { put_tree(sink, &Tree::Branch(self.leaves), &[])? };
        Ok((id, self.totals))
    }
}

/// Checked first: a tree that a reader would refuse must never be stored.
fn put_tree(sink: &mut Sink, tree: &Tree, hints: &[Id]) -> Result<Id> {
    tree.validate()?;
    sink.put(PackKind::Metadata, &tree.encode()?, hints)
}

fn name_hash(name: &RawPath) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.write(name.as_bytes());
    hasher.finish()
}

/// Collects a file's pieces, storing full lists as it goes, so that memory stays bounded.
#[derive(Default)]
pub struct ListWriter {
    /// Level 0 holds chunks and holes; each further one, lists of the level before.
    levels: Vec<Vec<Piece>>,
}

impl ListWriter {
    pub fn push(&mut self, sink: &mut Sink, piece: Piece) -> Result<()> {
        self.push_at(0, sink, piece)
    }

    fn push_at(&mut self, level: usize, sink: &mut Sink, piece: Piece) -> Result<()> {
        if level == self.levels.len() {
            self.levels.push(Vec::new());
        }
        self.levels[level].push(piece);
        let is_border =
            matches!(piece, Piece::Chunk { id, .. } | Piece::List { id, .. } if id.0[31].is_multiple_of(LIST_ODDS));
        let len = self.levels[level].len();
        if len >= MAX_LIST_PIECES || (len > INLINE_PIECES && is_border) { self.close(level, sink) } else { Ok(()) }
    }

    fn close(&mut self, level: usize, sink: &mut Sink) -> Result<()> {
        let pieces = std::mem::take(&mut self.levels[level]);
        let len = Piece::total_len(&pieces);
        let id = sink.put(PackKind::Metadata, &PieceList(pieces).encode()?, &[])?;
        self.push_at(level + 1, sink, Piece::List { id, len })
    }

    /// The file's content, as its directory entry holds it.
    pub fn finish(mut self, sink: &mut Sink) -> Result<Vec<Piece>> {
        let mut level = 0;
        while level + 1 < self.levels.len() || self.levels.get(level).is_some_and(|pieces| pieces.len() > INLINE_PIECES)
        {
            if !self.levels[level].is_empty() {
                self.close(level, sink)?;
            }
            level += 1;
        }
        Ok(self.levels.pop().unwrap_or_default())
    }
}
