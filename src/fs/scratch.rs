//! Private temporary directories. The name of each holds its process, so that a later run can remove what a killed
//! one has left.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use super::system;
use crate::error::Obstacle;
use crate::format::{Id, escaped};

/// In the first of the usual places that has room for `bytes`.
pub fn dir_for(purpose: &str, bytes: u64) -> Result<TempDir> {
    let places = system::temp_dirs();
    if let Some(dir) = places.iter().find_map(|parent| dir_in(parent, purpose, bytes).ok()) {
        return Ok(dir);
    }
    let message = format!("there is no room for a temporary {purpose} file; point TMPDIR at a writable directory");
    Err(Obstacle::DiskFull.failure(escaped(&places[0]), message).into())
}

pub fn dir_in(parent: &Path, purpose: &str, bytes: u64) -> Result<TempDir> {
    let prefix = format!("cdcbak-{purpose}-{}-", Id::of(&system::process_space()).hex_prefix());
    remove_leftovers(parent, &prefix)?;
    ensure!(system::free_bytes(parent)? > bytes, "the disk is full");
    let own_prefix = format!("{prefix}{}-", system::process_token());
    Ok(tempfile::Builder::new().prefix(&own_prefix).permissions(Permissions::from_mode(0o700)).tempdir_in(parent)?)
}

fn remove_leftovers(parent: &Path, prefix: &str) -> Result<()> {
    for entry in fs::read_dir(parent)?.flatten() {
        if system::is_left_by_ended_process(&entry.file_name(), prefix) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    Ok(())
}
