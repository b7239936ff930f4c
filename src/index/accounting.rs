//! The saved results of dedup accounting.

use anyhow::Result;
use rusqlite::Row;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sql::Sql;
use super::{Index, View};
use crate::format::{RawPath, block, record};

/// The name of a memo.
const LOSS_SEEN: &str = "loss seen";
/// The memo that the costs belong to.
pub const SUMS_MEMO: &str = "stats 2 sums";

/// The stored bytes that one path added.
pub struct CostRow {
    pub dir: RawPath,
    pub name: RawPath,
    pub is_dir: bool,
    pub bytes: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum CostOf {
    Files,
    Dirs,
}

fn cost_from(row: &Row) -> rusqlite::Result<CostRow> {
    Ok(CostRow {
        dir: RawPath(row.get(0)?),
        name: RawPath(row.get(1)?),
        is_dir: row.get(2)?,
        bytes: row.get::<_, i64>(3)? as u64,
    })
}

/// Compressed, with a checksum at the end.
fn encode_memo(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut plain = Vec::new();
    record::append(&mut plain, value)?;
    let mut bytes = block::compress(&plain, 1)?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

fn decode_memo<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (body, checksum) = bytes.split_last_chunk()?;
    if crc32fast::hash(body).to_le_bytes() != *checksum {
        return None;
    }
    let plain = block::decompress(body).ok()?;
    let (value, _) = bincode::serde::borrow_decode_from_slice(&plain, bincode::config::standard()).ok()?;
    Some(value)
}

/// One that cannot be decoded counts as missing.
pub(super) fn memo<T: DeserializeOwned>(sql: Sql, name: &str) -> Result<Option<T>> {
    let bytes: Option<Vec<u8>> = sql.value("SELECT value FROM memos WHERE name = ?", [name])?;
    Ok(bytes.and_then(|bytes| decode_memo(&bytes)))
}

pub(super) fn set_memo(sql: Sql, name: &str, value: &impl Serialize) -> Result<()> {
    sql.execute("REPLACE INTO memos VALUES (?, ?)", (name, encode_memo(value)?)).map(drop)
}

pub(super) fn remove_memo(sql: Sql, name: &str) -> Result<()> {
    sql.execute("DELETE FROM memos WHERE name = ?", [name]).map(drop)
}

/// The names that begin with `start`.
pub(super) fn memo_names(sql: Sql, start: &str) -> Result<Vec<String>> {
    sql.rows("SELECT name FROM memos WHERE substr(name, 1, length(?1)) = ?1", [start], |row| row.get(0))
}

impl Index {
    /// Drops the costs, and the memos whose names start with `stats `.
    pub fn reset_accounting(&self) -> Result<()> {
        self.update(|sql| {
            sql.execute("DELETE FROM costs", [])?;
            sql.execute("DELETE FROM memos WHERE name LIKE 'stats %'", [])?;
            Ok(())
        })
    }

    /// `position` is the snapshot's place in time.
    pub fn add_costs(&self, position: usize, costs: &[CostRow]) -> Result<()> {
        self.update(|sql| {
            let mut add = sql.statement("REPLACE INTO costs VALUES (?, ?, ?, ?, ?)")?;
            for CostRow { dir, name, is_dir, bytes } in costs {
                add.execute((position as i64, dir.as_bytes(), name.as_bytes(), is_dir, *bytes as i64))?;
            }
            Ok(())
        })
    }

    pub fn set_loss_seen(&self, is_seen: bool) -> Result<()> {
        if self.view()?.has_seen_loss()? == is_seen { Ok(()) } else { self.set_memo(LOSS_SEEN, &is_seen) }
    }

    /// Keeps any value under a name.
    pub fn set_memo(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.update(|sql| set_memo(sql, name, value))
    }
}

impl View<'_> {
    /// One that cannot be decoded counts as missing.
    pub fn memo<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.query(|sql| memo(sql, name))
    }

    pub fn costs_in(&self, position: usize, dir: &RawPath) -> Result<Vec<CostRow>> {
        let text = "SELECT dir, name, is_dir, bytes FROM costs WHERE snapshot = ? AND dir = ?";
        self.query(|sql| sql.rows(text, (position as i64, dir.as_bytes()), cost_from))
    }

    pub fn costs_of_files(&self, position: usize) -> Result<Vec<CostRow>> {
        let text = "SELECT dir, name, is_dir, bytes FROM costs WHERE snapshot = ? AND NOT is_dir";
        self.query(|sql| sql.rows(text, [position as i64], cost_from))
    }

    /// Whether some reader of this index has met a snapshot that lacks data, since all were last found sound.
    pub fn has_seen_loss(&self) -> Result<bool> {
        Ok(self.memo(LOSS_SEEN)?.unwrap_or(false))
    }

    /// The costliest files or directories of one snapshot, or summed over all.
    pub fn top_costs(&self, position: Option<usize>, of: CostOf, limit: u32) -> Result<Vec<CostRow>> {
        let (first, last) = match position {
            Some(position) => (position as i64, position as i64),
            None => (0, i64::MAX),
        };
        let text = "SELECT dir, name, is_dir, sum(bytes) AS total FROM costs
                    WHERE snapshot BETWEEN ? AND ? AND is_dir = ?
                    GROUP BY dir, name ORDER BY total DESC, dir, name LIMIT ?";
        self.query(|sql| sql.rows(text, (first, last, of == CostOf::Dirs, limit), cost_from))
    }
}
