//! Turning packs' trailers into rows.

use std::path::Path;

use anyhow::Result;
use rusqlite::params;

use super::copies::{feature_of_delta, last_copy_key};
use super::errors::Corrupt;
use super::sorter::Sorter;
use super::sql::{Sql, prefix_number};
use super::{BlockKey, CopyKey, PackKey, Sketches, bases_column};
use crate::format::block::BlobInfo;
use crate::format::pack::{BlockInfo, PackInfo, PackKind};

/// Adds packs within one update. Rows whose keys are random wait until the end, to be inserted in order.
pub struct NewPacks<'c> {
    sql: Sql<'c>,
    sketches: Sketches,
    /// An id's prefix, and a copy of it.
    by_id: Sorter<'c, 2>,
    /// A feature's row, and a copy that has it.
    features: Sorter<'c, 2>,
    /// A base's prefix, and what to add to its count of deltas and to their bytes.
    base_uses: Sorter<'c, 3>,
}

impl<'c> NewPacks<'c> {
    /// `dir` is for temporary files.
    pub fn new(sql: Sql<'c>, sketches: Sketches, dir: &'c Path) -> NewPacks<'c> {
        NewPacks { sql, sketches, by_id: Sorter::new(dir), features: Sorter::new(dir), base_uses: Sorter::new(dir) }
    }

    pub fn add(&mut self, pack: &PackInfo, salvaged_at: Option<i64>) -> Result<()> {
        let Some(pack_key) = self.add_pack_row(pack, salvaged_at)? else { return Ok(()) };
        let mut add_copy = self.sql.statement("INSERT INTO copies VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
        let mut key = last_copy_key(self.sql)?;
        let mut costs = Costs::of(pack);
        for block in &pack.trailer.blocks {
            let block_key = self.add_block_row(pack_key, block, key)?;
            let payload_bytes = block.payload_bytes();
            let mut start = 0;
            for blob in &block.blobs {
                key = CopyKey(key.0 + 1);
                let share_of_frame = f64::from(blob.payload_len) / payload_bytes.max(1) as f64;
                let cost = costs.charge(share_of_frame * f64::from(block.frame_len) + blob.listing_bytes() as f64);
                let bases = bases_column::encode(blob);
                add_copy.execute(params![key, blob.id, block_key, start, blob.payload_len, blob.len, bases, cost])?;
                start += blob.payload_len;
                self.hold_random_rows(blob, key)?;
            }
        }
        Ok(())
    }

    /// `None` if the pack is there already.
    fn add_pack_row(&self, pack: &PackInfo, salvaged_at: Option<i64>) -> Result<Option<PackKey>> {
        let text = "INSERT OR IGNORE INTO packs (id, size, salt, is_metadata, salvaged_at)
                    VALUES (?, ?, ?, ?, ?) RETURNING key";
        let is_metadata = pack.trailer.kind == PackKind::Metadata;
        self.sql.value(text, params![pack.id, pack.size as i64, pack.salt, is_metadata, salvaged_at])
    }

    /// Its copies will have the keys that follow `last_key`.
    fn add_block_row(&self, pack: PackKey, block: &BlockInfo, last_key: CopyKey) -> Result<BlockKey> {
        let text = "INSERT INTO blocks (pack, offset, frame_len, payload_bytes, first_copy, last_copy)
                    VALUES (?, ?, ?, ?, ?, ?) RETURNING key";
        let first_copy = last_key.0 + 1;
        let last_copy = last_key.0 + block.blobs.len() as i64;
        let row = (pack, block.offset, block.frame_len, block.payload_bytes() as i64, first_copy, last_copy);
        Ok(self.sql.value(text, row)?.ok_or(Corrupt)?)
    }

    fn hold_random_rows(&mut self, blob: &BlobInfo, key: CopyKey) -> Result<()> {
        self.by_id.add([prefix_number(blob.id.prefix()), key.0])?;
        if self.sketches == Sketches::Keep {
            let row_of = if blob.bases.is_empty() { i64::from } else { feature_of_delta };
            for &feature in &blob.sketch {
                self.features.add([row_of(feature), key.0])?;
            }
        }
        // A delta counts only for its first base. The others get a row, which says that they are bases.
        if let Some((first, others)) = blob.bases.split_first() {
            self.base_uses.add([prefix_number(first.prefix()), 1, blob.payload_len.into()])?;
            for base in others {
                self.base_uses.add([prefix_number(base.prefix()), 0, 0])?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let add_use = "INSERT INTO base_use VALUES (?1, ?2, ?3)
                       ON CONFLICT DO UPDATE SET deltas = deltas + ?2, delta_bytes = delta_bytes + ?3";
        self.by_id.execute(self.sql, "INSERT INTO copies_by_id VALUES (?, ?)")?;
        self.features.execute(self.sql, "REPLACE INTO sketches VALUES (?, ?)")?;
        self.base_uses.execute(self.sql, add_use)
    }
}

/// Shares a pack's whole size, with its parity and padding, out among its copies.
struct Costs {
    pack_bytes_per_own_byte: f64,
    charged: f64,
}

impl Costs {
    fn of(pack: &PackInfo) -> Costs {
        let blocks = &pack.trailer.blocks;
        let listing_bytes: usize = blocks.iter().flat_map(|block| &block.blobs).map(BlobInfo::listing_bytes).sum();
        let frame_bytes: u64 = blocks.iter().map(|block| u64::from(block.frame_len)).sum();
        let own_bytes = frame_bytes as f64 + listing_bytes as f64;
        Costs { pack_bytes_per_own_byte: pack.size as f64 / own_bytes.max(1.0), charged: 0.0 }
    }

    /// Rounding the running sum makes the costs add up to the pack's size.
    fn charge(&mut self, own_bytes: f64) -> u32 {
        let before = self.charged.round();
        self.charged += own_bytes * self.pack_bytes_per_own_byte;
        (self.charged.round() - before) as u32
    }
}
