//! Where on this host a repository's index lies: in the cache directory, or else in a temporary one.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::error::Obstacle;
use crate::format::{Id, escaped};
use crate::fs::system;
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
            match open_or_replace(&cache_dir.join(dir_name(storage))) {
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

    /// The repository's own directory in the cache, unless this index is temporary.
    pub fn lasting_dir(&self) -> Option<&Path> {
        if self.temporary_dir.is_some() { None } else { self.index.path().parent() }
    }
}

/// A copy of a repository has its id but not its future, so the location counts too.
fn dir_name(storage: &Storage) -> String {
    let id = storage.repository_id;
    let id_and_location = [&id.0, storage.files.location.identity().as_bytes()].concat();
    format!("{}-{}", id.short(), Id::of(&id_and_location).hex_prefix())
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

/// The directory's name holds its process, so that a later run can tell whether it is still in use.
fn temporary_in(parent: &Path, sketches: Sketches) -> Result<LocalIndex> {
    let prefix = format!("cdcbak-index-{}-", Id::of(&system::process_space()).hex_prefix());
    remove_leftovers(parent, &prefix)?;
    ensure!(system::free_bytes(parent)? > MIN_FREE_BYTES, "the disk is full");
    let own_prefix = format!("{prefix}{}-", system::process_token());
    let dir =
        tempfile::Builder::new().prefix(&own_prefix).permissions(Permissions::from_mode(0o700)).tempdir_in(parent)?;
    let index = Index::open(&dir.path().join(INDEX_FILE), sketches)?;
    Ok(LocalIndex { index, temporary_dir: Some(dir) })
}

/// Killed runs leave their temporary indexes behind.
fn remove_leftovers(parent: &Path, prefix: &str) -> Result<()> {
    for entry in fs::read_dir(parent)?.flatten() {
        if system::is_left_by_ended_process(&entry.file_name(), prefix) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    Ok(())
}
