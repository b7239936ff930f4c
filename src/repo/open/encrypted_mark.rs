//! Remembering on this host that a location was encrypted. Whoever controls the store could replace the repository
//! with a plain one, and the next backup would then be there for them to read.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::Opened;
use crate::format::{Id, escaped};
use crate::fs::system::make_dir_for_owner;
use crate::store::Location;

fn mark_for(cache_dir: &Path, location: &Location) -> PathBuf {
    cache_dir.join(format!("encrypted-{}", Id::of(location.identity().as_bytes()).hex_prefix()))
}

/// For a repository that is plain now.
pub fn refuse_if_once_encrypted(cache_dir: Option<&Path>, location: &Location) -> Result<()> {
    let Some(cache_dir) = cache_dir else { return Ok(()) };
    let mark = mark_for(cache_dir, location);
    if mark.exists() {
        bail!(
            "{location} used to be encrypted and now is not, so it may have been replaced. If you did that, delete {}",
            escaped(mark)
        );
    }
    Ok(())
}

/// Best effort: the cache may not be writable.
pub fn remember(cache_dir: Option<&Path>, opened: &Opened) {
    let Some(cache_dir) = cache_dir else { return };
    let mark = mark_for(cache_dir, &opened.storage.files.location);
    if opened.key_id.is_none() {
        let _ = fs::remove_file(mark);
    } else if make_dir_for_owner(cache_dir).is_ok() {
        let _ = fs::write(mark, "");
    }
}
