//! The room's state, and taking locks.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::{Lock, LockKind};
use crate::error::Failure;
use crate::repo::catalog::Catalog;
use crate::repo::storage::{Eraser, Storage};

pub struct Safety {
    pub(super) storage: Arc<Storage>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) eraser: Eraser,
    /// How long to wait for another process's lock.
    pub lock_wait: Duration,
}

impl Safety {
    pub fn new(storage: Arc<Storage>, catalog: Arc<Catalog>, lock_wait: Duration) -> Safety {
        Safety { eraser: Eraser::new(storage.files.clone()), storage, catalog, lock_wait }
    }

    pub fn lock(&self, kind: LockKind) -> Result<Lock> {
        self.storage.config.ensure_writable()?;
        Lock::acquire(&self.storage, kind, self.lock_wait)
    }

    /// A shared lock, or none where the repository cannot be written to: reading must work from a read-only or a
    /// full disk too. If the store cannot be read either, the next step will say so.
    pub fn lock_for_reading(&self) -> Result<Option<Lock>> {
        match self.lock(LockKind::Shared) {
            Ok(lock) => Ok(Some(lock)),
            Err(error) if matches!(error.downcast_ref(), Some(Failure::Locked(_) | Failure::Interrupted)) => Err(error),
            Err(_) => Ok(None),
        }
    }
}
