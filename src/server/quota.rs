//! Holding a directory to a size, however many servers write to it at once.
//!
//! They share a tally in a file, under a lock on that file. Each adds a new file's size, and gives the unfinished file
//! that size, before it lets go of the lock. So the tally is never too low. It can be too high, after a prune or a
//! failed upload, so the files are counted afresh by each new server and before anything is refused.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Context;
use parking_lot::Mutex;
use walkdir::WalkDir;

use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::{Local, StoreError, StoreResult, TEMP_DIR};
use crate::units::Size;

const TALLY_FILE: &str = "tally";
/// Even an empty file takes an inode and a place in its directory.
const LEAST_FILE_BYTES: u64 = 4096;

pub struct Quota {
    limit_bytes: u64,
    has_counted: Mutex<bool>,
}

impl Quota {
    pub fn new(limit_bytes: u64) -> Quota {
        Quota { limit_bytes, has_counted: Mutex::new(false) }
    }

    /// Runs `create` if there is room for a file of `len` bytes. `on_progress` is called now and then while files are
    /// counted. It may wait for a client that has stopped reading, so another thread holds the lock that all need.
    pub fn admit<T: Send>(
        &self,
        store: &Local,
        len: u64,
        on_progress: &mut dyn FnMut(),
        create: impl FnOnce() -> StoreResult<T> + Send,
    ) -> StoreResult<T> {
        let (sender, progress) = crossbeam_channel::bounded(1);
        let mut on_file = move || _ = sender.try_send(());
        std::thread::scope(|scope| {
            let admit = move || self.admit_under_lock(store, len, &mut on_file, create);
            let admitting = std::thread::Builder::new().spawn_scoped(scope, admit).context("cannot start a thread")?;
            progress.iter().for_each(|()| on_progress());
            admitting.join().unwrap_or_else(|_| Err(StoreError::other("the quota could not be checked")))
        })
    }

    fn admit_under_lock<T>(
        &self,
        store: &Local,
        len: u64,
        on_file: &mut dyn FnMut(),
        create: impl FnOnce() -> StoreResult<T>,
    ) -> StoreResult<T> {
        let mut has_counted = self.has_counted.lock();
        let tally = store.open_to_update(&format!("{TEMP_DIR}/{TALLY_FILE}"))?;
        // Closing the file lets go of it.
        tally.lock().context("cannot lock the quota's tally")?;
        let needed = len.max(LEAST_FILE_BYTES);
        let fits = |used: u64| used.saturating_add(needed) <= self.limit_bytes;
        let used = match read_number(&tally) {
            Some(used) if *has_counted && fits(used) => used,
            _ => count(store.path(), on_file)?,
        };
        if !fits(used) {
            return Err(self.used_up(used, needed));
        }
        tally.write_all_at(&(used + needed).to_le_bytes(), 0).map_err(cannot_write_tally)?;
        *has_counted = true;
        create()
    }

    fn used_up(&self, used: u64, needed: u64) -> StoreError {
        let message = format!(
            "the quota of {} is used up: the repository holds {}, and this file needs {}. Nothing saved earlier is \
             lost; forget and prune on the server, or raise --quota",
            Size(self.limit_bytes),
            Size(used),
            Size(needed)
        );
        StoreError::lasting(Obstacle::DiskFull, message)
    }
}

fn read_number(file: &File) -> Option<u64> {
    let mut bytes = [0; 8];
    file.read_exact_at(&mut bytes, 0).ok()?;
    Some(u64::from_le_bytes(bytes))
}

fn cannot_write_tally(error: io::Error) -> StoreError {
    let obstacle = Obstacle::of(&error).unwrap_or(Obstacle::Unreachable);
    StoreError::lasting(obstacle, format!("cannot write the quota's tally: {error}"))
}

/// Unfinished files come first, so that one that gets its name meanwhile is seen in one place or the other.
fn count(root: &Path, on_file: &mut dyn FnMut()) -> StoreResult<u64> {
    let temp_dir = root.join(TEMP_DIR);
    let is_left_out = |path: &Path| path == temp_dir || path.ends_with("lost+found");
    let others = WalkDir::new(root).into_iter().filter_entry(|entry| !is_left_out(entry.path()));
    let mut bytes = 0u64;
    for entry in WalkDir::new(&temp_dir).into_iter().chain(others) {
        on_file();
        match entry.and_then(|entry| entry.metadata()) {
            Ok(metadata) if metadata.is_file() => bytes = bytes.saturating_add(metadata.len().max(LEAST_FILE_BYTES)),
            Ok(_) => {}
            Err(error) if error.io_error().is_some_and(|error| error.kind() == io::ErrorKind::NotFound) => {}
            Err(error) => return Err(StoreError::other(format!("cannot add up {}: {error}", escaped(root)))),
        }
    }
    Ok(bytes)
}
