//! The index's copies of snapshot records.

use anyhow::Result;

use super::{Corrupt, Index, View};
use crate::format::Id;
use crate::format::record::Record;
use crate::format::snapshot::Snapshot;

impl Index {
    pub fn update_snapshots(&self, added: &[(Id, Snapshot)], removed: &[Id]) -> Result<()> {
        if added.is_empty() && removed.is_empty() {
            return Ok(());
        }
        self.update(|view| {
            for (id, snapshot) in added {
                let record = snapshot.encode()?;
                view.execute(
                    "INSERT OR IGNORE INTO snapshots VALUES (?, ?, ?, NULL)",
                    (id, &record, crc32fast::hash(&record)),
                )?;
            }
            removed.iter().try_for_each(|id| view.execute("DELETE FROM snapshots WHERE id = ?", [id]).map(drop))
        })
    }

    /// Records that all the snapshot's blobs were known when the count of losses was `losses`.
    pub fn set_complete(&self, id: &Id, losses: i64) -> Result<()> {
        self.update(|view| view.execute("UPDATE snapshots SET complete_at = ? WHERE id = ?", (losses, id)).map(drop))
    }
}

impl View<'_> {
    pub fn snapshot_ids(&self) -> Result<Vec<Id>> {
        self.rows("SELECT id FROM snapshots", [], |row| row.get(0))
    }

    pub fn snapshots(&self) -> Result<Vec<(Id, Snapshot)>> {
        let rows: Vec<(Id, Vec<u8>, u32)> =
            self.rows("SELECT id, record, checksum FROM snapshots", [], |row| row.try_into())?;
        let decode = |(id, record, checksum): (Id, Vec<u8>, u32)| {
            let snapshot = Snapshot::decode(&record).ok().filter(|_| crc32fast::hash(&record) == checksum);
            Ok((id, snapshot.ok_or(Corrupt)?))
        };
        rows.into_iter().map(decode).collect()
    }

    /// Whether all its blobs are known, without looking each one up.
    pub fn is_complete(&self, id: &Id) -> Result<bool> {
        let sql = "SELECT 1 FROM snapshots, losses WHERE id = ? AND complete_at = count";
        Ok(self.value::<i64>(sql, [id])?.is_some())
    }
}
