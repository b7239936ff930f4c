//! Counts a store's traffic, and holds its average to a limit.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;
use serde::Serialize;

use super::{Listed, Store};

/// What has moved to and from a repository since it was opened.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    pub sent_bytes: u64,
    pub fetched_bytes: u64,
}

struct Meter {
    bytes_per_second: Option<u64>,
    /// Bytes so far, and when the limit will have paid for them.
    state: Mutex<(u64, Instant)>,
}

impl Meter {
    fn new(bytes_per_second: Option<u64>) -> Meter {
        Meter { bytes_per_second: bytes_per_second.filter(|&limit| limit > 0), state: Mutex::new((0, Instant::now())) }
    }

    /// Counts a transfer, and waits out what the limit allowed for it.
    fn pay(&self, bytes: usize, started: Instant) {
        let cost = self.bytes_per_second.map_or(0.0, |limit| bytes as f64 / limit as f64);
        let mut state = self.state.lock();
        *state = (state.0 + bytes as u64, state.1.max(started) + Duration::from_secs_f64(cost));
        let paid_at = state.1;
        drop(state);
        std::thread::sleep(paid_at.saturating_duration_since(Instant::now()));
    }
}

pub struct Metered {
    inner: Arc<dyn Store>,
    up: Meter,
    down: Meter,
}

impl Metered {
    pub fn new(inner: Arc<dyn Store>, upload_limit: Option<u64>, download_limit: Option<u64>) -> Metered {
        Metered { inner, up: Meter::new(upload_limit), down: Meter::new(download_limit) }
    }

    pub fn traffic(&self) -> Traffic {
        Traffic { sent_bytes: self.up.state.lock().0, fetched_bytes: self.down.state.lock().0 }
    }

    pub fn upload_limit(&self) -> Option<u64> {
        self.up.bytes_per_second
    }
}

impl Store for Metered {
    fn prepare(&self, dirs: &[&str]) -> Result<()> {
        self.inner.prepare(dirs)
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        self.inner.list(dir)
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        let started = Instant::now();
        Ok(self.inner.read(name, range)?.inspect(|bytes| self.down.pay(bytes.len(), started)))
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        let (started, len) = (Instant::now(), bytes.len());
        self.inner.write(name, bytes)?;
        // Locks and notices are empty, and must never queue behind packs.
        if len > 0 {
            self.up.pay(len, started);
        }
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.inner.remove(name)
    }

    fn lacks_dir(&self, dir: &str) -> Result<bool> {
        self.inner.lacks_dir(dir)
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        self.inner.try_rename(from, to)
    }
}
