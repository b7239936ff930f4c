//! Withdrawing notices, once what they are about has gone or healed, and the mark that takes their place.

use std::collections::HashSet;

use anyhow::Result;

use super::{Lock, Safety};
use crate::format::Id;
use crate::format::config::Format;
use crate::format::notice::{self, Reason};
use crate::parallel;
use crate::repo::reader::Reader;
use crate::repo::storage::StoredSnapshot;
use crate::repo::storage::names::{LOSSES, NOTICES, REMOVALS, pack_name};
use crate::store::Listed;

impl Safety {
    /// From now on no host relies on the pack for anything new.
    pub fn give_notice_of_damage(&self, pack: &Id) -> Result<()> {
        self.storage.files.add_notice(Reason::Damaged, pack)?;
        Ok(())
    }

    /// Removes the notices about packs that have gone, and about snapshots that have gone or healed.
    /// Those that are `in_grace` may yet come back.
    pub fn withdraw_outdated_notices(&self, lock: &Lock, in_grace: &[StoredSnapshot]) -> Result<()> {
        // They are listed first, so that a notice that is left meanwhile stays.
        let notices = self.storage.files.list(NOTICES)?;
        if notices.is_empty() {
            return Ok(());
        }
        let lists = self.storage.files.list(LOSSES)?;
        let snapshots = self.with_proof(lock, || self.catalog.sync())?;
        self.catalog.ensure_nothing_is_withheld()?;

        let reader = Reader::new(&self.catalog)?;
        let mut standing = HashSet::new();
        let with_lost_data = self.storage.files.noticed_for(Reason::DataLost)?;
        for snapshot in snapshots.readable.iter().chain(in_grace) {
            if with_lost_data.contains(&snapshot.origin) && !reader.is_all_known(&snapshot.root)? {
                standing.insert(snapshot.origin);
            }
        }
        if standing.is_empty() {
            self.remove_lists(&lists)?;
        }
        standing.extend(reader.index().packs()?.iter().map(|pack| pack.id));
        for subject in notices.iter().filter_map(|file| notice::subject_of(&file.name)) {
            // A prune that is asleep may yet act on a notice, so the pack is also asked for by name.
            if !standing.contains(&subject) && self.storage.files.exists(&pack_name(&subject))? {
                standing.insert(subject);
            }
        }
        self.withdraw_unless_about(&notices, &standing)
    }

    pub(super) fn withdraw_unless_about(&self, notices: &[Listed], standing: &HashSet<Id>) -> Result<()> {
        let is_outdated = |file: &&Listed| notice::subject_of(&file.name).is_some_and(|id| !standing.contains(&id));
        let outdated = notices.iter().filter(is_outdated).map(|file| format!("{NOTICES}/{}", file.name));
        self.withdraw_notices(&outdated.collect::<Vec<_>>())
    }

    /// The only way to remove a notice. A backup that has seen neither it nor the removal of its pack learns of that
    /// from the mark.
    pub(super) fn withdraw_notices(&self, names: &[String]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        self.mark_removal()?;
        parallel::for_each(self.storage.files.parallel_reads(), names, |name| self.eraser.remove(name))
    }

    /// Makes every running backup list the packs again before it reports success.
    pub(super) fn mark_removal(&self) -> Result<()> {
        if self.storage.format() == Format::One {
            return Ok(());
        }
        // They are listed first, so that two processes cannot each remove the other's new mark.
        let earlier = self.storage.files.removal_marks()?;
        self.storage.files.add_removal_mark()?;
        for name in earlier {
            // One that stays does no harm.
            let _ = self.eraser.remove(&format!("{REMOVALS}/{name}"));
        }
        Ok(())
    }

    pub(super) fn remove_lists(&self, lists: &[Listed]) -> Result<()> {
        lists.iter().try_for_each(|list| self.eraser.remove(&format!("{LOSSES}/{}", list.name)))
    }
}
