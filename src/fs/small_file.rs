//! Writing a small file of cdcbak's own, so that it is there whole or not at all.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use super::durable::sync_file;
use crate::format::escaped;

pub const PRIVATE: u32 = 0o600;
pub const PUBLIC: u32 = 0o644;

/// Fails if anything has that name.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    write(path, bytes, mode, |file| Ok(file.persist_noclobber(path)?))
}

pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    write(path, bytes, mode, |file| Ok(file.persist(path)?))
}

fn write(path: &Path, bytes: &[u8], mode: u32, name: impl FnOnce(NamedTempFile) -> io::Result<File>) -> Result<()> {
    let write = || {
        let path = std::path::absolute(path)?;
        let dir = path.parent().unwrap_or(&path);
        let mut file = tempfile::Builder::new().prefix(".cdcbak-").tempfile_in(dir)?;
        file.write_all(bytes)?;
        file.as_file().set_permissions(Permissions::from_mode(mode))?;
        sync_file(file.as_file())?;
        name(file)?;
        sync_file(&File::open(dir)?)
    };
    write().with_context(|| format!("cannot write {}", escaped(path)))
}
