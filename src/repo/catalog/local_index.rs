//! Where on this host a repository's index lies: in the cache directory, or else in a temporary one.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use tempfile::TempDir;

use super::verified;
use crate::error::Obstacle;
use crate::format::{Id, escaped};
use crate::fs::{mounts, scratch, system};
use crate::index::{self, Index, Sketches};
use crate::repo::storage::Storage;
use crate::warning::Warning;

const INDEX_FILE: &str = "index.sqlite";
const MIN_FREE_BYTES: u64 = 16 << 20;

pub struct LocalIndex {
    pub index: Index,
    /// Removed when dropped. It comes after `index`, so that it is dropped later.
    temporary_dir: Option<TempDir>,
}

impl LocalIndex {
    /// The repository's own index in `cache_dir`. Without that, or if it cannot be opened, a temporary one.
    pub fn lasting_or_temporary(cache_dir: Option<&Path>, storage: &Storage) -> Result<LocalIndex> {
        if let Some(cache_dir) = cache_dir {
            match own_dir(cache_dir, storage).and_then(|dir| open_or_replace(&dir)) {
                Ok(index) => return Ok(LocalIndex { index, temporary_dir: None }),
                Err(error) => {
                    let error = error.context("using a temporary index, which is slower");
                    storage.monitor().on_warning(&Warning::IndexUnusable { error: &error });
                }
            }
        }
        LocalIndex::temporary(None, Sketches::Keep)
    }

    /// An empty index, in the first place that has room.
    pub fn temporary(preferred: Option<&Path>, sketches: Sketches) -> Result<LocalIndex> {
        let places: Vec<PathBuf> = preferred.map(Path::to_owned).into_iter().chain(system::temp_dirs()).collect();
        for parent in &places {
            if let Ok(index) = temporary_in(parent, sketches) {
                return Ok(index);
            }
        }
        let message = "there is no room for an index; point XDG_CACHE_HOME or TMPDIR at a writable directory";
        Err(Obstacle::DiskFull.failure(escaped(&places[0]), message).into())
    }

    /// A temporary index with what the last prune left beside this one. `None` if that cannot be had.
    pub fn verified(&self) -> Option<LocalIndex> {
        let lasting_dir = self.lasting_dir()?;
        let dir = scratch::dir_in(lasting_dir.parent()?, "index", MIN_FREE_BYTES).ok()?;
        let path = dir.path().join(INDEX_FILE);
        verified::take_out(lasting_dir, &path);
        Some(LocalIndex { index: Index::open(&path, Sketches::Skip).ok()?, temporary_dir: Some(dir) })
    }

    /// Leaves a prune's index, which has done its work, beside this one. If that fails, it only costs the next some time.
    pub fn keep_verified(&self, index: &Index) {
        if let Some(dir) = self.lasting_dir() {
            let _ = verified::put_away(index, dir);
        }
    }

    /// The repository's own directory in the cache, unless this index is temporary.
    pub fn lasting_dir(&self) -> Option<&Path> {
        if self.temporary_dir.is_some() { None } else { self.index.path().parent() }
    }
}

/// SQLite's locks do not reach from one host to another, and root's files would be closed to the cache's owner. So
/// where a cache may be shared, the name also says whose index it is.
fn own_dir(cache_dir: &Path, storage: &Storage) -> Result<PathBuf> {
    system::make_dir_for_owner(cache_dir)?;
    let id = storage.repository_id;
    // A copy of a repository has its id but not its future, so the location counts too.
    let id_and_location = [&id.0, storage.files.location.identity().as_bytes()].concat();
    let mut name = format!("{}-{}", id.short(), Id::of(&id_and_location).hex_prefix());
    if mounts::may_be_shared_by_hosts(cache_dir) {
        name += &format!("-host-{}", Id::of(&system::host_identity()).hex_prefix());
    }
    if system::is_root() && cache_dir.metadata()?.uid() != 0 {
        name += "-root";
    }
    Ok(cache_dir.join(name))
}

fn open_or_replace(dir: &Path) -> Result<Index> {
    system::make_private_dir(dir)?;
    let path = dir.join(INDEX_FILE);
    match Index::open(&path, Sketches::Keep) {
        Err(error) if index::is_corrupt(&error) => {
            Index::delete(&path);
            Index::open(&path, Sketches::Keep)
        }
        opened => opened,
    }
}

fn temporary_in(parent: &Path, sketches: Sketches) -> Result<LocalIndex> {
    let dir = scratch::dir_in(parent, "index", MIN_FREE_BYTES)?;
    let index = Index::open(&dir.path().join(INDEX_FILE), sketches)?;
    Ok(LocalIndex { index, temporary_dir: Some(dir) })
}
