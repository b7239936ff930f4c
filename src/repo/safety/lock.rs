//! Locks: empty files named `kind-host-process-nonce`, aged by the store's own clock.
//!
//! A process writes its lock, and then lists the others. Of two that do so at once, at least one sees the other.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam_channel::{RecvTimeoutError, Sender};

use super::lock_file::LockFile;
use super::lock_names::LockKind;
use crate::error::Failure;
use crate::repo::storage::Storage;

const REFRESHES_IN_A_LIFE: u32 = 5;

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
    /// caller's own checks then show what changed meanwhile. Any other that was lost is an error.
    pub fn confirm(&self) -> Result<()> {
        let file = &self.file;
        match file.kind {
            LockKind::Shared if file.is_held(file.life / 2)? => Ok(()),
            LockKind::Shared => file.acquire(self.wait.max(file.life)),
            LockKind::Maintenance | LockKind::Exclusive if file.is_held(Duration::ZERO)? => Ok(()),
            LockKind::Maintenance | LockKind::Exclusive => {
                let message = "the lock expired while this process was paused; nothing is lost, so run it again";
                Err(Failure::Locked(message.into()).into())
            }
        }
    }

    pub fn kind(&self) -> LockKind {
        self.file.kind
    }

    /// The store's clock when this lock was last renewed, in seconds since 1970. It is never ahead of the present.
    pub fn renewed_at(&self) -> i64 {
        self.file.renewed_at()
    }

    /// When the oldest of the other live locks was taken, by the store's clock.
    pub fn oldest_other_start(&self) -> Result<Option<i64>> {
        self.file.oldest_other_start()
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
