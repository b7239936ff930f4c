//! Removing packs in two runs, so that backups and restores need not wait. The first **retires** a pack: it leaves a
//! lasting notice, and from then on whoever needs a blob of that pack copies it out. A later run removes the pack once
//! it is **ripe**: its notice is older than the lock life, and than the start of every live lock.
//!
//! The notice is what keeps the data safe. The wait only spares running commands from finding a pack gone, and
//! outlasts the caches of network mounts.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::lock_names::has_expired;
use super::{Lock, Safety};
use crate::format::Id;
use crate::format::notice::{self, Reason};
use crate::repo::storage::names::NOTICES;

/// The state of the packs just before a prune lists the snapshots.
pub struct Retirement {
    /// Those that no running command can have written. All others are spared.
    settled: HashSet<Id>,
    /// The full names of each retired pack's notices.
    notices: HashMap<Id, Vec<String>>,
    ripe: HashSet<Id>,
    /// Files older than this are no running command's, by the store's clock.
    pub(super) settled_before: i64,
}

impl Retirement {
    pub fn spares(&self, pack: &Id) -> bool {
        !self.settled.contains(pack) && !self.notices.contains_key(pack)
    }

    pub fn is_ripe(&self, pack: &Id) -> bool {
        self.ripe.contains(pack)
    }

    pub(super) fn notices_of(&self, pack: &Id) -> &[String] {
        self.notices.get(pack).map_or(&[], Vec::as_slice)
    }
}

impl Safety {
    /// Call this before listing the snapshots. A pack that is settled is then of a backup that has either died, or
    /// has a snapshot in that listing. `now` is the store's clock. Without a lock, no other is looked for.
    pub fn survey_retirement(&self, lock: Option<&Lock>, now: i64) -> Result<Retirement> {
        let files = &self.storage.files;
        let packs = files.list_packs()?;
        let oldest_start = lock.map(Lock::oldest_other_start).transpose()?.flatten().unwrap_or(i64::MAX);
        let settled = packs.iter().filter(|(_, file)| file.modified < oldest_start).map(|(id, _)| *id).collect();
        let settled_before = oldest_start.min(now);
        let mut retirement = Retirement { settled, notices: HashMap::new(), ripe: HashSet::new(), settled_before };

        for file in files.list(NOTICES)? {
            let Some(pack) = notice::subject_of(&file.name) else { continue };
            if !Reason::Retired.is_given_in(&file.name) {
                continue;
            }
            retirement.notices.entry(pack).or_default().push(format!("{NOTICES}/{}", file.name));
            if has_expired(file.modified, now, self.storage.lock_life()) && file.modified < oldest_start {
                retirement.ripe.insert(pack);
            }
        }
        Ok(retirement)
    }
}
