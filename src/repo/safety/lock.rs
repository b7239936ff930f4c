//! Locks: empty files named `kind-host-process-nonce`, aged by the store's own clock.
//!
//! A process writes its lock, and then lists the others. Of two that do so at once, at least one sees the other.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use bytes::Bytes;
use crossbeam_channel::{RecvTimeoutError, Sender};
use parking_lot::Mutex;

use crate::error::Failure;
use crate::format::random_bytes;
use crate::fs::system;
use crate::repo::storage::names::LOCKS;
use crate::repo::storage::{Eraser, Files, Storage};
use crate::store::Listed;

const REFRESHES_IN_A_LIFE: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum LockKind {
    Shared,
    /// For removing packs or keys.
    Exclusive,
}

impl LockKind {
    fn word(self) -> &'static str {
        match self {
            LockKind::Shared => "shared",
            LockKind::Exclusive => "exclusive",
        }
    }
}

/// A held lock, refreshed in the background and released when dropped.
pub struct Lock {
    file: Arc<LockFile>,
    wait: Duration,
    /// Dropping the sender stops the thread.
    refresher: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Lock {
    pub(super) fn acquire(storage: &Storage, kind: LockKind, wait: Duration) -> Result<Lock> {
        let file = Arc::new(LockFile::new(storage, kind)?);
        // From here on a failure drops the lock, which removes its file.
        let mut lock = Lock { file: file.clone(), wait, refresher: None };
        file.acquire(wait)?;

        let (stop, stopped) = crossbeam_channel::bounded(0);
        let refresh = move || {
            while stopped.recv_timeout(file.life / REFRESHES_IN_A_LIFE) == Err(RecvTimeoutError::Timeout) {
                // A failure here shows in `confirm`.
                let _ = file.is_held(Duration::ZERO);
            }
        };
        let thread = std::thread::Builder::new().spawn(refresh).context("cannot start a thread")?;
        lock.refresher = Some((stop, thread));
        Ok(lock)
    }

    /// Call this before publishing or deleting. A shared lock that was lost is taken again, and the
    /// caller's own checks then show what changed meanwhile. An exclusive one that was lost is an error.
    pub fn confirm(&self) -> Result<()> {
        let file = &self.file;
        match file.kind {
            LockKind::Shared if file.is_held(file.life / 2)? => Ok(()),
            LockKind::Shared => file.acquire(self.wait.max(file.life)),
            LockKind::Exclusive if file.is_held(Duration::ZERO)? => Ok(()),
            LockKind::Exclusive => {
                let message = "the lock expired while this process was paused; nothing is lost, so run it again";
                Err(Failure::Locked(message.into()).into())
            }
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
        let _ = self.file.remove();
    }
}

/// When the lock was last known to be held: by the store's clock, and by both of ours, since
/// `Instant` stands still while a laptop sleeps and `SystemTime` can be set.
#[derive(Clone, Copy)]
struct Renewal {
    store_seconds: i64,
    instant: Instant,
    wall: SystemTime,
}

impl Renewal {
    fn is_younger_than(&self, age: Duration) -> bool {
        self.instant.elapsed() < age && self.wall.elapsed().is_ok_and(|elapsed| elapsed < age)
    }
}

struct LockFile {
    files: Arc<Files>,
    eraser: Eraser,
    kind: LockKind,
    host: String,
    name: String,
    life: Duration,
    /// `None` while it is not held.
    renewal: Mutex<Option<Renewal>>,
}

/// What another process's lock means for ours.
#[derive(Debug, PartialEq)]
enum Other {
    Harmless,
    /// It has expired, or its process has ended.
    Dead,
    /// With a description of who holds it.
    InTheWay(String),
}

impl LockFile {
    fn new(storage: &Storage, kind: LockKind) -> Result<LockFile> {
        let host = storage.keys.pseudonym(&system::process_space());
        let nonce = hex::encode(random_bytes::<8>()?);
        Ok(LockFile {
            files: storage.files.clone(),
            eraser: Eraser::new(storage.files.clone()),
            kind,
            name: format!("{}-{host}-{}-{nonce}", kind.word(), system::process_token()),
            host,
            life: Duration::from_secs(storage.settings.lock_life_seconds.into()),
            renewal: Mutex::new(None),
        })
    }

    fn remove(&self) -> Result<()> {
        self.eraser.remove(&format!("{LOCKS}/{}", self.name))
    }

    /// Writes the file, and lists the other locks. Its own time in that listing is the store's "now".
    fn touch(&self) -> Result<(Option<Renewal>, Vec<Listed>)> {
        let instant = Instant::now();
        let wall = SystemTime::now();
        self.eraser.overwrite(&format!("{LOCKS}/{}", self.name), Bytes::new())?;
        let (own, others): (Vec<_>, _) = self.files.list(LOCKS)?.into_iter().partition(|lock| lock.name == self.name);
        let renewal = own.first().map(|own| Renewal { store_seconds: own.modified, instant, wall });
        Ok((renewal, others))
    }

    fn acquire(&self, wait: Duration) -> Result<()> {
        let started = Instant::now();
        while let Some(holder) = self.try_acquire()? {
            if started.elapsed() >= wait {
                return Err(self.locked_by(&holder).into());
            }
            self.files.monitor().check_interrupt()?;
            // Uneven pauses, so that two waiters stop colliding.
            let pause = Duration::from_millis(20 + u64::from(random_bytes::<1>()?[0]));
            std::thread::sleep(pause + (started.elapsed() / 10).min(Duration::from_secs(3)));
        }
        Ok(())
    }

    fn locked_by(&self, holder: &str) -> Failure {
        Failure::Locked(format!(
            "{} is locked by {holder}. Try again later, or pass --wait 10m. A dead process's lock clears itself: \
             at once on its own host, and elsewhere within {} seconds",
            self.files.location,
            self.life.as_secs()
        ))
    }

    /// Takes the lock, or says who is in the way.
    fn try_acquire(&self) -> Result<Option<String>> {
        let (renewal, others) = self.touch()?;
        let Some(renewal) = renewal else { return Ok(Some("a process that removed our lock".into())) };
        let mut in_the_way = None;
        for other in others {
            let is_expired = has_expired(other.modified, renewal.store_seconds, self.life);
            match judge(&other.name, is_expired, self.kind, &self.host) {
                Other::Harmless => {}
                // If this fails, it is no less dead.
                Other::Dead => drop(self.eraser.remove(&format!("{LOCKS}/{}", other.name))),
                Other::InTheWay(holder) => in_the_way = Some(holder),
            }
        }
        match in_the_way {
            Some(_) => self.remove()?,
            None => *self.renewal.lock() = Some(renewal),
        }
        Ok(in_the_way)
    }

    /// Whether the lock has been held without a gap. Unless it was renewed within `trusted_age`, the store is
    /// asked, and the lock renewed.
    fn is_held(&self, trusted_age: Duration) -> Result<bool> {
        let mut renewal = self.renewal.lock();
        let Some(last) = *renewal else { return Ok(false) };
        if last.is_younger_than(trusted_age) {
            return Ok(true);
        }
        *renewal = self.renew(last)?;
        if renewal.is_none() {
            self.remove()?;
        }
        Ok(renewal.is_some())
    }

    /// `None` if the lock was removed, or had expired, since `last`. Another process may then have taken its turn.
    fn renew(&self, last: Renewal) -> Result<Option<Renewal>> {
        if !self.files.list(LOCKS)?.iter().any(|lock| lock.name == self.name) {
            return Ok(None);
        }
        let (renewal, _) = self.touch()?;
        Ok(renewal.filter(|now| !has_expired(last.store_seconds, now.store_seconds, self.life)))
    }
}

fn has_expired(written_seconds: i64, now_seconds: i64, life: Duration) -> bool {
    now_seconds.saturating_sub(written_seconds) > life.as_secs() as i64
}

/// A lock of a kind that this build does not know counts as exclusive.
fn judge(name: &str, is_expired: bool, own_kind: LockKind, own_host: &str) -> Other {
    let [kind, host, process, _nonce] = name.split('-').collect::<Vec<_>>()[..] else { return Other::Harmless };
    if is_expired || (host == own_host && !system::is_running(process)) {
        return Other::Dead;
    }
    if kind == LockKind::Shared.word() && own_kind == LockKind::Shared {
        return Other::Harmless;
    }
    let pid = process.split('.').next().unwrap_or_default().escape_debug();
    let which = if host == own_host { "this" } else { "another" };
    Other::InTheWay(format!("process {pid} on {which} host"))
}

#[cfg(test)]
mod tests {
    use super::LockKind::{Exclusive, Shared};
    use super::*;

    #[test]
    fn only_two_shared_locks_go_together() {
        let in_the_way = || Other::InTheWay("process 7 on another host".into());
        assert_eq!(judge("shared-there-7.0-n", false, Shared, "here"), Other::Harmless);
        assert_eq!(judge("shared-there-7.0-n", false, Exclusive, "here"), in_the_way());
        assert_eq!(judge("exclusive-there-7.0-n", false, Shared, "here"), in_the_way());
        assert_eq!(judge("later-there-7.0-n", false, Shared, "here"), in_the_way());
        assert_eq!(judge("README", true, Exclusive, "here"), Other::Harmless);
    }

    #[test]
    fn a_lock_is_dead_when_it_has_expired_or_its_process_on_this_host_has_ended() {
        let running = format!("exclusive-here-{}-n", system::process_token());
        let ended = format!("exclusive-here-{}.other_start-n", std::process::id());
        assert!(matches!(judge(&running, false, Shared, "here"), Other::InTheWay(_)));
        assert_eq!(judge(&running, true, Shared, "here"), Other::Dead);
        assert_eq!(judge(&ended, false, Shared, "here"), Other::Dead);
        assert!(matches!(judge(&ended, false, Shared, "elsewhere"), Other::InTheWay(_)));
        assert_eq!([110, 111].map(|now| has_expired(100, now, Duration::from_secs(10))), [false, true]);
    }
}
