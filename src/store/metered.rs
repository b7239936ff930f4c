//! Counts a store's traffic, and holds its average to a limit.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

use super::waiting::Waiting;
use super::{Capabilities, Created, Draft, Listed, Store, StoreResult, Traffic};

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
    up: Arc<Meter>,
    down: Meter,
    readers: Waiting,
}

impl Metered {
    pub fn new(inner: Arc<dyn Store>, upload_limit: Option<u64>, download_limit: Option<u64>) -> Metered {
        Metered {
            inner,
            up: Meter::new(upload_limit).into(),
            down: Meter::new(download_limit),
            readers: Waiting::default(),
        }
    }

    pub fn traffic(&self) -> Traffic {
        Traffic { sent_bytes: self.up.account.lock().bytes, fetched_bytes: self.down.account.lock().bytes }
    }

    pub fn silence(&self) -> Duration {
        self.readers.silence()
    }

    pub fn upload_limit(&self) -> Option<u64> {
        self.up.bytes_per_second
    }

    fn upload<T>(&self, bytes: Bytes, send: impl FnOnce(Bytes) -> StoreResult<T>) -> StoreResult<T> {
        let started = Instant::now();
        let len = bytes.len();
        let answer = send(bytes)?;
        // Locks and notices are empty, and must never queue behind packs.
        if len > 0 {
            self.up.pay(len, started);
        }
        Ok(answer)
    }

    fn listing(
        &self,
        found: &mut dyn FnMut(Listed),
        list: impl FnOnce(&mut dyn FnMut(Listed)) -> StoreResult<()>,
    ) -> StoreResult<()> {
        let mut note_and_pass_on = |file| {
            self.readers.note_answer();
            found(file);
        };
        self.readers.during(|| list(&mut note_and_pass_on))
    }
}

impl Store for Metered {
    fn capabilities(&self) -> StoreResult<Capabilities> {
        self.inner.capabilities()
    }

    fn prepare(&self, dirs: &[&str]) -> StoreResult<()> {
        self.inner.prepare(dirs)
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        self.listing(found, |found| self.inner.list(dir, found))
    }

    fn list_in_haste(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        self.listing(found, |found| self.inner.list_in_haste(dir, found))
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        let started = Instant::now();
        let Some(bytes) = self.readers.during(|| self.inner.read(name, range))? else { return Ok(None) };
        self.down.pay(bytes.len(), started);
        Ok(Some(bytes))
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        self.upload(bytes, |bytes| self.inner.write(name, bytes))
    }

    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.upload(bytes, |bytes| self.inner.create(name, bytes))
    }

    fn add(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.upload(bytes, |bytes| self.inner.add(name, bytes))
    }

    fn draft(&self, dir: &str) -> StoreResult<Option<Box<dyn Draft>>> {
        let Some(inner) = self.inner.draft(dir)? else { return Ok(None) };
        Ok(Some(Box::new(MeteredDraft { inner, up: self.up.clone(), len: 0 })))
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        self.inner.remove(name)
    }

    fn lacks_dir(&self, dir: &str) -> StoreResult<bool> {
        self.inner.lacks_dir(dir)
    }

    fn had_read_errors(&self, name: &str) -> bool {
        self.inner.had_read_errors(name)
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        self.inner.try_rename(from, to)
    }
}

struct MeteredDraft {
    inner: Box<dyn Draft>,
    up: Arc<Meter>,
    len: usize,
}

impl Draft for MeteredDraft {
    fn write_at(&mut self, offset: usize, bytes: &[u8]) -> StoreResult<()> {
        let started = Instant::now();
        self.inner.write_at(offset, bytes)?;
        let added = (offset + bytes.len()).saturating_sub(self.len);
        self.len += added;
        self.up.pay(added, started);
        Ok(())
    }

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> StoreResult<()> {
        self.inner.read_at(offset, bytes)
    }

    fn finish(self: Box<Self>, name: &str) -> StoreResult<()> {
        self.inner.finish(name)
    }
}
