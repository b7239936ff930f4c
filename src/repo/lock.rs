//! Locks: empty files named `kind-host-process-nonce`, aged by the store's own clock.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use bytes::Bytes;
use crossbeam_channel::{RecvTimeoutError, Sender};
use parking_lot::Mutex;

use super::files::{Files, LOCKS};
use super::{Failure, Repository};
use crate::format::random_bytes;
use crate::fs::system;
use crate::store::{Listed, Store};

#[derive(Clone, Copy, PartialEq)]
pub enum LockKind {
    Shared,
    /// For removing packs or keys.
    Exclusive,
}

/// When the lock was last known to be held: by the store's clock, and by both of ours, since
/// `Instant` stands still while a laptop sleeps and `SystemTime` can be set.
#[derive(Clone, Copy)]
struct Renewal {
    store_seconds: i64,
    instant: Instant,
    wall: SystemTime,
}

struct LockFile {
    files: Arc<Files>,
    kind: LockKind,
    host: String,
    name: String,
    life: Duration,
    /// `None` while it is not held.
    renewal: Mutex<Option<Renewal>>,
}

/// A held lock, refreshed in the background and released when dropped.
pub struct Lock {
    file: Arc<LockFile>,
    wait: Duration,
    refresher: Option<(Sender<()>, JoinHandle<()>)>,
}

impl LockFile {
    fn path(&self) -> String {
        format!("{LOCKS}/{}", self.name)
    }

    /// Writes the file, and lists all locks. Its own time in the listing is the store's "now".
    fn touch(&self) -> Result<(Option<Renewal>, Vec<Listed>)> {
        let (instant, wall) = (Instant::now(), SystemTime::now());
        self.files.store.write(&self.path(), Bytes::new())?;
        let (own, others): (Vec<_>, _) =
            self.files.store.list(LOCKS)?.into_iter().partition(|lock| lock.name == self.name);
        Ok((own.first().map(|own| Renewal { store_seconds: own.modified, instant, wall }), others))
    }

    fn has_expired(&self, written: i64, now: i64) -> bool {
        now.saturating_sub(written) > self.life.as_secs() as i64
    }

    /// Takes the lock, or says who is in the way.
    fn try_acquire(&self) -> Result<Option<String>> {
        let (renewal, others) = self.touch()?;
        let Some(renewal) = renewal else { return Ok(Some("a process that removed our lock".into())) };
        let mut obstacle = None;
        for other in others {
            let [kind, host, process, _] = other.name.split('-').collect::<Vec<_>>()[..] else { continue };
            if self.has_expired(other.modified, renewal.store_seconds)
                || (host == self.host && !system::is_running(process))
            {
                let _ = self.files.store.remove(&format!("{LOCKS}/{}", other.name));
            } else if kind != "shared" || self.kind == LockKind::Exclusive {
                let pid = process.split('.').next().unwrap_or_default().escape_debug();
                obstacle =
                    Some(format!("process {pid} on {} host", if host == self.host { "this" } else { "another" }));
            }
        }
        match obstacle {
            Some(_) => self.files.store.remove(&self.path())?,
            None => *self.renewal.lock() = Some(renewal),
        }
        Ok(obstacle)
    }

    fn acquire(&self, wait: Duration) -> Result<()> {
        let started = Instant::now();
        while let Some(obstacle) = self.try_acquire()? {
            if started.elapsed() >= wait {
                return Err(Failure::Locked(format!(
                    "{} is locked by {obstacle}. Try again later, or pass --wait 10m. A dead process's lock clears itself: at once on its own host, and elsewhere within {} seconds",
                    self.files.location,
                    self.life.as_secs()
                ))
                .into());
            }
            self.files.monitor.check_interrupt()?;
            // Uneven pauses, so that two waiters stop colliding.
            let pause = Duration::from_millis(20 + u64::from(random_bytes::<1>()?[0]));
            std::thread::sleep(pause + (started.elapsed() / 10).min(Duration::from_secs(3)));
        }
        Ok(())
    }

    /// Whether the lock has been held without a gap. If it is older than `age`, the store is asked and the lock renewed.
    fn is_held(&self, age: Duration) -> Result<bool> {
        let mut renewal = self.renewal.lock();
        let Some(last) = *renewal else { return Ok(false) };
        if last.instant.elapsed() < age && last.wall.elapsed().is_ok_and(|elapsed| elapsed < age) {
            return Ok(true);
        }
        let still_there = self.files.store.list(LOCKS)?.iter().any(|lock| lock.name == self.name);
        let renewed = if still_there { self.touch()?.0 } else { None };
        *renewal = renewed.filter(|now| !self.has_expired(last.store_seconds, now.store_seconds));
        if renewal.is_none() {
            self.files.store.remove(&self.path())?;
        }
        Ok(renewal.is_some())
    }
}

impl Lock {
    /// Call this before publishing or deleting. A shared lock that was lost is taken again, and the
    /// caller's own checks then show what changed meanwhile. An exclusive one that was lost is an error.
    pub fn confirm(&self) -> Result<()> {
        let trusted_age = if self.file.kind == LockKind::Shared { self.file.life / 2 } else { Duration::ZERO };
        if self.file.is_held(trusted_age)? {
            return Ok(());
        }
        match self.file.kind {
            LockKind::Shared => self.file.acquire(self.wait.max(self.file.life)),
            LockKind::Exclusive => Err(Failure::Locked(
                "the lock expired while this process was paused; nothing is lost, so run it again".into(),
            )
            .into()),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.refresher.take() {
            drop(stop);
            let _ = thread.join();
        }
        // If this fails, the lock expires.
        let _ = self.file.files.store.remove(&self.file.path());
    }
}

impl Repository {
    pub(crate) fn lock(&self, kind: LockKind) -> Result<Lock> {
        let host = self.files.keys.pseudonym(&system::process_space());
        let word = if kind == LockKind::Shared { "shared" } else { "exclusive" };
        let name = format!("{word}-{host}-{}-{}", system::process_token(), hex::encode(random_bytes::<8>()?));
        let life = Duration::from_secs(self.settings.lock_life_seconds.into());
        let file = Arc::new(LockFile { files: self.files.clone(), kind, host, name, life, renewal: Mutex::new(None) });
        let mut lock = Lock { file: file.clone(), wait: self.lock_wait, refresher: None };
        file.acquire(self.lock_wait)?;

        let (stop, stopped) = crossbeam_channel::bounded(0);
        let refresh = move || {
            while stopped.recv_timeout(life / 5) == Err(RecvTimeoutError::Timeout) {
                // A failure here shows in `confirm`.
                let _ = file.is_held(Duration::ZERO);
            }
        };
        lock.refresher = Some((stop, std::thread::Builder::new().spawn(refresh).context("cannot start a thread")?));
        Ok(lock)
    }

    /// A shared lock, or none where the repository cannot be written to.
    pub(crate) fn lock_for_reading(&self) -> Result<Option<Lock>> {
        match self.lock(LockKind::Shared) {
            Err(error) if error.is::<Failure>() => Err(error),
            lock => Ok(lock.ok()),
        }
    }
}
