//! The index's copies of snapshot records.

use anyhow::Result;

use super::errors::Corrupt;
use super::{Generation, Index, View};
use crate::format::Id;
use crate::format::record::Record;
use crate::format::snapshot::Snapshot;

impl Index {
    pub fn update_snapshots(&self, added: &[(Id, Snapshot)], removed: &[Id]) -> Result<()> {
        if added.is_empty() && removed.is_empty() {
            return Ok(());
        }
        self.update(|sql| {
            for (id, snapshot) in added {
                let record = snapshot.encode()?;
                let checksum = crc32fast::hash(&record);
                sql.execute("INSERT OR IGNORE INTO snapshots VALUES (?, ?, ?, NULL)", (id, &record, checksum))?;
            }
            for id in removed {
                sql.execute("DELETE FROM snapshots WHERE id = ?", [id])?;
            }
            Ok(())
        })
    }

    /// Records that all the snapshot's blobs were known in this generation.
    pub fn set_all_known(&self, id: &Id, generation: Generation) -> Result<()> {
        self.update(|sql| {
            sql.execute("UPDATE snapshots SET complete_at = ? WHERE id = ?", (generation, id))?;
            Ok(())
        })
    }
}

impl View<'_> {
    pub fn snapshot_ids(&self) -> Result<Vec<Id>> {
        self.query(|sql| sql.rows("SELECT id FROM snapshots", [], |row| row.get(0)))
    }

    pub fn snapshots(&self) -> Result<Vec<(Id, Snapshot)>> {
        let rows: Vec<(Id, Vec<u8>, u32)> =
            self.query(|sql| sql.rows("SELECT id, record, checksum FROM snapshots", [], |row| row.try_into()))?;
        let mut snapshots = Vec::new();
        for (id, record, checksum) in rows {
            if crc32fast::hash(&record) != checksum {
                return Err(Corrupt.into());
            }
            snapshots.push((id, Snapshot::decode(&record).map_err(|_| Corrupt)?));
        }
        Ok(snapshots)
    }

    /// Whether all its blobs were found known in the present generation, so that none need be looked up.
    pub fn is_snapshot_all_known(&self, id: &Id) -> Result<bool> {
        let text = "SELECT 1 FROM snapshots, losses WHERE id = ? AND complete_at = count";
        Ok(self.query(|sql| sql.value::<i64>(text, [id]))?.is_some())
    }
}
