//! Looking up where blobs are stored.

use std::cmp::Reverse;
use std::ops::Range;

use anyhow::Result;
use rusqlite::Row;

use super::sql::{Sql, prefix_number};
use super::{BlockKey, CopyKey, PackKey, View, bases_column};
use crate::format::Id;
use crate::format::block::Rung;
use crate::format::pack::PackKind;
use crate::format::seal::Salt;
use crate::format::sketch::Sketch;

/// Names a block in a way that every index understands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BlockAddress {
    pub pack: Id,
    pub offset: u32,
}

/// All that it takes to read one block.
#[derive(Clone, Debug)]
pub struct BlockPlace {
    pub key: BlockKey,
    pub pack: Id,
    pub salt: Salt,
    pub kind: PackKind,
    pub offset: u32,
    pub frame_len: u32,
    pub payload_bytes: u32,
}

impl BlockPlace {
    pub fn range(&self) -> Range<usize> {
        self.offset as usize..self.offset as usize + self.frame_len as usize
    }

    pub fn address(&self) -> BlockAddress {
        BlockAddress { pack: self.pack, offset: self.offset }
    }

    /// Stored bytes for each plain one.
    pub fn compression(&self) -> f64 {
        (f64::from(self.frame_len) / f64::from(self.payload_bytes.max(1))).min(1.0)
    }
}

/// One stored copy of a blob.
#[derive(Clone, Debug)]
pub struct BlobCopy {
    pub key: CopyKey,
    pub id: Id,
    /// Where its payload starts in the block's plain bytes. The payload is the blob itself, or a delta.
    pub start: u32,
    pub payload_len: u32,
    /// The blob's own length.
    pub len: u32,
    /// Empty for a full copy.
    pub bases: Vec<Id>,
    pub rung: Rung,
    /// Its share of its pack's size, in bytes.
    pub cost: u32,
    pub block: BlockPlace,
    /// Its block was found unreadable.
    pub damaged: bool,
    /// New data may rely on it: it is not damaged, salvaged or named by a notice.
    pub usable: bool,
}

impl BlobCopy {
    pub fn is_full(&self) -> bool {
        self.bases.is_empty()
    }

    pub fn payload_range(&self) -> Range<usize> {
        self.start as usize..self.start as usize + self.payload_len as usize
    }

    pub fn shares_block_with(&self, other: &BlobCopy) -> bool {
        self.block.key == other.block.key
    }
}

/// The deltas that have had a blob as their first base.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BaseUse {
    pub deltas: u64,
    pub payload_bytes: u64,
}

macro_rules! select_copies {
    ($from:literal, $condition:literal) => {
        concat!(
            "SELECT c.key, c.id, c.start, c.payload_len, c.len, c.bases, c.cost,
                    b.key, p.id, p.salt, p.is_metadata, b.offset, b.frame_len, b.payload_bytes,
                    b.damaged, NOT (b.damaged OR p.noticed) AND p.salvaged_at IS NULL
             FROM ",
            $from,
            " CROSS JOIN blocks b ON b.key = c.block CROSS JOIN packs p ON p.key = b.pack WHERE ",
            $condition
        )
    };
}

fn copy_from(row: &Row) -> rusqlite::Result<BlobCopy> {
    let bases = row.get_ref(5)?.as_blob()?;
    Ok(BlobCopy {
        key: row.get(0)?,
        id: row.get(1)?,
        start: row.get(2)?,
        payload_len: row.get(3)?,
        len: row.get(4)?,
        bases: bases_column::bases(bases),
        rung: bases_column::rung(bases),
        cost: row.get(6)?,
        block: BlockPlace {
            key: row.get(7)?,
            pack: row.get(8)?,
            salt: row.get(9)?,
            kind: if row.get(10)? { PackKind::Metadata } else { PackKind::Data },
            offset: row.get(11)?,
            frame_len: row.get(12)?,
            payload_bytes: row.get(13)?,
        },
        damaged: row.get(14)?,
        usable: row.get(15)?,
    })
}

fn copies_with_prefix(sql: Sql, prefix: [u8; 8]) -> Result<Vec<BlobCopy>> {
    let text = select_copies!("copies_by_id i CROSS JOIN copies c ON c.key = i.copy", "i.prefix = ?");
    sql.rows(text, [prefix_number(prefix)], copy_from)
}

pub(super) fn copies_in_pack(sql: Sql, pack: PackKey) -> Result<Vec<BlobCopy>> {
    let text = select_copies!(
        "blocks own CROSS JOIN copies c ON c.key BETWEEN own.first_copy AND own.last_copy",
        "own.pack = ? ORDER BY own.offset, c.key"
    );
    sql.rows(text, [pack], copy_from)
}

/// Deltas and full copies do not compete for a feature's row.
pub(super) fn feature_of_delta(feature: u32) -> i64 {
    i64::from(feature) + (1 << u32::BITS)
}

pub(super) fn last_copy_key(sql: Sql) -> Result<CopyKey> {
    Ok(sql.value("SELECT seq FROM sqlite_sequence WHERE name = 'copies'", [])?.unwrap_or(CopyKey(0)))
}

impl View<'_> {
    /// The copies of a blob, best first: usable before doubtful, shallow before deep, new before old.
    pub fn copies(&self, id: &Id) -> Result<Vec<BlobCopy>> {
        let mut copies = self.copies_with_prefix(id.prefix())?;
        copies.retain(|copy| copy.id == *id);
        copies.sort_by_key(|copy| (copy.damaged, !copy.usable, copy.rung.depth, Reverse(copy.key)));
        Ok(copies)
    }

    pub fn best_copy(&self, id: &Id) -> Result<Option<BlobCopy>> {
        Ok(self.copies(id)?.into_iter().next())
    }

    /// Those of a blob's copies that a delta of this depth may rest on, best first.
    pub fn copies_below(&self, id: &Id, depth: u8) -> Result<Vec<BlobCopy>> {
        let mut copies = self.copies(id)?;
        copies.retain(|copy| copy.rung.depth < depth);
        Ok(copies)
    }

    pub fn copies_with_prefix(&self, prefix: [u8; 8]) -> Result<Vec<BlobCopy>> {
        self.query(|sql| copies_with_prefix(sql, prefix))
    }

    pub fn copy(&self, key: CopyKey) -> Result<Option<BlobCopy>> {
        Ok(self.query(|sql| sql.rows(select_copies!("copies c", "c.key = ?"), [key], copy_from))?.pop())
    }

    /// In the order in which they are stored.
    pub fn copies_in_pack(&self, pack: PackKey) -> Result<Vec<BlobCopy>> {
        self.query(|sql| copies_in_pack(sql, pack))
    }

    /// Those of them that are deltas.
    pub fn deltas_in_pack(&self, pack: PackKey) -> Result<Vec<BlobCopy>> {
        let text = select_copies!(
            "blocks own CROSS JOIN copies c ON c.key BETWEEN own.first_copy AND own.last_copy",
            "own.pack = ? AND length(c.bases) > 0 ORDER BY own.offset, c.key"
        );
        self.query(|sql| sql.rows(text, [pack], copy_from))
    }

    /// Empty if the delta has none.
    pub fn sketch_of_delta(&self, key: CopyKey) -> Result<Sketch> {
        let column: Option<Vec<u8>> = self.query(|sql| sql.value("SELECT bases FROM copies WHERE key = ?", [key]))?;
        Ok(bases_column::sketch(&column.unwrap_or_default()))
    }

    /// The key of the newest delta whose sketch has this feature. The copy may be gone.
    pub fn delta_with_feature(&self, feature: u32) -> Result<Option<CopyKey>> {
        self.query(|sql| sql.value("SELECT copy FROM sketches WHERE feature = ?", [feature_of_delta(feature)]))
    }

    /// The key of the newest full copy whose sketch has this feature. The copy may be gone.
    pub fn copy_with_feature(&self, feature: u32) -> Result<Option<CopyKey>> {
        self.query(|sql| sql.value("SELECT copy FROM sketches WHERE feature = ?", [feature]))
    }

    /// `None` if the blob has never served as a base, first or other.
    pub fn base_use(&self, id: &Id) -> Result<Option<BaseUse>> {
        let text = "SELECT deltas, delta_bytes FROM base_use WHERE prefix = ?";
        let use_from = |row: &Row| {
            Ok(BaseUse { deltas: row.get::<_, i64>(0)? as u64, payload_bytes: row.get::<_, i64>(1)? as u64 })
        };
        Ok(self.query(|sql| sql.rows(text, [prefix_number(id.prefix())], use_from))?.pop())
    }

    /// Every copy that is added from now on gets a greater key.
    pub fn last_copy_key(&self) -> Result<CopyKey> {
        self.query(last_copy_key)
    }
}
