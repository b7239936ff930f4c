//! A store in a directory.

mod draft;
mod errors;
mod open_file;
mod root;
mod unfinished;

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::{AtFlags, Mode, OFlags, openat, renameat, unlinkat};

use super::error::{StoreError, StoreResult};
use super::interface::{Capabilities, Created, Draft, Listed, PROBE_PREFIX, Store, split_name};
use super::sharing::PRIVATE_DIR_MODE;
use crate::format::escaped;
use crate::fs::mounts;
use draft::LocalDraft;
use errors::{failed, failed_to_write, kind_of};
use open_file::OpenFile;
pub use root::Links;
use root::{Root, link_refused, sync_dir};
pub use unfinished::Unfinished;

pub struct Local {
    root: Arc<Root>,
    /// The files of which some part could not be read.
    with_read_errors: Mutex<HashSet<String>>,
}

impl Local {
    pub fn new(root: PathBuf, links: Links) -> Local {
        Local { root: Root::new(root, links).into(), with_read_errors: Mutex::default() }
    }

    pub fn path(&self) -> &Path {
        &self.root.path
    }

    /// For reading a file piece by piece. `None` if there is no such file.
    pub fn open(&self, name: &str) -> StoreResult<Option<OpenFile>> {
        let path = self.path().join(name);
        match self.root.open_file(name).and_then(|file| OpenFile::new(file, path.clone())) {
            Ok(file) => Ok(Some(file)),
            Err(error) if is_absent(&error) => Ok(None),
            Err(error) => Err(failed(error, "read", &path)),
        }
    }

    /// For writing a file of `len` bytes piece by piece.
    pub fn start(&self, name: &str, len: u64) -> StoreResult<Unfinished> {
        Unfinished::start(&self.root, name, len, OFlags::WRONLY)
    }

    /// Opens a file that is changed in place, and makes it if need be.
    pub fn open_to_update(&self, name: &str) -> StoreResult<File> {
        let (dir, leaf) = split_name(name);
        let open = || {
            let dir = self.root.open_or_make_dir(dir)?;
            self.create_if_absent(&dir, leaf)?;
            open_existing(&dir, leaf, OFlags::RDWR)
        };
        open().map_err(|error| failed(error, "write", &self.path().join(name)))
    }

    /// `None` if the name is taken.
    fn create_if_absent(&self, dir: &File, name: &str) -> io::Result<Option<File>> {
        match self.root.create_in(dir, name, dir, OFlags::WRONLY) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
            created => created.map(Some),
        }
    }

    fn fill(&self, name: &str, bytes: &[u8]) -> StoreResult<Unfinished> {
        let mut file = self.start(name, bytes.len() as u64)?;
        file.append(bytes)?;
        Ok(file)
    }

    /// An empty file is made in place: it cannot be torn, and must be writable on a full disk.
    fn write_empty(&self, name: &str) -> io::Result<()> {
        let (dir, leaf) = split_name(name);
        let dir = self.root.open_or_make_dir(dir)?;
        let file = match self.create_if_absent(&dir, leaf)? {
            Some(new) => new,
            None => open_existing(&dir, leaf, OFlags::WRONLY | OFlags::TRUNC)?,
        };
        if name.contains(PROBE_PREFIX) {
            return Ok(());
        }
        file.sync_all()?;
        sync_dir(&dir)
    }

    fn write_once(&self, name: &str, bytes: &[u8]) -> StoreResult<()> {
        if bytes.is_empty() {
            return self.write_empty(name).map_err(|error| failed_to_write(error, &self.path().join(name), 0));
        }
        self.fill(name, bytes)?.replace()
    }

    fn unlink(&self, name: &str) -> io::Result<()> {
        let (dir, leaf) = split_name(name);
        let dir = self.root.open_dir(dir)?;
        match self.root.links {
            Links::Follow => std::fs::remove_file(self.path().join(name))?,
            Links::Refuse => unlinkat(&dir, leaf, AtFlags::empty())?,
        }
        if name.contains(PROBE_PREFIX) { Ok(()) } else { sync_dir(&dir) }
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let (old_dir, old_name) = split_name(from);
        let (new_dir, new_name) = split_name(to);
        let old_dir = self.root.open_dir(old_dir)?;
        let new_dir = self.root.open_or_make_dir(new_dir)?;
        renameat(&old_dir, old_name, &new_dir, new_name)?;
        // If these fail, a crash may undo the move, which loses nothing.
        let _ = sync_dir(&new_dir);
        let _ = sync_dir(&old_dir);
        Ok(())
    }
}

fn open_existing(dir: &File, name: &str, access: OFlags) -> io::Result<File> {
    let flags = access | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(openat(dir, name, flags, Mode::empty())?.into())
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn failed_to_list(error: walkdir::Error, dir: &Path) -> StoreError {
    // Turning it into an I/O error hides its number.
    let kind = error.io_error().map_or(super::error::ErrorKind::Other, kind_of);
    let dir = escaped(dir);
    StoreError::new(kind, io::Error::from(error)).about(&dir, format!("cannot list {dir}"))
}

impl Store for Local {
    fn capabilities(&self) -> StoreResult<Capabilities> {
        Ok(Capabilities { may_cache_listings: mounts::may_cache_listings(self.path()), ..Capabilities::default() })
    }

    fn prepare(&self, dirs: &[&str]) -> StoreResult<()> {
        let root = self.path();
        let cannot_create = |error| failed(error, "create", root);
        DirBuilder::new().recursive(true).mode(PRIVATE_DIR_MODE).create(root).map_err(cannot_create)?;
        for entry in fs::read_dir(root).map_err(cannot_create)? {
            let name = entry.map_err(cannot_create)?.file_name();
            let is_harmless = name == "lost+found" || dirs.iter().any(|dir| name == *dir);
            if !is_harmless {
                let (root, name) = (escaped(root), escaped(name));
                return Err(StoreError::other(format!("{root} is not empty: it holds {name}. Choose a new directory")));
            }
        }
        for outer in root.ancestors().skip(1) {
            // An outer directory may be closed to us, and then we did not make it.
            let _ = File::open(outer).and_then(|outer| sync_dir(&outer));
        }
        for dir in dirs {
            self.root.open_or_make_dir(dir).map_err(cannot_create)?;
        }
        Ok(())
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        let path = self.path().join(dir);
        match self.root.open_dir(dir) {
            Err(error) if is_absent(&error) => return Ok(()),
            opened => opened.map_err(|error| failed(error, "list", &path))?,
        };
        let follows_links = self.root.links == Links::Follow;
        for entry in walkdir::WalkDir::new(&path).min_depth(1).max_depth(2).follow_links(follows_links) {
            let (metadata, entry) = match entry.and_then(|entry| Ok((entry.metadata()?, entry))) {
                Ok(entry) => entry,
                Err(error) if error.io_error().is_some_and(|error| error.kind() == ErrorKind::NotFound) => continue,
                Err(error) => return Err(failed_to_list(error, &path)),
            };
            let Some(name) = entry.path().strip_prefix(&path).ok().and_then(Path::to_str) else { continue };
            // To leave it out would be to say that its files are gone.
            if metadata.is_symlink() {
                return Err(failed(link_refused(&escaped(name)), "list", &path));
            }
            if metadata.is_file() {
                found(Listed { name: name.into(), size: metadata.len(), modified: metadata.mtime() });
            }
        }
        Ok(())
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        let Some(mut file) = self.open(name)? else { return Ok(None) };
        let bytes = file.read(range);
        if file.had_read_errors {
            self.with_read_errors.lock().insert(name.into());
        }
        Ok(Some(bytes?.into()))
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        match self.write_once(name, &bytes) {
            Err(error) if error.is_transient() => self.write_once(name, &bytes),
            written => written,
        }
    }

    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.fill(name, &bytes)?.create()
    }

    /// On a network mount a file may have to be written in order, and reading it back may fetch it.
    fn draft(&self, dir: &str) -> StoreResult<Option<Box<dyn Draft>>> {
        if mounts::may_be_shared_by_hosts(self.path()) || mounts::may_cache_listings(self.path()) {
            return Ok(None);
        }
        Ok(Some(Box::new(LocalDraft::start(self.root.clone(), dir)?)))
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        match self.unlink(name) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(failed(error, "remove", &self.path().join(name))),
            _ => Ok(()),
        }
    }

    fn lacks_dir(&self, dir: &str) -> StoreResult<bool> {
        match self.root.open_dir(dir) {
            Ok(_) => Ok(false),
            Err(error) if is_absent(&error) => Ok(true),
            Err(error) => Err(failed(error, "list", &self.path().join(dir))),
        }
    }

    fn had_read_errors(&self, name: &str) -> bool {
        self.with_read_errors.lock().contains(name)
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        self.rename(from, to).is_ok()
    }
}
