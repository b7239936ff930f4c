//! A store in memory that can fail, sleep or lie at its Nth operation.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::store::{Capabilities, Created, Listed, PROBE_PREFIX, Store, StoreResult, TEMP_DIR, TEMP_SUFFIX};

/// Each file's bytes and time, and the store's clock.
#[derive(Clone, Default)]
pub struct Disk {
    pub files: BTreeMap<String, (Bytes, i64)>,
    pub now: i64,
    /// It stands for a mount whose listings may be old.
    pub may_cache_listings: bool,
}

impl Disk {
    fn list(&self, dir: &str) -> Vec<Listed> {
        let listed = |(name, (bytes, modified)): (&String, &(Bytes, i64))| {
            let name = name.strip_prefix(dir)?.strip_prefix('/')?.into();
            Some(Listed { name, size: bytes.len() as u64, modified: *modified })
        };
        self.files.iter().filter_map(listed).collect()
    }

    /// A pack's buffer has room for a full one, so only a copy is kept.
    fn put(&mut self, name: &str, bytes: &[u8]) {
        self.files.insert(name.into(), (Bytes::copy_from_slice(bytes), self.now));
    }

    /// The full names of the files in a directory.
    pub fn names_in(&self, dir: &str) -> Vec<String> {
        self.list(dir).iter().map(|file| format!("{dir}/{}", file.name)).collect()
    }
}

#[derive(Clone)]
pub enum Fault {
    None,
    /// The operation fails, and a write leaves a torn temporary file.
    Fail,
    /// A write or a removal takes effect, and reports failure. Only those are counted.
    FailAfterLanding,
    /// The process dies in the middle of a write or a removal. Only those are counted, since dying at a read leaves
    /// the store as dying at the next of them does.
    Die,
    /// The process sleeps while this happens.
    Pause(Arc<dyn Fn() + Send + Sync>),
    /// Only the operations that can be answered with this lie are counted.
    Lie(Lie),
    /// Every operation on a name that starts like this gets the lie, if it can.
    AlwaysLie(Lie, &'static str),
}

#[derive(Clone)]
pub enum Lie {
    /// A listing as it was on this earlier disk.
    Stale(Arc<Disk>),
    /// A listing without its second half.
    Cut,
    Empty,
    /// A read of a file that is there finds none.
    NotFound,
    /// A read gives zeros, as the local store does for pages that give an I/O error.
    IoError,
}

impl Lie {
    fn fits(&self, request: Request) -> bool {
        match self {
            Lie::Stale(_) | Lie::Cut | Lie::Empty => request == Request::List,
            Lie::NotFound | Lie::IoError => request == Request::Read,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Request {
    List,
    Read,
    Change,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}, on cue")]
pub struct OnCue(&'static str);

/// If what happened in a pause does not change the answer to the next request, then a pause after that request would
/// have had the very same outcome. The same goes for a probe, which others at most remove. That stops its owner, and
/// the pauses between its listings cover it.
#[derive(Default)]
struct SincePause {
    /// The files that changed in the pause, until a request meets one.
    changed: Option<Vec<String>>,
    steps_alike: usize,
}

impl SincePause {
    fn note(&mut self, request: Request, name: &str) {
        let Some(changed) = &self.changed else { return };
        let is_alike = match request {
            Request::Read | Request::List => !changed.iter().any(|changed| changed.starts_with(name)),
            Request::Change => name.contains(PROBE_PREFIX),
        };
        if is_alike {
            self.steps_alike += 1;
        } else {
            self.changed = None;
        }
    }
}

pub struct MemoryStore {
    disk: Arc<Mutex<Disk>>,
    fault: Fault,
    at: usize,
    operations: Mutex<usize>,
    with_read_errors: Mutex<HashSet<String>>,
    since_pause: Mutex<SincePause>,
    /// Each write and removal so far, as `+name` or `-name`.
    pub changes: Mutex<Vec<String>>,
}

impl MemoryStore {
    pub fn new(disk: &Arc<Mutex<Disk>>, fault: Fault, at: usize) -> Arc<MemoryStore> {
        let (operations, with_read_errors, since_pause, changes) = Default::default();
        Arc::new(MemoryStore { disk: disk.clone(), fault, at, operations, with_read_errors, since_pause, changes })
    }

    pub fn has_struck(&self) -> bool {
        *self.operations.lock() > self.at
    }

    /// How many of the steps after this one need no pause of their own.
    pub fn steps_alike(&self) -> usize {
        self.since_pause.lock().steps_alike
    }

    fn pause(&self, meanwhile: &dyn Fn()) {
        let before = self.disk.lock().files.clone();
        meanwhile();
        let after = &self.disk.lock().files;
        let changed = before.keys().chain(after.keys()).filter(|name| before.get(*name) != after.get(*name));
        self.since_pause.lock().changed = Some(changed.cloned().collect());
    }

    /// `operation` is told which lie to tell, if any.
    fn run<T>(
        &self,
        (request, name): (Request, &str),
        operation: impl FnOnce(&mut Disk, Option<&Lie>) -> T,
        torn: impl FnOnce(&mut Disk),
    ) -> Result<T> {
        let mut operations = self.operations.lock();
        if matches!(self.fault, Fault::Die) && *operations > self.at {
            bail!(OnCue("the process is dead"));
        }
        let counts = match &self.fault {
            Fault::Lie(lie) => lie.fits(request),
            Fault::AlwaysLie(lie, start) => lie.fits(request) && name.starts_with(start),
            Fault::FailAfterLanding | Fault::Die => request == Request::Change,
            Fault::None | Fault::Fail | Fault::Pause(_) => true,
        };
        if !counts {
            return Ok(operation(&mut self.disk.lock(), None));
        }
        let number = *operations;
        *operations += 1;
        match &self.fault {
            Fault::Pause(meanwhile) if number == self.at => self.pause(&**meanwhile),
            Fault::Fail | Fault::Die if number == self.at => {
                torn(&mut self.disk.lock());
                bail!(OnCue("the store failed"));
            }
            Fault::FailAfterLanding if number == self.at => {
                operation(&mut self.disk.lock(), None);
                bail!(OnCue("the store failed"));
            }
            Fault::Lie(lie) if number == self.at => return Ok(operation(&mut self.disk.lock(), Some(lie))),
            Fault::AlwaysLie(lie, _) => return Ok(operation(&mut self.disk.lock(), Some(lie))),
            _ => {}
        }
        self.since_pause.lock().note(request, name);
        Ok(operation(&mut self.disk.lock(), None))
    }

    fn put(&self, name: &str, bytes: &[u8], may_replace: bool) -> Result<()> {
        let put = |disk: &mut Disk, _: Option<&Lie>| {
            if may_replace || !disk.files.contains_key(name) {
                self.changes.lock().push(format!("+{name}"));
                disk.put(name, bytes);
            }
        };
        let tear = |disk: &mut Disk| disk.put(&format!("{TEMP_DIR}/torn{TEMP_SUFFIX}"), &bytes[..bytes.len() / 2]);
        self.run((Request::Change, name), put, tear)
    }
}

impl Store for MemoryStore {
    fn prepare(&self, _: &[&str]) -> StoreResult<()> {
        Ok(())
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        let list = |disk: &mut Disk, lie: Option<&Lie>| {
            let mut files = disk.list(dir);
            match lie {
                Some(Lie::Stale(earlier)) => return earlier.list(dir),
                Some(Lie::Cut) => files.truncate(files.len() / 2),
                Some(_) => files.clear(),
                None => {}
            }
            files
        };
        self.run((Request::List, dir), list, |_| {})?.into_iter().for_each(found);
        Ok(())
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        let read = |disk: &mut Disk, lie: Option<&Lie>| {
            let (bytes, _) = disk.files.get(name)?;
            let part = bytes.slice(range.start.min(bytes.len())..range.end.min(bytes.len()));
            match lie {
                Some(Lie::IoError) => {
                    self.with_read_errors.lock().insert(name.into());
                    Some(vec![0; part.len()].into())
                }
                Some(_) => None,
                None => Some(part),
            }
        };
        Ok(self.run((Request::Read, name), read, |_| {})?)
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        Ok(self.put(name, &bytes, true)?)
    }

    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        let was_there = self.disk.lock().files.contains_key(name);
        self.put(name, &bytes, false)?;
        Ok(if was_there { Created::Before } else { Created::Now })
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        let remove = |disk: &mut Disk, _: Option<&Lie>| {
            self.changes.lock().push(format!("-{name}"));
            disk.files.remove(name);
        };
        Ok(self.run((Request::Change, name), remove, |_| {})?)
    }

    fn capabilities(&self) -> StoreResult<Capabilities> {
        Ok(Capabilities { may_cache_listings: self.disk.lock().may_cache_listings, ..Capabilities::default() })
    }

    fn had_read_errors(&self, name: &str) -> bool {
        self.with_read_errors.lock().contains(name)
    }
}
