//! Writing, renewing and removing one lock's file.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use super::lock_names::{LockKind, Other, has_expired, judge, nonce_of, parse_start_mark, start_mark_name};
use crate::error::Failure;
use crate::format::{escaped, nonce, random_bytes};
use crate::fs::system;
use crate::repo::storage::names::LOCKS;
use crate::repo::storage::{Eraser, Files, Storage};
use crate::store::Listed;
use crate::warning::Warning;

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

pub struct LockFile {
    files: Arc<Files>,
    eraser: Eraser,
    pub kind: LockKind,
    host: String,
    name: String,
    nonce: String,
    pub life: Duration,
    /// `None` while it is not held.
    renewal: Mutex<Option<Renewal>>,
    /// The name of its start mark, once it has one.
    start_mark: Mutex<Option<String>>,
}

impl LockFile {
    pub fn new(storage: &Storage, kind: LockKind) -> Result<LockFile> {
        let host = storage.keys.pseudonym(&system::process_space());
        let nonce = nonce()?;
        Ok(LockFile {
            files: storage.files.clone(),
            eraser: Eraser::new(storage.files.clone()),
            kind,
            name: format!("{}-{host}-{}-{nonce}", kind.word(), system::process_token()),
            host,
            nonce,
            life: storage.lock_life(),
            renewal: Mutex::new(None),
            start_mark: Mutex::new(None),
        })
    }

    pub fn remove(&self) -> Result<()> {
        self.erase(&self.name)?;
        match self.start_mark.lock().take() {
            Some(mark) => self.erase(&mark),
            None => Ok(()),
        }
    }

    fn erase(&self, name: &str) -> Result<()> {
        self.eraser.remove(&format!("{LOCKS}/{name}"))
    }

    fn write(&self, name: &str) -> Result<()> {
        self.eraser.overwrite(&format!("{LOCKS}/{name}"), Bytes::new())
    }

    /// Writes the file, and lists the other locks. Its own time in that listing is the store's "now".
    fn touch(&self) -> Result<(Option<Renewal>, Vec<Listed>)> {
        let instant = Instant::now();
        let wall = SystemTime::now();
        self.write(&self.name)?;
        let (own, others): (Vec<_>, _) = self.files.list(LOCKS)?.into_iter().partition(|lock| lock.name == self.name);
        let renewal = own.first().map(|own| Renewal { store_seconds: own.modified, instant, wall });
        Ok((renewal, others))
    }

    pub fn acquire(&self, wait: Duration) -> Result<()> {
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
        let (renewal, others) = match self.touch()? {
            // This process may have slept between writing and listing, so that the lock expired.
            (None, _) => self.touch()?,
            listed => listed,
        };
        let Some(renewal) = renewal else { return Ok(Some("a process that removed our lock".into())) };
        let mut in_the_way = None;
        let mut live_nonces = HashSet::from([self.nonce.as_str()]);
        for other in &others {
            let verdict = self.judge(other, renewal.store_seconds);
            if verdict == Other::Dead {
                // If this fails, it is no less dead.
                let _ = self.erase(&other.name);
                continue;
            }
            live_nonces.extend(nonce_of(&other.name));
            self.redate_if_in_future(other, renewal.store_seconds);
            if let Other::InTheWay(holder) = verdict {
                in_the_way = Some(format!("{holder}, with the file {LOCKS}/{}", escaped(&other.name)));
            }
        }
        for other in &others {
            if parse_start_mark(&other.name).is_some_and(|(nonce, _)| !live_nonces.contains(nonce)) {
                let _ = self.erase(&other.name);
            }
        }
        match in_the_way {
            Some(_) => self.remove()?,
            None => *self.renewal.lock() = Some(renewal),
        }
        Ok(in_the_way)
    }

    fn judge(&self, other: &Listed, now: i64) -> Other {
        judge(&other.name, has_expired(other.modified, now, self.life), self.kind, &self.host)
    }

    /// The store's clock has been put back. Writing the lock again makes it age from now, and a live holder keeps it.
    fn redate_if_in_future(&self, other: &Listed, now: i64) {
        if nonce_of(&other.name).is_none() || !has_expired(now, other.modified, self.life) {
            return;
        }
        let file = format!("{LOCKS}/{}", escaped(&other.name));
        self.files.monitor().on_warning(&Warning::LockInFuture { file: &file });
        // Another user's file may be closed to us, and yet be ours to replace.
        let _ = self.write(&other.name).or_else(|_| self.erase(&other.name).and_then(|()| self.write(&other.name)));
    }

    pub fn renewed_at(&self) -> i64 {
        self.renewal.lock().map_or(i64::MIN, |renewal| renewal.store_seconds)
    }

    pub fn oldest_other_start(&self) -> Result<Option<i64>> {
        let now = self.renewed_at();
        let files = self.files.list(LOCKS)?;
        let marked_starts: HashMap<&str, i64> = files.iter().filter_map(|file| parse_start_mark(&file.name)).collect();
        let mut starts = Vec::new();
        for file in &files {
            if let Some(nonce) = nonce_of(&file.name)
                && file.name != self.name
                && self.judge(file, now) != Other::Dead
            {
                starts.push(marked_starts.get(nonce).map_or(file.modified, |&start| start.min(file.modified)));
            }
        }
        Ok(starts.into_iter().min())
    }

    /// Whether the lock has been held without a gap. Unless it was renewed within `trusted_age`, the store is
    /// asked, and the lock renewed.
    pub fn is_held(&self, trusted_age: Duration) -> Result<bool> {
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
        self.mark_start(last)?;
        let (renewal, _) = self.touch()?;
        Ok(renewal.filter(|now| !has_expired(last.store_seconds, now.store_seconds, self.life)))
    }

    /// Only a shared lock's start is ever asked for. Until its first renewal, its own time tells.
    fn mark_start(&self, last: Renewal) -> Result<()> {
        let mut start_mark = self.start_mark.lock();
        if self.kind == LockKind::Shared && start_mark.is_none() {
            let name = start_mark_name(&self.nonce, last.store_seconds);
            self.write(&name)?;
            *start_mark = Some(name);
        }
        Ok(())
    }
}
