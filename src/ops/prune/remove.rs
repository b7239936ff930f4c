//! Removing packs. A process can sleep through its lock's life, so the lock is not the last defence:
//! a notice comes first, and then another look at the repository.

use std::collections::HashSet;

use anyhow::{Result, ensure};

use crate::format::Id;
use crate::format::notice::Reason;
use crate::index::PackRow;
use crate::repo::files::pack_name;
use crate::repo::{Filter, Lock, Repository, parallel};
use crate::store::{Store, TEMP_DIR, TEMP_SUFFIX};

pub struct Remover<'a> {
    pub repo: &'a Repository,
    pub lock: &'a Lock,
    /// The snapshots that were marked from.
    pub marked: HashSet<Id>,
    /// Every pack that may hold a survivor.
    pub relied_on: HashSet<Id>,
}

impl Remover<'_> {
    /// Call this before anything can sync the index, and after writing packs.
    pub fn rely_on_present_packs(&mut self) -> Result<()> {
        self.relied_on.extend(self.repo.index.view()?.packs()?.iter().filter(|pack| !pack.noticed).map(|pack| pack.id));
        Ok(())
    }

    pub fn remove(&mut self, packs: &[PackRow]) -> Result<()> {
        let (repo, store) = (self.repo, &self.repo.files.store);
        self.rely_on_present_packs()?;
        for pack in packs {
            self.relied_on.remove(&pack.id);
        }
        self.lock.confirm()?;
        let threads = repo.files.parallel_reads();
        let notices = parallel::map(threads, packs, |pack| repo.leave_notice(Reason::Leaving, &pack.id))?;
        let is_safe = self.is_nothing_newly_needed()?;
        if is_safe {
            parallel::map(threads, packs, |pack| store.remove(&pack_name(&pack.id)))?;
        }
        parallel::map(threads, notices, |name| store.remove(&name))?;
        ensure!(
            is_safe,
            "another process changed the repository during the prune, which stopped there. Nothing is lost; run it again"
        );
        repo.sync_packs()
    }

    /// With the notices in place, whatever is known lies outside the packs that are to go.
    fn is_nothing_newly_needed(&self) -> Result<bool> {
        self.repo.sync()?;
        let reader = self.repo.reader()?;
        let staying: HashSet<Id> =
            reader.index.packs()?.iter().filter(|pack| !pack.noticed).map(|pack| pack.id).collect();
        let mut is_safe = self.relied_on.is_subset(&staying) && self.repo.unreadable_snapshots().is_empty();
        for snapshot in
            self.repo.snapshots(&Filter::default())?.iter().filter(|snapshot| !self.marked.contains(&snapshot.id))
        {
            is_safe = is_safe && reader.is_all_known(&snapshot.root)?;
        }
        Ok(is_safe)
    }

    /// Removes what killed runs left half written, and returns its size.
    pub fn clear_temp_files(&self) -> Result<u64> {
        let store = &self.repo.files.store;
        let mut files = store.list(TEMP_DIR)?;
        files.retain(|file| file.name.ends_with(TEMP_SUFFIX));
        files.iter().map(|file| store.remove(&format!("{TEMP_DIR}/{}", file.name)).map(|()| file.size)).sum()
    }

    /// Removes the notices about packs that have gone, and snapshots that have gone or healed.
    pub fn clear_old_notices(&self) -> Result<()> {
        let repo = self.repo;
        repo.withdraw_notices("", || {
            repo.sync()?;
            let mut standing: HashSet<Id> = repo.index.view()?.packs()?.iter().map(|pack| pack.id).collect();
            let incomplete = repo.noticed_for(Reason::Incomplete)?;
            for snapshot in repo.snapshots(&Filter::default())? {
                if incomplete.contains(&snapshot.origin) && !repo.reader()?.is_all_known(&snapshot.root)? {
                    standing.insert(snapshot.origin);
                }
            }
            Ok(standing)
        })
    }
}
