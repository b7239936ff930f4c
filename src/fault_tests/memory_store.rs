//! A store in memory that can do anything at its Nth operation.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::store::{Listed, Store, TEMP_DIR, TEMP_SUFFIX};

/// Each file's bytes and time, and the store's clock.
#[derive(Clone, Default)]
pub struct Disk {
    pub files: BTreeMap<String, (Bytes, i64)>,
    pub now: i64,
}

#[derive(Clone)]
pub enum Fault {
    None,
    /// If it `lands`, the operation takes effect although it reports failure. If not, what it had
    /// yet to sync is dropped. If `fatal`, nothing works after it.
    Fail {
        lands: bool,
        fatal: bool,
    },
    /// The process sleeps while this happens.
    Pause(Arc<dyn Fn() + Send + Sync>),
}

#[derive(Debug, thiserror::Error)]
#[error("{0}, on cue")]
pub struct OnCue(&'static str);

pub struct MemoryStore {
    disk: Arc<Mutex<Disk>>,
    fault: Fault,
    at: usize,
    operations: Mutex<usize>,
}

impl MemoryStore {
    pub fn new(disk: &Arc<Mutex<Disk>>, fault: Fault, at: usize) -> Arc<MemoryStore> {
        Arc::new(MemoryStore { disk: disk.clone(), fault, at, operations: Mutex::new(0) })
    }

    pub fn has_struck(&self) -> bool {
        *self.operations.lock() > self.at
    }

    fn run<T>(&self, operation: impl FnOnce(&mut Disk) -> T, torn: impl FnOnce(&mut Disk)) -> Result<T> {
        let mut operations = self.operations.lock();
        *operations += 1;
        match (&self.fault, *operations - 1) {
            (Fault::Pause(meanwhile), number) if number == self.at => meanwhile(),
            (Fault::Fail { lands, .. }, number) if number == self.at => {
                if *lands {
                    drop(operation(&mut self.disk.lock()))
                } else {
                    torn(&mut self.disk.lock())
                }
                bail!(OnCue("the store failed"));
            }
            (Fault::Fail { fatal: true, .. }, number) if number > self.at => bail!(OnCue("the process is dead")),
            _ => {}
        }
        Ok(operation(&mut self.disk.lock()))
    }
}

impl Store for MemoryStore {
    fn prepare(&self, _: &[&str]) -> Result<()> {
        Ok(())
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        let listed = |(name, (bytes, modified)): (&String, &(Bytes, i64))| {
            Some(Listed {
                name: name.strip_prefix(dir)?.strip_prefix('/')?.into(),
                size: bytes.len() as u64,
                modified: *modified,
            })
        };
        self.run(|disk| disk.files.iter().filter_map(listed).collect(), |_| {})
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        let part = |(bytes, _): &(Bytes, i64)| bytes.slice(range.start.min(bytes.len())..range.end.min(bytes.len()));
        self.run(|disk| disk.files.get(name).map(part), |_| {})
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        // A pack's buffer has room for a full one, so only a copy is kept.
        let put = |disk: &mut Disk, name: String, bytes: &[u8]| {
            drop(disk.files.insert(name, (Bytes::copy_from_slice(bytes), disk.now)))
        };
        self.run(
            |disk| put(disk, name.into(), &bytes),
            |disk| put(disk, format!("{TEMP_DIR}/torn{TEMP_SUFFIX}"), &bytes[..bytes.len() / 2]),
        )
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.run(|disk| drop(disk.files.remove(name)), |_| {})
    }
}
