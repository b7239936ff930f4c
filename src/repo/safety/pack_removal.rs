//! When a pack may be removed. `prune` marks the copies that the snapshots need, chooses packs to go, and stores
//! their marked copies elsewhere. Each of those packs is then removed only after all of these, in this order:
//!
//! 1. The prune's lock has been held without a gap.
//! 2. A notice names the pack, so that no backup comes to rely on it. A plain prune leaves one now. One that
//!    retires packs (`retirement`) needs a ripe one, and otherwise only leaves one for a later run.
//! 3. A new sync, with proof that its listings are whole, shows that every pack that is to stay is still there, and
//!    that no other prune means to remove one.
//! 4. Every snapshot can be read, and none is missing. Any that has appeared since the marking needs nothing in a
//!    noticed pack.
//!
//! The lock may expire right after step 1, if the process sleeps. Steps 2 to 4 keep the data safe even then.

use std::collections::HashSet;

use anyhow::{Result, ensure};

use super::{Lock, LockKind, Retirement, Safety};
use crate::format::Id;
use crate::format::notice::{self, Reason};
use crate::index::{PackKey, PackRow};
use crate::parallel;
use crate::repo::catalog::SnapshotList;
use crate::repo::reader::Reader;
use crate::repo::storage::names::{NOTICES, PACKS, SNAPSHOTS, pack_name};
use crate::store::{TEMP_DIR, TEMP_SUFFIX};

const CHANGED_MEANWHILE: &str =
    "another process changed the repository during the prune, which stopped there. Nothing is lost; run it again";

pub struct PackRemover<'a> {
    safety: &'a Safety,
    lock: &'a Lock,
    /// `None` if packs are removed at once.
    retirement: Option<&'a Retirement>,
    /// The snapshots whose needs the prune knows.
    marked_from: HashSet<Id>,
    /// The packs that this run has seen and not removed. A pack that leaves the index comes back under another key,
    /// without its marks, so all these keys must stay.
    seen: HashSet<PackKey>,
    /// Those of them that may hold a copy that is to stay.
    relied_on: HashSet<Id>,
}

/// What became of the packs that were to go.
#[derive(Default)]
pub struct Fates {
    pub removed: Vec<PackRow>,
    pub retired: Vec<PackRow>,
}

impl<'a> PackRemover<'a> {
    /// Make it before marking, which may sync: a pack that goes missing then must still count as relied on.
    pub fn new(
        safety: &'a Safety,
        lock: &'a Lock,
        retirement: Option<&'a Retirement>,
        marked_from: &SnapshotList,
    ) -> Result<PackRemover<'a>> {
        let marked_from = marked_from.present().into_iter().collect();
        let mut remover =
            PackRemover { safety, lock, retirement, marked_from, seen: HashSet::new(), relied_on: HashSet::new() };
        remover.take_in_new_packs()?;
        Ok(remover)
    }

    /// Fails if the index has lost a pack since it was first seen, so that the marks may be wrong.
    pub fn take_in_new_packs(&mut self) -> Result<()> {
        let packs = self.safety.catalog.index().view()?.packs()?;
        let keys: HashSet<PackKey> = packs.iter().map(|pack| pack.key).collect();
        ensure!(self.seen.is_subset(&keys), CHANGED_MEANWHILE);
        let is_new_and_sound = |pack: &&PackRow| !self.seen.contains(&pack.key) && !pack.noticed;
        self.relied_on.extend(packs.iter().filter(is_new_and_sound).map(|pack| pack.id));
        self.seen = keys;
        Ok(())
    }

    /// What is needed of these packs must be in others by now.
    pub fn remove(&mut self, packs: Vec<PackRow>) -> Result<Fates> {
        self.take_in_new_packs()?;
        for pack in &packs {
            self.relied_on.remove(&pack.id);
        }
        if packs.is_empty() {
            return Ok(Fates::default());
        }
        self.lock.confirm()?;
        match self.retirement {
            None => self.remove_at_once(packs),
            Some(retirement) => self.remove_or_retire(packs, retirement),
        }
    }

    fn remove_at_once(&mut self, packs: Vec<PackRow>) -> Result<Fates> {
        let notices = self.give_notice(Reason::Leaving, packs.iter().collect())?;
        let is_safe = self.is_nothing_newly_needed();
        if let Ok(true) = is_safe {
            self.remove_files(&packs)?;
        }
        let withdrawn = self.safety.withdraw_notices(&notices);
        ensure!(is_safe?, CHANGED_MEANWHILE);
        withdrawn?;
        Ok(Fates { removed: packs, retired: Vec::new() })
    }

    fn remove_or_retire(&mut self, packs: Vec<PackRow>, retirement: &Retirement) -> Result<Fates> {
        let (mut removed, mut retired): (Vec<_>, Vec<_>) =
            packs.into_iter().partition(|pack| retirement.is_ripe(&pack.id));
        // A backup that is still copying its blobs out only puts the removal off.
        if !removed.is_empty() && !self.is_nothing_newly_needed()? {
            retired.append(&mut removed);
        }
        self.remove_files(&removed)?;
        let notices: Vec<String> = removed.iter().flat_map(|pack| retirement.notices_of(&pack.id)).cloned().collect();
        self.safety.withdraw_notices(&notices)?;

        let without_notice = retired.iter().filter(|pack| retirement.notices_of(&pack.id).is_empty());
        self.give_notice(Reason::Retired, without_notice.collect())?;
        Ok(Fates { removed, retired })
    }

    fn give_notice(&self, reason: Reason, packs: Vec<&PackRow>) -> Result<Vec<String>> {
        let files = &self.safety.storage.files;
        parallel::map(files.parallel_reads(), packs, |pack| files.add_notice(reason, &pack.id))
    }

    fn remove_files(&mut self, packs: &[PackRow]) -> Result<()> {
        let Safety { storage, catalog, eraser, .. } = self.safety;
        parallel::for_each(storage.files.parallel_reads(), packs, |pack| eraser.remove(&pack_name(&pack.id)))?;
        let keys: Vec<PackKey> = packs.iter().map(|pack| pack.key).collect();
        for key in &keys {
            self.seen.remove(key);
        }
        catalog.index().remove_packs(&keys)
    }

    /// Steps 3 and 4. With the notices in place, whatever is known lies outside the packs that are to go.
    fn is_nothing_newly_needed(&mut self) -> Result<bool> {
        let Safety { storage, catalog, .. } = self.safety;
        let look = || Ok((catalog.sync()?, storage.files.list(NOTICES)?));
        let (snapshots, notices) = self.safety.with_proof_of(&[SNAPSHOTS, NOTICES, PACKS], self.lock, look)?;
        // A damaged pack does not go until a prune has moved what can be read of it.
        let mut going = notices.iter().filter(|file| !Reason::Damaged.is_given_in(&file.name));
        let is_threatened =
            going.any(|file| notice::subject_of(&file.name).is_some_and(|id| self.relied_on.contains(&id)));
        ensure!(!is_threatened && snapshots.unreadable.is_empty() && snapshots.missing.is_empty(), CHANGED_MEANWHILE);
        self.take_in_new_packs()?;

        let reader = Reader::new(catalog)?;
        for snapshot in &snapshots.readable {
            if !self.marked_from.contains(&snapshot.id) && !reader.is_all_known(&snapshot.root)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Removes what killed runs left half written, and returns its size. A writer that only slept writes it again.
    pub fn clear_temp_files(&self) -> Result<u64> {
        let is_beside_others = self.lock.kind() == LockKind::Maintenance;
        let mut freed_bytes = 0;
        for file in self.safety.storage.files.list(TEMP_DIR)? {
            let is_in_use = self.retirement.is_some_and(|retirement| file.modified >= retirement.settled_before);
            if file.name.ends_with(TEMP_SUFFIX) && !(is_beside_others && is_in_use) {
                self.safety.eraser.remove(&format!("{TEMP_DIR}/{}", file.name))?;
                freed_bytes += file.size;
            }
        }
        Ok(freed_bytes)
    }
}
