//! Keeping the index's packs, blocks and copies in step with the repository.

use std::collections::HashSet;

use anyhow::Result;
use rusqlite::params;

use super::{Corrupt, Index, View, prefix_number};
use crate::format::Id;
use crate::format::pack::{PackInfo, PackKind};

#[derive(Clone)]
pub struct PackRow {
    pub key: i64,
    pub id: Id,
    pub size: u64,
    pub kind: PackKind,
    pub salvaged_at: Option<i64>,
    pub noticed: bool,
}

/// Rows whose keys are random. Inserted in order, they touch each page of their table once.
#[derive(Default)]
struct ScatteredRows {
    by_id: Vec<(i64, i64)>,
    features: Vec<(u32, i64)>,
    base_uses: Vec<(i64, i64, u32)>,
}

impl Index {
    /// Adds packs, with the time of the file for one that was salvaged. Those already there are passed over.
    pub fn add_packs(&self, packs: Vec<PackInfo>, salvaged_at: Option<i64>) -> Result<()> {
        if packs.is_empty() {
            return Ok(());
        }
        self.update(|view| {
            let mut rows = ScatteredRows::default();
            packs.into_iter().try_for_each(|pack| view.add_pack(&pack, salvaged_at, &mut rows))?;
            view.insert_sorted("INSERT INTO copies_by_id VALUES (?, ?)", rows.by_id)?;
            view.insert_sorted("REPLACE INTO sketches VALUES (?, ?)", rows.features)?;
            let add_use = "INSERT INTO base_use VALUES (?1, ?2, ?3)
                           ON CONFLICT DO UPDATE SET deltas = deltas + ?2, delta_bytes = delta_bytes + ?3";
            view.insert_sorted(add_use, rows.base_uses)
        })
    }

    pub fn remove_packs(&self, keys: &[i64]) -> Result<()> {
        // A few at a time bounds memory.
        keys.chunks(8).try_for_each(|keys| {
            self.update(|view| {
                let mut by_id = Vec::new();
                for &key in keys {
                    by_id.extend(
                        view.copies_in_pack(key)?.iter().map(|copy| (prefix_number(copy.id.prefix()), copy.key)),
                    );
                    view.execute(
                        "DELETE FROM copies WHERE key BETWEEN (SELECT min(first_copy) FROM blocks WHERE pack = ?1)
                                                          AND (SELECT max(last_copy) FROM blocks WHERE pack = ?1)",
                        [key],
                    )?;
                    view.execute("DELETE FROM blocks WHERE pack = ?", [key])?;
                    view.execute("DELETE FROM packs WHERE key = ?", [key])?;
                }
                view.insert_sorted("DELETE FROM copies_by_id WHERE prefix = ? AND copy = ?", by_id)?;
                view.count_loss()
            })
        })
    }

    /// Drops the sketches of removed copies. They do no harm, but take room.
    pub fn sweep(&self) -> Result<()> {
        self.update(|view| {
            view.execute("DELETE FROM sketches WHERE copy NOT IN (SELECT key FROM copies)", []).map(drop)
        })
    }

    /// Marks the packs that notices name, and clears the mark of those in `cleared`.
    pub fn set_noticed(&self, noticed: &HashSet<Id>, cleared: &[Id]) -> Result<()> {
        self.update(|view| {
            for id in noticed {
                if view.execute("UPDATE packs SET noticed = 1 WHERE id = ? AND NOT noticed", [id])? > 0 {
                    view.count_loss()?;
                }
            }
            cleared.iter().try_for_each(|id| view.execute("UPDATE packs SET noticed = 0 WHERE id = ?", [id]).map(drop))
        })
    }

    /// Marks blocks, by pack and offset, as damaged, after clearing the marks in the packs `checked`.
    pub fn set_damaged(&self, damaged: &[(Id, u32)], checked: &[Id]) -> Result<()> {
        self.update(|view| {
            for id in checked {
                view.execute("UPDATE blocks SET damaged = 0 WHERE damaged AND pack = (SELECT key FROM packs WHERE id = ?)", [id])?;
            }
            let mark = "UPDATE blocks SET damaged = 1 WHERE pack = (SELECT key FROM packs WHERE id = ?) AND offset = ? AND NOT damaged";
            for &(id, offset) in damaged {
                if view.execute(mark, (id, offset))? > 0 {
                    view.count_loss()?;
                }
            }
            Ok(())
        })
    }
}

impl View<'_> {
    /// Oldest first.
    pub fn packs(&self) -> Result<Vec<PackRow>> {
        self.rows("SELECT key, id, size, is_metadata, salvaged_at, noticed FROM packs ORDER BY key", [], |row| {
            Ok(PackRow {
                key: row.get(0)?,
                id: row.get(1)?,
                size: row.get::<_, i64>(2)? as u64,
                kind: if row.get(3)? { PackKind::Metadata } else { PackKind::Data },
                salvaged_at: row.get(4)?,
                noticed: row.get(5)?,
            })
        })
    }

    /// By pack and offset.
    pub fn damaged_blocks(&self) -> Result<Vec<(Id, u32)>> {
        self.rows("SELECT id, offset FROM blocks JOIN packs ON packs.key = pack WHERE damaged", [], |row| {
            row.try_into()
        })
    }

    fn insert_sorted<R: Ord + rusqlite::Params>(&self, sql: &str, mut rows: Vec<R>) -> Result<()> {
        rows.sort_unstable();
        let mut statement = self.statement(sql)?;
        Ok(rows.into_iter().try_for_each(|row| statement.execute(row).map(drop))?)
    }

    fn add_pack(&self, pack: &PackInfo, salvaged_at: Option<i64>, rows: &mut ScatteredRows) -> Result<()> {
        let add = "INSERT OR IGNORE INTO packs (id, size, salt, is_metadata, salvaged_at) VALUES (?, ?, ?, ?, ?) RETURNING key";
        let is_metadata = pack.trailer.kind == PackKind::Metadata;
        let Some(pack_key) =
            self.value::<i64>(add, params![pack.id, pack.size as i64, pack.salt, is_metadata, salvaged_at])?
        else {
            return Ok(());
        };
        let blocks = &pack.trailer.blocks;
        let listed_bytes: usize = blocks.iter().flat_map(|block| &block.blobs).map(|blob| blob.listing_bytes()).sum();
        let frame_bytes: u64 = blocks.iter().map(|block| u64::from(block.frame_len)).sum();
        let overhead = pack.size as f64 / (frame_bytes as f64 + listed_bytes as f64).max(1.0);
        let (mut key, mut charged) = (self.last_copy_key()?, 0f64);
        let mut add_copy = self.statement("INSERT INTO copies VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
        for block in blocks {
            let add = "INSERT INTO blocks (pack, offset, frame_len, payload_bytes, first_copy, last_copy)
                       VALUES (?, ?, ?, ?, ?, ?) RETURNING key";
            let (payload_bytes, last) = (block.payload_bytes() as i64, key + block.blobs.len() as i64);
            let block_key: i64 = self
                .value(add, (pack_key, block.offset, block.frame_len, payload_bytes, key + 1, last))?
                .ok_or(Corrupt)?;
            let mut start = 0;
            for blob in &block.blobs {
                key += 1;
                let share = f64::from(blob.payload_len) / payload_bytes.max(1) as f64;
                // Rounding the running sum makes the costs add up to the pack's size.
                let before = charged.round();
                charged += (share * f64::from(block.frame_len) + blob.listing_bytes() as f64) * overhead;
                let cost = (charged.round() - before) as u32;
                let bases: Vec<_> = blob.bases.iter().flat_map(|base| base.0).collect();
                add_copy.execute(params![key, blob.id, block_key, start, blob.payload_len, blob.len, bases, cost])?;
                start += blob.payload_len;
                rows.by_id.push((prefix_number(blob.id.prefix()), key));
                rows.features
                    .extend(blob.sketch.iter().filter(|_| self.index.keeps_sketches).map(|&feature| (feature, key)));
                for (rank, base) in blob.bases.iter().enumerate() {
                    let (deltas, bytes) = if rank == 0 { (1, blob.payload_len) } else { (0, 0) };
                    rows.base_uses.push((prefix_number(base.prefix()), deltas, bytes));
                }
            }
        }
        Ok(())
    }
}
