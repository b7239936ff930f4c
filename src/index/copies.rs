//! Looking up where blobs are stored.

use std::ops::Range;

use anyhow::Result;
use rusqlite::Row;

use super::{View, prefix_number};
use crate::format::Id;
use crate::format::pack::PackKind;
use crate::format::seal::Salt;

/// All that it takes to read one block.
#[derive(Clone, Debug)]
pub struct BlockPlace {
    pub key: i64,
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

    /// Stored bytes for each plain one.
    pub fn compression(&self) -> f64 {
        (f64::from(self.frame_len) / f64::from(self.payload_bytes.max(1))).min(1.0)
    }
}

/// One stored copy of a blob.
#[derive(Clone, Debug)]
pub struct BlobCopy {
    pub key: i64,
    pub id: Id,
    pub start: u32,
    pub payload_len: u32,
    pub len: u32,
    pub bases: Vec<Id>,
    pub cost: u32,
    pub block: BlockPlace,
    /// Its block was found unreadable.
    pub damaged: bool,
    /// New data may rely on it: it is not damaged, salvaged or named by a notice.
    pub usable: bool,
}

impl BlobCopy {
    pub fn is_whole(&self) -> bool {
        self.bases.is_empty()
    }

    pub fn payload_range(&self) -> Range<usize> {
        self.start as usize..self.start as usize + self.payload_len as usize
    }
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
    Ok(BlobCopy {
        key: row.get(0)?,
        id: row.get(1)?,
        start: row.get(2)?,
        payload_len: row.get(3)?,
        len: row.get(4)?,
        bases: row.get_ref(5)?.as_blob()?.as_chunks().0.iter().copied().map(Id).collect(),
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

impl View<'_> {
    /// The copies of a blob, best first: usable before doubtful, whole before delta, new before old.
    pub fn copies(&self, id: &Id) -> Result<Vec<BlobCopy>> {
        let mut copies = self.copies_with_prefix(id.prefix())?;
        copies.retain(|copy| copy.id == *id);
        copies.sort_by_key(|copy| (copy.damaged, !copy.usable, !copy.is_whole(), -copy.key));
        Ok(copies)
    }

    pub fn copies_with_prefix(&self, prefix: [u8; 8]) -> Result<Vec<BlobCopy>> {
        let sql = select_copies!("copies_by_id i CROSS JOIN copies c ON c.key = i.copy", "i.prefix = ?");
        self.rows(sql, [prefix_number(prefix)], copy_from)
    }

    pub fn copy(&self, key: i64) -> Result<Option<BlobCopy>> {
        Ok(self.rows(select_copies!("copies c", "c.key = ?"), [key], copy_from)?.pop())
    }

    /// In the order in which they are stored.
    pub fn copies_in_pack(&self, pack_key: i64) -> Result<Vec<BlobCopy>> {
        let sql = select_copies!(
            "blocks own CROSS JOIN copies c ON c.key BETWEEN own.first_copy AND own.last_copy",
            "own.pack = ? ORDER BY own.offset, c.key"
        );
        self.rows(sql, [pack_key], copy_from)
    }

    /// A whole copy that a new delta may be based on.
    pub fn usable_whole(&self, id: &Id) -> Result<Option<BlobCopy>> {
        Ok(self.copies(id)?.into_iter().find(|copy| copy.usable && copy.is_whole()))
    }

    /// The best of `copies` that is usable, and whose bases all have usable whole copies.
    pub fn reliable<'c>(&self, copies: &'c [BlobCopy]) -> Result<Option<&'c BlobCopy>> {
        'copies: for copy in copies.iter().filter(|copy| copy.usable) {
            for base in &copy.bases {
                if self.usable_whole(base)?.is_none() {
                    continue 'copies;
                }
            }
            return Ok(Some(copy));
        }
        Ok(None)
    }

    /// Whether a new snapshot may refer to this blob without storing it.
    pub fn is_known(&self, id: &Id) -> Result<bool> {
        Ok(self.reliable(&self.copies(id)?)?.is_some())
    }

    /// The key of the newest whole copy whose sketch has this feature. The copy may be gone.
    pub fn copy_with_feature(&self, feature: u32) -> Result<Option<i64>> {
        self.value("SELECT copy FROM sketches WHERE feature = ?", [feature])
    }

    /// If the blob has ever served as a base: how many deltas had it as their first, and their bytes.
    pub fn base_use(&self, id: &Id) -> Result<Option<(i64, i64)>> {
        let sql = "SELECT deltas, delta_bytes FROM base_use WHERE prefix = ?";
        Ok(self.rows(sql, [prefix_number(id.prefix())], |row| row.try_into())?.pop())
    }

    /// How many copies there have ever been.
    pub fn last_copy_key(&self) -> Result<i64> {
        Ok(self.value("SELECT seq FROM sqlite_sequence WHERE name = 'copies'", [])?.unwrap_or(0))
    }
}
