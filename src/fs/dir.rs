//! Directories reached one name at a time. No path is too long for that, no symlink is followed, and
//! only a few are open at once.

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lru::LruCache;
use rustix::fs::{CWD, Mode, OFlags, openat};

use crate::format::RawPath;

const OPEN_DIRS: NonZeroUsize = NonZeroUsize::new(16).unwrap();
const HANDLE_FLAGS: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

struct Node {
    key: u64,
    parent: Option<Dir>,
    name: RawPath,
}

/// A way to a directory, cheap to clone and holding nothing open.
#[derive(Clone)]
pub struct Dir(Arc<Node>);

impl Dir {
    /// A directory that the user named. Symlinks in its path are followed.
    pub fn root(path: RawPath) -> Dir {
        Dir::new(None, path)
    }

    pub fn child(&self, name: RawPath) -> Dir {
        Dir::new(Some(self.clone()), name)
    }

    fn new(parent: Option<Dir>, name: RawPath) -> Dir {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(0);
        Dir(Arc::new(Node { key: NEXT_KEY.fetch_add(1, Ordering::Relaxed), parent, name }))
    }

    fn ancestors(&self) -> impl Iterator<Item = &Dir> {
        std::iter::successors(Some(self), |dir| dir.0.parent.as_ref())
    }

    /// For messages.
    pub fn path_of(&self, name: &RawPath) -> RawPath {
        let names: Vec<_> = self.ancestors().map(|dir| &dir.0.name).collect();
        names.into_iter().rev().chain([name]).fold(RawPath::default(), |path, name| path.join(name))
    }
}

/// One thread's most recently used directory handles.
pub struct DirCache(LruCache<u64, Arc<File>>);

impl Default for DirCache {
    fn default() -> DirCache {
        DirCache(LruCache::new(OPEN_DIRS))
    }
}

impl DirCache {
    /// For a directory whose entries are being saved. If it has gone, they may only have moved, so
    /// the error does not say "not found", which would pass for a deleted file.
    pub fn open_source(&mut self, dir: &Dir) -> io::Result<Arc<File>> {
        self.open(dir).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => io::Error::other("its directory was moved or deleted meanwhile"),
            _ => error,
        })
    }

    /// A handle for `*at` calls. It needs no permission to read the directory.
    pub fn open(&mut self, dir: &Dir) -> io::Result<Arc<File>> {
        if let Some(handle) = self.0.get(&dir.0.key) {
            return Ok(handle.clone());
        }
        // The way down starts at the nearest directory that is open, or else at the root.
        let closed: Vec<_> = dir.ancestors().take_while(|dir| !self.0.contains(&dir.0.key)).collect();
        let mut handle = dir.ancestors().nth(closed.len()).and_then(|open| self.0.get(&open.0.key)).cloned();
        for step in closed.into_iter().rev() {
            let opened = Arc::new(match &handle {
                Some(parent) => open_child(parent, &step.0.name)?,
                None => openat(CWD, step.0.name.as_path(), HANDLE_FLAGS, Mode::empty())?.into(),
            });
            self.0.put(step.0.key, opened.clone());
            handle = Some(opened);
        }
        handle.ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// A handle for `*at` calls on a directory in an open one.
pub(super) fn open_child(parent: &File, name: &RawPath) -> io::Result<File> {
    Ok(openat(parent, name.as_path(), HANDLE_FLAGS | OFlags::NOFOLLOW, Mode::empty())?.into())
}

/// A short path to `name` in an open directory, for the calls that have no `*at` form.
pub(super) fn path_through(dir: &File, name: &RawPath) -> RawPath {
    RawPath::of(format!("/proc/self/fd/{}", dir.as_raw_fd())).join(name)
}
