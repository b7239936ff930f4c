//! What every kind of store offers.

use std::ops::Range;

use anyhow::Result;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::error::StoreResult;
use crate::format::random_bytes;

/// Where unfinished files wait, under names that end in [`TEMP_SUFFIX`].
pub const TEMP_DIR: &str = "tmp";
pub const TEMP_SUFFIX: &str = ".cdcbak-tmp";
/// Starts the name of a probe: an empty file that sorts after all others, and need not outlast a crash.
pub const PROBE_PREFIX: &str = "~probe-";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    /// Relative to the listed directory.
    pub name: String,
    pub size: u64,
    /// Seconds since 1970, by the store's own clock.
    pub modified: i64,
}

/// Where stores differ in what they can be relied on for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Capabilities {
    /// It takes what a snapshot adds, and refuses to remove or replace anything but locks.
    pub is_append_only: bool,
    /// Its listings may be minutes old.
    pub may_cache_listings: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Created {
    Now,
    /// A file of that name was there, and is as it was. An earlier try of the same request may have written it.
    Before,
}

/// A file that is written piece by piece, and gets its name last. Dropping it removes what was written.
pub trait Draft: Send {
    /// At the end of the file, or over bytes that it has.
    fn write_at(&mut self, offset: usize, bytes: &[u8]) -> StoreResult<()>;

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> StoreResult<()>;

    /// Puts the whole file there, as [`Store::write`] does.
    fn finish(self: Box<Self>, name: &str) -> StoreResult<()>;
}

pub trait Store: Send + Sync {
    /// A store may have to ask its server.
    fn capabilities(&self) -> StoreResult<Capabilities>;

    /// Makes the root and these directories in it, where the store has directories.
    fn prepare(&self, dirs: &[&str]) -> StoreResult<()>;

    /// Hands over each file in `dir` and in its subdirectories once, as it is found. A missing directory is empty.
    /// The listing is whole only if this succeeds.
    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()>;

    /// Like [`list`](Self::list), but sooner where the store can list parts side by side. With a server that lists in an
    /// odd order, it may lack files and yet show a probe. So no removal may rest on it.
    fn list_in_haste(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        self.list(dir, found)
    }

    /// The part of `range` that the file has, or `None` if the store says that there is no such file.
    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>>;

    /// Puts the whole file there, durably, or leaves what was there.
    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()>;

    /// Like [`write`](Self::write), but leaves a file that is there as it is. Of two that race, only one writes,
    /// unless the server has no means to decide that.
    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created>;

    /// For a name that can only ever hold these bytes, so that writing and creating come to the same. A store whose
    /// server can be set to forbid overwriting must create. The others do what is cheaper.
    fn add(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.write(name, bytes)?;
        Ok(Created::Now)
    }

    /// Starts a file that is to end up in or below `dir`. `None` if the store takes only whole files.
    fn draft(&self, _dir: &str) -> StoreResult<Option<Box<dyn Draft>>> {
        Ok(None)
    }

    /// Removing what is not there succeeds.
    fn remove(&self, name: &str) -> StoreResult<()>;

    /// Whether the store has directories, and this one is not there.
    fn lacks_dir(&self, _dir: &str) -> StoreResult<bool> {
        Ok(false)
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

/// A file's directory, which is empty for the root, and its name in that directory.
pub fn split_name(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}
