//! What this host keeps about repositories: their indexes, and which ones are encrypted.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::format::Id;
use crate::fs::system;
use crate::index::{self, Index};
use crate::store::Location;

const INDEX_FILE: &str = "index.sqlite";

fn short_hash(bytes: &[u8]) -> String {
    hex::encode(Id::of(bytes).prefix())
}

pub fn make_private_dir(dir: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)
}

/// A copy of a repository has its id but not its future, so the location counts too.
pub fn dir_for(cache_dir: &Path, id: &Id, location: &Location) -> PathBuf {
    cache_dir.join(format!("{}-{}", id.short(), short_hash(&[&id.0, location.identity().as_bytes()].concat())))
}

fn encrypted_mark(cache_dir: &Path, location: &Location) -> PathBuf {
    cache_dir.join(format!("encrypted-{}", short_hash(location.identity().as_bytes())))
}

/// The file that says so, if this location was encrypted when last seen.
pub fn known_encrypted(cache_dir: &Path, location: &Location) -> Option<PathBuf> {
    Some(encrypted_mark(cache_dir, location)).filter(|mark| mark.exists())
}

/// Best effort: the cache may not be writable.
pub fn remember_encryption(cache_dir: &Path, location: &Location, encrypted: bool) {
    let mark = encrypted_mark(cache_dir, location);
    let _ =
        if encrypted { make_private_dir(cache_dir).and_then(|()| fs::write(mark, "")) } else { fs::remove_file(mark) };
}

pub fn open_index(dir: &Path) -> Result<Index> {
    make_private_dir(dir)?;
    let path = dir.join(INDEX_FILE);
    Index::open(&path).or_else(|error| {
        if !index::is_corrupt(&error) {
            return Err(error);
        }
        Index::delete(&path);
        Index::open(&path)
    })
}

/// An index that lasts as long as its directory, in the first place that has room.
pub fn temporary_index(preferred: Option<&Path>) -> Result<(Index, TempDir)> {
    let prefix = format!("cdcbak-index-{}-", short_hash(&system::process_space()));
    let open_in = |parent: PathBuf| -> Result<(Index, TempDir)> {
        // Killed runs leave theirs behind.
        for entry in fs::read_dir(&parent)?.flatten() {
            let name = entry.file_name();
            let owner = name.to_str().and_then(|name| name.strip_prefix(&prefix)?.split_once('-'));
            if owner.is_some_and(|(token, _)| !system::is_running(token)) {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        anyhow::ensure!(system::free_bytes(&parent)? > 16 << 20, "the disk is full");
        let name = format!("{prefix}{}-", system::process_token());
        let dir =
            tempfile::Builder::new().prefix(&name).permissions(PermissionsExt::from_mode(0o700)).tempdir_in(parent)?;
        Ok((Index::open(&dir.path().join(INDEX_FILE))?, dir))
    };
    let mut places = preferred.map(Path::to_owned).into_iter().chain(system::temp_dirs());
    places
        .find_map(|parent| open_in(parent).ok())
        .context("there is no room for an index; point XDG_CACHE_HOME or TMPDIR at a writable directory")
}
