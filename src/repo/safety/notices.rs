//! Withdrawing the notices that outlast a run, once what they are about has gone or healed.

use std::collections::HashSet;

use anyhow::Result;

use super::{Lock, Safety};
use crate::format::Id;
use crate::format::notice::{self, Reason};
use crate::repo::reader::Reader;
use crate::repo::storage::StoredSnapshot;
use crate::repo::storage::names::{LOSSES, NOTICES, pack_name};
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
        for file in notices {
            if let Some(subject) = notice::subject_of(&file.name)
                && !standing.contains(&subject)
            {
                self.eraser.remove(&format!("{NOTICES}/{}", file.name))?;
            }
        }
        Ok(())
    }

    pub(super) fn remove_lists(&self, lists: &[Listed]) -> Result<()> {
        lists.iter().try_for_each(|list| self.eraser.remove(&format!("{LOSSES}/{}", list.name)))
    }
}
