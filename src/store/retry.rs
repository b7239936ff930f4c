//! Retries transient failures with back-off. Every operation of a store is safe to repeat.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;

use super::request::Transient;
use super::{Listed, Store};

/// About two and a half minutes in all.
const RETRIES: u32 = 12;
/// A store that has never answered is more likely mistyped than briefly away.
const RETRIES_BEFORE_CONTACT: u32 = 3;
/// Each wait is twice the one before, up to the longest.
const FIRST_WAIT_MILLIS: u64 = 100;
const LONGEST_WAIT_MILLIS: u64 = 30_000;

pub struct Retrying<S> {
    inner: S,
    has_answered: AtomicBool,
}

impl<S> Retrying<S> {
    pub fn new(inner: S) -> Retrying<S> {
        Retrying { inner, has_answered: AtomicBool::new(false) }
    }

    fn retry<T>(&self, operation: impl Fn() -> Result<T>) -> Result<T> {
        let retries = if self.has_answered.load(Ordering::Relaxed) { RETRIES } else { RETRIES_BEFORE_CONTACT };
        for attempt in 0..retries {
            match operation() {
                Ok(answer) => {
                    self.has_answered.store(true, Ordering::Relaxed);
                    return Ok(answer);
                }
                Err(error) if error.is::<Transient>() => {
                    std::thread::sleep(Duration::from_millis((FIRST_WAIT_MILLIS << attempt).min(LONGEST_WAIT_MILLIS)));
                }
                Err(error) => return Err(error),
            }
        }
        operation()
    }
}

impl<S: Store> Store for Retrying<S> {
    fn prepare(&self, dirs: &[&str]) -> Result<()> {
        self.retry(|| self.inner.prepare(dirs))
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        self.retry(|| self.inner.list(dir))
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        self.retry(|| self.inner.read(name, range.clone()))
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.retry(|| self.inner.write(name, bytes.clone()))
    }

    fn create(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.retry(|| self.inner.create(name, bytes.clone()))
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.retry(|| self.inner.remove(name))
    }

    fn lacks_dir(&self, dir: &str) -> Result<bool> {
        self.retry(|| self.inner.lacks_dir(dir))
    }
}
