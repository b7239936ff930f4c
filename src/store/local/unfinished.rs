//! A file that is being written. It gets its own name only once it is whole and on the disk.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use rustix::fs::{AtFlags, Mode, OFlags, RenameFlags, linkat, openat, renameat, renameat_with, unlinkat};
use rustix::io::Errno;

use super::errors::failed_to_write;
use super::root::{Links, Root, sync_dir};
use crate::fs::system;
use crate::store::error::{StoreError, StoreResult};
use crate::store::interface::{Created, TEMP_DIR, split_name, temp_name};

/// A name in an open directory.
struct Place {
    dir: File,
    name: String,
}

impl Place {
    fn of(root: &Root, name: &str) -> io::Result<Place> {
        let (dir, leaf) = split_name(name);
        Ok(Place { dir: root.open_or_make_dir(dir)?, name: leaf.into() })
    }
}

/// Dropping it removes what was written.
pub struct Unfinished {
    pub(super) file: File,
    temp: Place,
    target: Place,
    /// Where no link has to be guarded against, the file is renamed by its path, which a trace or an audit log shows.
    temp_path: Option<PathBuf>,
    /// The target's path and final size.
    path: PathBuf,
    pub(super) len: u64,
}

impl Unfinished {
    /// Some network mounts refuse a file that is opened for reading too, so `access` asks for that only if need be.
    pub(super) fn start(root: &Root, name: &str, len: u64, access: OFlags) -> StoreResult<Unfinished> {
        let path = root.path.join(name);
        let failed = |error| failed_to_write(error, &path, len);
        let target = Place::of(root, name).map_err(failed)?;
        let temp_dir = root.open_or_make_dir(TEMP_DIR).map_err(failed)?;
        let temp = Place { dir: temp_dir, name: split_name(&temp_name()?).1.into() };
        let file = root.create_in(&temp.dir, &temp.name, &target.dir, access).map_err(failed)?;
        let is_own = file.metadata().map_err(failed)?.uid() == system::uid_and_gid().0;
        let temp_path = (root.links == Links::Follow && is_own).then(|| root.path.join(TEMP_DIR).join(&temp.name));
        Ok(Unfinished { file, temp, target, temp_path, path, len })
    }

    /// For a file whose name was not known at its start.
    pub(super) fn aim_at(&mut self, root: &Root, name: &str) -> StoreResult<()> {
        self.path = root.path.join(name);
        self.target = Place::of(root, name).map_err(|error| self.failed(error))?;
        Ok(())
    }

    /// Gives the file its final size at once, so that whoever adds up the store's files counts all of it.
    pub fn reserve(&self) -> StoreResult<()> {
        self.file.set_len(self.len).map_err(|error| self.failed(error))
    }

    pub fn append(&mut self, bytes: &[u8]) -> StoreResult<()> {
        self.file.write_all(bytes).map_err(|error| self.failed(error))
    }

    /// Finishes it, in place of any file of its name.
    pub fn replace(&self) -> StoreResult<()> {
        let Unfinished { temp, target, .. } = self;
        self.finish(|| match &self.temp_path {
            Some(temp_path) => std::fs::rename(temp_path, &self.path),
            None => Ok(renameat(&temp.dir, &temp.name, &target.dir, &target.name)?),
        })
    }

    /// Finishes it, unless there is a file of its name.
    pub fn create(self) -> StoreResult<Created> {
        self.finish(|| match self.name_unless_taken() {
            Ok(()) => Ok(Created::Now),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(Created::Before),
            Err(error) => Err(error),
        })
    }

    fn finish<T>(&self, give_name: impl FnOnce() -> io::Result<T>) -> StoreResult<T> {
        let failed = |error| self.failed(error);
        self.file.sync_all().map_err(failed)?;
        let named = give_name().map_err(failed)?;
        sync_dir(&self.target.dir).map_err(failed)?;
        Ok(named)
    }

    /// File systems differ in which of three ways they offer. With the last, a crash may leave the file empty.
    fn name_unless_taken(&self) -> io::Result<()> {
        let Unfinished { temp, target, .. } = self;
        let is_decided = |result: &Result<(), Errno>| matches!(result, Ok(()) | Err(Errno::EXIST | Errno::NOENT));
        let renamed = renameat_with(&temp.dir, &temp.name, &target.dir, &target.name, RenameFlags::NOREPLACE);
        if is_decided(&renamed) {
            return Ok(renamed?);
        }
        let linked = linkat(&temp.dir, &temp.name, &target.dir, &target.name, AtFlags::empty());
        if is_decided(&linked) {
            return Ok(linked?);
        }
        let claim = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        drop(openat(&target.dir, &target.name, claim, Mode::RUSR | Mode::WUSR)?);
        Ok(renameat(&temp.dir, &temp.name, &target.dir, &target.name)?)
    }

    pub(super) fn failed(&self, error: io::Error) -> StoreError {
        failed_to_write(error, &self.path, self.len)
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        let _ = unlinkat(&self.temp.dir, &self.temp.name, AtFlags::empty());
    }
}
