//! Getting what was written onto the disk, and hearing of it if that fails.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;

use rustix::fs::{self as sys, Advice};
use rustix::io::Errno;

use super::read;
use crate::format::RawPath;

/// A network file system may tell only now that a write has failed. Dropping the file would not ask.
pub fn close(file: File) -> io::Result<()> {
    match nix::unistd::close(file) {
        // The file is closed all the same, and the sync that follows still reports a failed write.
        Err(nix::errno::Errno::EINTR) => Ok(()),
        closed => Ok(closed?),
    }
}

pub fn sync_file(file: &File) -> io::Result<()> {
    match sys::fsync(file) {
        // The file system has no such call, and so nothing to tell.
        Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) => Ok(()),
        synced => Ok(synced?),
    }
}

/// Makes the next read of a synced file come from the disk.
pub fn drop_cached_pages(file: &File) {
    let _ = sys::fadvise(file, 0, None, Advice::DontNeed);
}

/// Starts to put a range that was just written on the disk, so that the last sync has less to wait for. Its pages are
/// still dirty, and so stay in the cache.
pub fn start_writing_back(file: &File, range: Range<u64>) {
    if let Some(len) = NonZeroU64::new(range.end - range.start) {
        let _ = sys::fadvise(file, range.start, Some(len), Advice::DontNeed);
    }
}

/// The file systems that are being written to, by their devices.
#[derive(Default)]
pub struct FileSystems(BTreeMap<u64, FileSystem>);

struct FileSystem {
    /// A directory on it, for messages.
    path: RawPath,
    /// `None` if that directory may not be read.
    handle: Option<File>,
}

impl FileSystems {
    pub fn has(&self, device: u64) -> bool {
        self.0.contains_key(&device)
    }

    /// It must come before the first write: a sync reports only what has failed since its handle was opened.
    pub fn add(&mut self, device: u64, dir: &File, path: RawPath) {
        self.0.insert(device, FileSystem { path, handle: read::open(dir, &RawPath::of(".")).ok() });
    }

    /// Waits until all is on the disks. An error comes with a directory of the file system that failed.
    pub fn sync(&self) -> Result<(), (&RawPath, io::Error)> {
        for FileSystem { path, handle } in self.0.values() {
            match handle.as_ref().map(sys::syncfs) {
                Some(Ok(())) => {}
                None | Some(Err(Errno::NOSYS | Errno::PERM)) => sys::sync(),
                Some(Err(error)) => return Err((path, error.into())),
            }
        }
        Ok(())
    }
}
