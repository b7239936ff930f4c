//! Whether a prune removes packs at once or retires them, and which lock that takes.

use std::time::Duration;

use anyhow::Result;

use super::PruneOptions;
use crate::repo::{LockKind, Repository};
use crate::warning::Warning;

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    AtOnce,
    /// As a plain prune, but the listings may be too old to remove anything by.
    RetiringOnCachingMount,
    Grace(Duration),
}

impl Pace {
    pub fn choose(repo: &Repository, options: &PruneOptions) -> Result<Pace> {
        if let Some(grace) = options.grace
            && !grace.is_zero()
        {
            repo.need_format_2("--grace")?;
            return Ok(Pace::Grace(grace));
        }
        if !repo.files().may_cache_listings()? {
            return Ok(Pace::AtOnce);
        }
        // People rely on the second to erase a secret.
        if options.grace.is_some() || options.max_unused_percent == 0.0 {
            repo.monitor().on_warning(&Warning::RemovingOnCachingMount {});
            return Ok(Pace::AtOnce);
        }
        let lock_life_seconds = repo.storage.lock_life().as_secs();
        repo.monitor().on_warning(&Warning::RetiringOnCachingMount { lock_life_seconds });
        Ok(Pace::RetiringOnCachingMount)
    }

    pub fn lock_kind(self) -> LockKind {
        if matches!(self, Pace::Grace(_)) { LockKind::Maintenance } else { LockKind::Exclusive }
    }

    /// Both times are the store's, in whole seconds, so a tie counts for the snapshot.
    pub fn spares(self, forgotten_at: i64, now: i64) -> bool {
        let Pace::Grace(grace) = self else { return false };
        u64::try_from(now.saturating_sub(forgotten_at)).unwrap_or(0) <= grace.as_secs()
    }
}
