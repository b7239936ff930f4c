//! What every kind of store offers.

use std::ops::Range;

use anyhow::Result;
use bytes::Bytes;

use crate::format::random_bytes;

/// Where unfinished files wait, under names that end in [`TEMP_SUFFIX`].
pub const TEMP_DIR: &str = "tmp";
pub const TEMP_SUFFIX: &str = ".cdcbak-tmp";
/// Starts the name of a probe: an empty file that sorts after all others, and need not outlast a crash.
pub const PROBE_PREFIX: &str = "~probe-";

#[derive(Clone)]
pub struct Listed {
    /// Relative to the listed directory.
    pub name: String,
    pub size: u64,
    /// Seconds since 1970, by the store's own clock.
    pub modified: i64,
}

/// A failure that is due to reach, permission or room must be the [`Failure`](crate::Failure) of that kind.
pub trait Store: Send + Sync {
    /// Makes the root and these directories in it, where the store has directories.
    fn prepare(&self, dirs: &[&str]) -> Result<()>;

    /// The files in `dir` and in its subdirectories. A missing directory is empty.
    fn list(&self, dir: &str) -> Result<Vec<Listed>>;

    /// The part of `range` that the file has, or `None` if there is no such file.
    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>>;

    /// Puts the whole file there, durably, or leaves what was there.
    fn write(&self, name: &str, bytes: Bytes) -> Result<()>;

    /// Like [`write`](Self::write), but leaves a file that is there as it is. Of two that race, only one writes.
    /// Reading the file tells which.
    fn create(&self, name: &str, bytes: Bytes) -> Result<()>;

    /// Removing what is not there succeeds.
    fn remove(&self, name: &str) -> Result<()>;

    /// Whether the store has directories, and this one is not there.
    fn lacks_dir(&self, _dir: &str) -> Result<bool> {
        Ok(false)
    }

    /// Whether its listings may be minutes old.
    fn may_cache_listings(&self) -> bool {
        false
    }

    /// Whether zeros have stood in for a part of this file that could not be read.
    fn had_read_errors(&self, _name: &str) -> bool {
        false
    }

    /// Moves a file without reading it, where the store can. False if the file is still where it was.
    fn try_rename(&self, _from: &str, _to: &str) -> bool {
        false
    }
}

pub fn temp_name() -> Result<String> {
    Ok(format!("{TEMP_DIR}/{}{TEMP_SUFFIX}", hex::encode(random_bytes::<16>()?)))
}

/// The directories that lead to `name`, outermost first.
pub fn parents(name: &str) -> impl Iterator<Item = &str> {
    name.match_indices('/').map(|(end, _)| &name[..end])
}
