//! The saved results of dedup accounting.

use anyhow::Result;
use rusqlite::Row;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Index, View};
use crate::format::{RawPath, block, record};

/// The stored bytes that one path added.
pub struct CostRow {
    pub dir: RawPath,
    pub name: RawPath,
    pub is_dir: bool,
    pub bytes: u64,
}

fn cost_from(row: &Row) -> rusqlite::Result<CostRow> {
    Ok(CostRow {
        dir: RawPath(row.get(0)?),
        name: RawPath(row.get(1)?),
        is_dir: row.get(2)?,
        bytes: row.get::<_, i64>(3)? as u64,
    })
}

impl Index {
    /// Drops the costs, and the memos whose names start with `stats `.
    pub fn reset_accounting(&self) -> Result<()> {
        self.update(|view| {
            view.execute("DELETE FROM costs", [])
                .and(view.execute("DELETE FROM memos WHERE name LIKE 'stats %'", []))
                .map(drop)
        })
    }

    /// `position` is the snapshot's place in time.
    pub fn add_costs(&self, position: usize, costs: &[CostRow]) -> Result<()> {
        self.update(|view| {
            let mut add = view.statement("REPLACE INTO costs VALUES (?, ?, ?, ?, ?)")?;
            for cost in costs {
                add.execute((
                    position as i64,
                    cost.dir.as_bytes(),
                    cost.name.as_bytes(),
                    cost.is_dir,
                    cost.bytes as i64,
                ))?;
            }
            Ok(())
        })
    }

    pub fn set_memo(&self, name: &str, value: &impl Serialize) -> Result<()> {
        let mut bytes = Vec::new();
        record::append(&mut bytes, value)?;
        let mut bytes = block::compress(&bytes, 1)?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        self.update(|view| view.execute("REPLACE INTO memos VALUES (?, ?)", (name, bytes)).map(drop))
    }
}

impl View<'_> {
    /// One that cannot be decoded counts as missing.
    pub fn memo<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let decode = |bytes: Vec<u8>| {
            let (body, _) =
                bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum)?;
            let plain = block::decompress(body).ok()?;
            Some(bincode::serde::borrow_decode_from_slice(&plain, bincode::config::standard()).ok()?.0)
        };
        Ok(self.value("SELECT value FROM memos WHERE name = ?", [name])?.and_then(decode))
    }

    pub fn costs_in(&self, position: usize, dir: &RawPath) -> Result<Vec<CostRow>> {
        let sql = "SELECT dir, name, is_dir, bytes FROM costs WHERE snapshot = ? AND dir = ?";
        self.rows(sql, (position as i64, dir.as_bytes()), cost_from)
    }

    /// The costliest files or directories of one snapshot, or summed over all.
    pub fn top_costs(&self, position: Option<usize>, dirs: bool, limit: u32) -> Result<Vec<CostRow>> {
        let (first, last) = position.map_or((0, i64::MAX), |position| (position as i64, position as i64));
        let sql =
            "SELECT dir, name, is_dir, sum(bytes) AS total FROM costs WHERE snapshot BETWEEN ? AND ? AND is_dir = ?
                   GROUP BY dir, name ORDER BY total DESC, dir, name LIMIT ?";
        self.rows(sql, (first, last, dirs, limit), cost_from)
    }
}
