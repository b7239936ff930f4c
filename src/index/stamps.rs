//! The file cache: for each directory, the stamps of the files that need not be read again.

use anyhow::Result;

use super::sql::prefix_number;
use super::{Index, View};
use crate::format::{Id, RawPath};

/// A hash of a file's size, inode and times, together with what was saved for it.
pub type Stamp = [u8; 16];

fn dir_hash(dir: &RawPath) -> i64 {
    prefix_number(Id::of(dir.as_bytes()).prefix())
}

impl Index {
    pub fn set_stamps(&self, dirs: &[(RawPath, Vec<Stamp>)]) -> Result<()> {
        if dirs.is_empty() {
            return Ok(());
        }
        self.update(|sql| {
            for (dir, stamps) in dirs {
                sql.execute("REPLACE INTO stamps VALUES (?, ?)", (dir_hash(dir), stamps.as_flattened()))?;
            }
            Ok(())
        })
    }
}

impl View<'_> {
    /// In the order in which they were set.
    pub fn stamps(&self, dir: &RawPath) -> Result<Vec<Stamp>> {
        let bytes: Option<Vec<u8>> =
            self.query(|sql| sql.value("SELECT stamps FROM stamps WHERE dir_hash = ?", [dir_hash(dir)]))?;
        Ok(bytes.unwrap_or_default().as_chunks().0.to_vec())
    }
}
