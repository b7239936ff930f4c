//! Counts a store's traffic, and holds its average to a limit.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use super::{Listed, Store, Traffic};

/// One direction of the traffic.
struct Meter {
    bytes_per_second: Option<u64>,
    account: Mutex<Account>,
}

struct Account {
    bytes: u64,
    /// When the limit will have allowed for all of them.
    paid_at: Instant,
}

impl Meter {
    /// A limit of 0 is none.
    fn new(bytes_per_second: Option<u64>) -> Meter {
        let account = Mutex::new(Account { bytes: 0, paid_at: Instant::now() });
        Meter { bytes_per_second: bytes_per_second.filter(|&limit| limit > 0), account }
    }

    /// Counts a transfer, and waits out what the limit allowed for it.
    fn pay(&self, bytes: usize, started: Instant) {
        let seconds = self.bytes_per_second.map_or(0.0, |limit| bytes as f64 / limit as f64);
        let mut account = self.account.lock();
        account.bytes += bytes as u64;
        account.paid_at = account.paid_at.max(started) + Duration::from_secs_f64(seconds);
        let paid_at = account.paid_at;
        drop(account);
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
        Traffic { sent_bytes: self.up.account.lock().bytes, fetched_bytes: self.down.account.lock().bytes }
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
        let Some(bytes) = self.inner.read(name, range)? else { return Ok(None) };
        self.down.pay(bytes.len(), started);
        Ok(Some(bytes))
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        let started = Instant::now();
        let len = bytes.len();
        self.inner.write(name, bytes)?;
        // Locks and notices are empty, and must never queue behind packs.
        if len > 0 {
            self.up.pay(len, started);
        }
        Ok(())
    }

    fn create(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.up.pay(bytes.len(), Instant::now());
        self.inner.create(name, bytes)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.inner.remove(name)
    }

    fn lacks_dir(&self, dir: &str) -> Result<bool> {
        self.inner.lacks_dir(dir)
    }

    fn may_cache_listings(&self) -> bool {
        self.inner.may_cache_listings()
    }

    fn had_read_errors(&self, name: &str) -> bool {
        self.inner.had_read_errors(name)
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        self.inner.try_rename(from, to)
    }
}
