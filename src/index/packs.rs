//! Keeping the index's packs in step with the repository.

use std::collections::HashSet;
use std::path::Path;

use anyhow::Result;

use super::copies::copies_in_pack;
use super::database::start_next_generation;
use super::new_packs::NewPacks;
use super::sorter::Sorter;
use super::sql::{Sql, prefix_number};
use super::{BlockAddress, Index, PackBatch, PackKey, View};
use crate::format::Id;
use crate::format::pack::{PackInfo, PackKind};

/// More in one update would keep the index's other writers waiting for too long.
const MOST_COPIES_REMOVED_AT_ONCE: usize = 4_000_000;

#[derive(Clone, Debug)]
pub struct PackRow {
    pub key: PackKey,
    pub id: Id,
    pub size: u64,
    pub kind: PackKind,
    /// Set if its trailer is lost, so that its blobs were found by a scan. It is the time of the scanned file,
    /// by which a better file under the same name is noticed.
    pub salvaged_at: Option<i64>,
    /// A notice names it, so nothing new may rely on it.
    pub noticed: bool,
}

impl PackRow {
    pub fn total_size(packs: &[PackRow]) -> u64 {
        packs.iter().map(|pack| pack.size).sum()
    }
}

impl Index {
    /// Packs that are there already are passed over.
    pub fn add_packs(&self, packs: impl Into<PackBatch>) -> Result<()> {
        self.insert_packs(packs.into(), None)
    }

    /// `modified` is the time of the damaged file.
    pub fn add_salvaged_pack(&self, pack: PackInfo, modified: i64) -> Result<()> {
        self.insert_packs(vec![pack].into(), Some(modified))
    }

    fn insert_packs(&self, packs: PackBatch, salvaged_at: Option<i64>) -> Result<()> {
        if packs.is_empty() {
            return Ok(());
        }
        self.update(|sql| {
            let mut new_packs = NewPacks::new(sql, self.sketches, self.dir());
            packs.for_each(|pack| new_packs.add(&pack, salvaged_at))?;
            new_packs.finish()
        })
    }

    pub fn remove_packs(&self, keys: &[PackKey]) -> Result<()> {
        let mut keys = keys.iter().copied();
        while keys.len() > 0 {
            self.update(|sql| delete_some_packs(sql, &mut keys, self.dir()))?;
        }
        Ok(())
    }

    /// Marks the packs that notices name, and clears the mark of those in `cleared`.
    pub fn set_noticed(&self, noticed: &HashSet<Id>, cleared: &[Id]) -> Result<()> {
        self.update(|sql| {
            for id in noticed {
                if sql.execute("UPDATE packs SET noticed = 1 WHERE id = ? AND NOT noticed", [id])? > 0 {
                    start_next_generation(sql)?;
                }
            }
            for id in cleared {
                sql.execute("UPDATE packs SET noticed = 0 WHERE id = ?", [id])?;
            }
            Ok(())
        })
    }

    /// Marks blocks as damaged, after clearing the marks in the packs that were `checked`.
    pub fn set_damaged(&self, damaged: &[BlockAddress], checked: &[Id]) -> Result<()> {
        let clear = "UPDATE blocks SET damaged = 0 WHERE damaged AND pack = (SELECT key FROM packs WHERE id = ?)";
        let mark = "UPDATE blocks SET damaged = 1
                    WHERE pack = (SELECT key FROM packs WHERE id = ?) AND offset = ? AND NOT damaged";
        self.update(|sql| {
            for id in checked {
                sql.execute(clear, [id])?;
            }
            for block in damaged {
                if sql.execute(mark, (block.pack, block.offset))? > 0 {
                    start_next_generation(sql)?;
                }
            }
            Ok(())
        })
    }
}

/// As many of `keys` as make one update. `dir` is for temporary files.
fn delete_some_packs(sql: Sql, keys: &mut impl Iterator<Item = PackKey>, dir: &Path) -> Result<()> {
    let delete_copies = "DELETE FROM copies WHERE key BETWEEN (SELECT min(first_copy) FROM blocks WHERE pack = ?1)
                                                          AND (SELECT max(last_copy) FROM blocks WHERE pack = ?1)";
    let mut by_id = Sorter::new(dir);
    let mut copies = 0;
    while copies < MOST_COPIES_REMOVED_AT_ONCE
        && let Some(key) = keys.next()
    {
        for copy in copies_in_pack(sql, key)? {
            copies += 1;
            by_id.add([prefix_number(copy.id.prefix()), copy.key.0])?;
        }
        sql.execute(delete_copies, [key])?;
        sql.execute("DELETE FROM blocks WHERE pack = ?", [key])?;
        sql.execute("DELETE FROM packs WHERE key = ?", [key])?;
    }
    by_id.execute(sql, "DELETE FROM copies_by_id WHERE prefix = ? AND copy = ?")?;
    start_next_generation(sql)
}

impl View<'_> {
    /// Oldest first.
    pub fn packs(&self) -> Result<Vec<PackRow>> {
        let text = "SELECT key, id, size, is_metadata, salvaged_at, noticed FROM packs ORDER BY key";
        let pack_from = |row: &rusqlite::Row| {
            Ok(PackRow {
                key: row.get(0)?,
                id: row.get(1)?,
                size: row.get::<_, i64>(2)? as u64,
                kind: if row.get(3)? { PackKind::Metadata } else { PackKind::Data },
                salvaged_at: row.get(4)?,
                noticed: row.get(5)?,
            })
        };
        self.query(|sql| sql.rows(text, [], pack_from))
    }

    pub fn last_pack_key(&self) -> Result<Option<PackKey>> {
        self.query(|sql| sql.value("SELECT key FROM packs ORDER BY key DESC LIMIT 1", []))
    }

    pub fn pack_ids(&self) -> Result<Vec<Id>> {
        self.query(|sql| sql.rows("SELECT id FROM packs", [], |row| row.get(0)))
    }

    pub fn damaged_blocks(&self) -> Result<Vec<BlockAddress>> {
        let text = "SELECT id, offset FROM blocks JOIN packs ON packs.key = pack WHERE damaged";
        self.query(|sql| sql.rows(text, [], |row| Ok(BlockAddress { pack: row.get(0)?, offset: row.get(1)? })))
    }
}
