//! A store in a directory.

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, ensure};
use bytes::Bytes;
use parking_lot::Mutex;
use rustix::io::Errno;

use super::interface::{Listed, PROBE_PREFIX, Store, parents, temp_name};
use crate::error::{Obstacle, explain};
use crate::format::escaped;
use crate::fs::mounts;
use crate::units::Size;

const PAGE_BYTES: usize = 4096;

pub struct Local {
    root: PathBuf,
    /// The files of which some part could not be read.
    with_read_errors: Mutex<HashSet<String>>,
}

impl Local {
    pub fn new(root: PathBuf) -> Local {
        Local { root, with_read_errors: Mutex::default() }
    }

    /// Never makes the root, which may be a disk that has gone.
    fn make_parents(&self, name: &str) -> io::Result<()> {
        for dir in parents(name).map(|dir| self.root.join(dir)) {
            match DirBuilder::new().mode(0o700).create(&dir) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => made.and_then(|()| sync_parent(&dir))?,
            }
        }
        Ok(())
    }

    fn create_or_empty(&self, name: &str) -> io::Result<File> {
        self.make_parents(name)?;
        File::options().write(true).create(true).truncate(true).mode(0o600).open(self.root.join(name))
    }

    fn write_durably(&self, name: &str, temp: &str, bytes: &[u8]) -> io::Result<()> {
        if name.contains(PROBE_PREFIX) {
            return self.create_or_empty(name).map(drop);
        }
        // An empty file cannot be torn, and must be writable on a full disk.
        if bytes.is_empty() {
            self.create_or_empty(name)?.sync_all()?;
        } else {
            fill(self.create_or_empty(temp)?, bytes)?;
            self.make_parents(name)?;
            fs::rename(self.root.join(temp), self.root.join(name))?;
        }
        sync_parent(&self.root.join(name))
    }

    /// A hard link makes the whole file appear at once, and never replaces. Without links, a crash may tear the file.
    fn write_if_absent(&self, name: &str, temp: &str, bytes: &[u8]) -> io::Result<()> {
        let path = self.root.join(name);
        fill(self.create_or_empty(temp)?, bytes)?;
        if fs::hard_link(self.root.join(temp), &path).is_err() {
            match File::options().write(true).create_new(true).mode(0o600).open(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                created => fill(created?, bytes)?,
            }
        }
        sync_parent(&path)
    }

    fn read_range(&self, name: &str, range: Range<usize>) -> io::Result<Vec<u8>> {
        let mut file = File::open(self.root.join(name))?;
        let len = range.end.min(file.metadata()?.len() as usize).saturating_sub(range.start);
        let mut bytes = Vec::with_capacity(len);
        file.seek(SeekFrom::Start(range.start as u64))?;
        match (&file).take(len as u64).read_to_end(&mut bytes) {
            Ok(_) => Ok(bytes),
            Err(error) if is_device_error(&error) => {
                self.with_read_errors.lock().insert(name.into());
                read_around_bad_pages(&file, range.start, len).ok_or(error)
            }
            Err(error) => Err(error),
        }
    }
}

fn fill(mut file: File, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    file.sync_all()
}

fn sync_parent(path: &Path) -> io::Result<()> {
    match File::open(path.parent().unwrap_or(path))?.sync_all() {
        // Some network file systems cannot sync a directory, and need not.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        result => result,
    }
}

fn is_device_error(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

/// Bad sectors read as zeros, which checksums then find and parity mends. `None` if several pages were asked for
/// and none could be read, since that is more likely a dead disk.
fn read_around_bad_pages(file: &File, start: usize, len: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; len];
    let mut has_read_any = false;
    let mut done = 0;
    while done < len {
        let page_end = len.min((start + done + 1).next_multiple_of(PAGE_BYTES) - start);
        has_read_any |= file.read_exact_at(&mut bytes[done..page_end], (start + done) as u64).is_ok();
        done = page_end;
    }
    if has_read_any || len <= 2 * PAGE_BYTES { Some(bytes) } else { None }
}

/// A disk that fails or has gone is out of reach, as a server would be.
fn obstacle_of(error: &io::Error) -> Option<Obstacle> {
    if is_device_error(error) || error.kind() == ErrorKind::NotFound {
        return Some(Obstacle::Unreachable);
    }
    Obstacle::of(error)
}

fn failed(error: io::Error, verb: &str, path: &Path) -> Error {
    let obstacle = obstacle_of(&error);
    let path = escaped(path);
    explain(error, obstacle, &path, format!("cannot {verb} {path}"))
}

fn failed_to_write(error: io::Error, path: &Path, len: usize) -> Error {
    if obstacle_of(&error) != Some(Obstacle::DiskFull) {
        return failed(error, "write", path);
    }
    let path = escaped(path);
    let message = format!(
        "the disk is full: {path} needs {}. \
         Nothing saved earlier is lost; free some space, or forget snapshots and prune",
        Size(len as u64)
    );
    explain(error, Some(Obstacle::DiskFull), &path, message)
}

impl Store for Local {
    fn prepare(&self, dirs: &[&str]) -> Result<()> {
        let cannot_create = |error| failed(error, "create", &self.root);
        DirBuilder::new().recursive(true).mode(0o700).create(&self.root).map_err(cannot_create)?;
        for entry in fs::read_dir(&self.root).map_err(cannot_create)? {
            let name = entry.map_err(cannot_create)?.file_name();
            let is_harmless = name == "lost+found" || dirs.iter().any(|dir| name == *dir);
            ensure!(
                is_harmless,
                "{} is not empty: it holds {}. Choose a new directory",
                escaped(&self.root),
                escaped(name)
            );
        }
        for dir in self.root.ancestors() {
            // An outer directory may be closed to us, and then we did not make it.
            let _ = sync_parent(dir);
        }
        for dir in dirs {
            self.make_parents(&format!("{dir}/")).map_err(cannot_create)?;
        }
        Ok(())
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        let dir = self.root.join(dir);
        let mut files = Vec::new();
        for entry in walkdir::WalkDir::new(&dir).min_depth(1).max_depth(2).follow_links(true) {
            let (metadata, entry) = match entry.and_then(|entry| Ok((entry.metadata()?, entry))) {
                Ok(found) => found,
                Err(error) if error.io_error().is_some_and(|error| error.kind() == ErrorKind::NotFound) => continue,
                Err(error) => {
                    // Turning it into an I/O error hides its number.
                    let obstacle = error.io_error().and_then(obstacle_of);
                    let dir = escaped(&dir);
                    return Err(explain(io::Error::from(error), obstacle, &dir, format!("cannot list {dir}")));
                }
            };
            if metadata.is_file()
                && let Some(name) = entry.path().strip_prefix(&dir)?.to_str()
            {
                files.push(Listed { name: name.into(), size: metadata.len(), modified: metadata.mtime() });
            }
        }
        Ok(files)
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        let path = self.root.join(name);
        match self.read_range(name, range) {
            Ok(bytes) => Ok(Some(bytes.into())),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            Err(error) => Err(failed(error, "read", &path)),
        }
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        let temp = temp_name()?;
        let written = match self.write_durably(name, &temp, &bytes) {
            // A prune that ran while this process slept has cleared its unfinished file.
            Err(error) if error.kind() == ErrorKind::NotFound => self.write_durably(name, &temp, &bytes),
            written => written,
        };
        written.map_err(|error| {
            let _ = fs::remove_file(self.root.join(&temp));
            failed_to_write(error, &self.root.join(name), bytes.len())
        })
    }

    fn create(&self, name: &str, bytes: Bytes) -> Result<()> {
        let temp = temp_name()?;
        let written = self.write_if_absent(name, &temp, &bytes);
        let _ = fs::remove_file(self.root.join(&temp));
        written.map_err(|error| failed_to_write(error, &self.root.join(name), bytes.len()))
    }

    fn remove(&self, name: &str) -> Result<()> {
        let path = self.root.join(name);
        let make_durable = |()| if name.contains(PROBE_PREFIX) { Ok(()) } else { sync_parent(&path) };
        match fs::remove_file(&path).and_then(make_durable) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(failed(error, "remove", &path)),
            _ => Ok(()),
        }
    }

    fn lacks_dir(&self, dir: &str) -> Result<bool> {
        Ok(!self.root.join(dir).is_dir())
    }

    fn may_cache_listings(&self) -> bool {
        mounts::may_cache_listings(&self.root)
    }

    fn had_read_errors(&self, name: &str) -> bool {
        self.with_read_errors.lock().contains(name)
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        let old = self.root.join(from);
        let new = self.root.join(to);
        let renamed = self.make_parents(to).and_then(|()| fs::rename(&old, &new)).is_ok();
        // If these fail, a crash may undo the move, which loses nothing.
        let _ = sync_parent(&new);
        let _ = sync_parent(&old);
        renamed
    }
}
