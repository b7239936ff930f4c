//! Writing a directory. A long one is split into leaves at points that its names decide, so that a change in one
//! place leaves the other leaves as they were.

use anyhow::Result;

use super::Sink;
use crate::error::NameObject;
use crate::format::config::Format;
use crate::format::extras::Field;
use crate::format::pack::PackKind;
use crate::format::record::Record;
use crate::format::tree::{Entry, Totals, Tree};
use crate::format::{Id, RawPath};

const MIN_LEAF_ENTRIES: usize = 128;
/// Past the least, one name in this many ends a leaf.
const LEAF_ODDS: u32 = 128;
const MAX_LEAF_BYTES: usize = 1 << 20;

pub struct TreeWriter {
    /// The open leaf, and about its size.
    entries: Vec<Entry>,
    entry_bytes: usize,
    /// The stored leaves, each with its first name.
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
        self.entry_bytes += rough_size(&entry);
        let is_border = self.entries.len() >= MIN_LEAF_ENTRIES && ends_leaf(&entry.name);
        self.entries.push(entry);
        if is_border || self.entry_bytes >= MAX_LEAF_BYTES { self.close_leaf(sink) } else { Ok(()) }
    }

    fn close_leaf(&mut self, sink: &mut Sink) -> Result<()> {
        let entries = std::mem::take(&mut self.entries);
        self.entry_bytes = 0;
        let first = entries.first().map(|entry| entry.name.clone()).unwrap_or_default();
        let last = entries.last().map(|entry| entry.name.clone()).unwrap_or_default();
        let id = put_tree(sink, Tree::Leaf(entries), &self.old_leaves_between(&first, &last))?;
        self.leaves.push((first, id));
        Ok(())
    }

    /// The old leaves that held any of the names from `first` to `last`.
    fn old_leaves_between(&self, first: &RawPath, last: &RawPath) -> Vec<Id> {
        let leaves_up_to = |name: &RawPath| self.old_leaves.partition_point(|(start, _)| start <= name);
        let range = leaves_up_to(first).saturating_sub(1)..leaves_up_to(last);
        self.old_leaves[range].iter().map(|(_, id)| *id).collect()
    }

    pub fn finish(mut self, sink: &mut Sink) -> Result<(Id, Totals)> {
        if !self.entries.is_empty() || self.leaves.is_empty() {
            self.close_leaf(sink)?;
        }
        let id = match self.leaves[..] {
            [(_, only)] => only,
            _ => put_tree(sink, Tree::Branch(self.leaves), &[])?,
        };
        Ok((id, self.totals))
    }
}

fn rough_size(entry: &Entry) -> usize {
    let xattr_bytes: usize = entry.metadata.xattrs.iter().map(|(name, value)| name.0.len() + value.0.len()).sum();
    64 + xattr_bytes + entry.metadata.extras.get(Field::OMITTED).map_or(0, <[u8]>::len)
}

fn ends_leaf(name: &RawPath) -> bool {
    crc32fast::hash(name.as_bytes()).is_multiple_of(LEAF_ODDS)
}

/// Checked first: a tree that a reader would refuse must never be stored.
fn put_tree(sink: &mut Sink, mut tree: Tree, hints: &[Id]) -> Result<Id> {
    if sink.writer.format == Format::One {
        tree.drop_extras();
    }
    tree.validate().naming("a new listing")?;
    sink.put(PackKind::Metadata, &tree.encode()?, hints)
}
