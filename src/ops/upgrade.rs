//! `upgrade`: brings a repository to the newest format, in place.

use anyhow::Result;
use serde::Serialize;

use crate::repo::{LockKind, Repository};

/// What an upgrade did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct UpgradeReport {
    /// The number of the format that the config gave before.
    pub old_format: u8,
    /// The number of the format that it has now.
    pub format: u8,
}

impl Repository {
    /// Gives the repository the newest format, after which earlier releases refuse it. It takes the exclusive lock,
    /// and rewrites no pack. If it is cut short, running it again finishes the work.
    pub fn upgrade(&self) -> Result<UpgradeReport> {
        self.files().ensure_not_append_only("upgrade")?;
        let lock = self.safety.lock(LockKind::Exclusive)?;
        self.with_index_fallback(|repo, _| repo.safety.upgrade(&lock))?;
        Ok(UpgradeReport { old_format: self.storage.config.format.number(), format: self.format().number() })
    }
}
