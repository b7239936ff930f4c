//! Leaving and withdrawing the notices that outlast a run: of damaged packs, and of snapshots that lost data.

use std::collections::HashSet;

use anyhow::Result;

use super::Safety;
use crate::format::Id;
use crate::format::notice::{self, Reason};
use crate::repo::reader::Reader;
use crate::repo::storage::names::NOTICES;
use crate::store::Listed;

impl Safety {
    /// From now on no host relies on the pack for anything new.
    pub fn give_notice_of_damage(&self, pack: &Id) -> Result<()> {
        self.storage.files.add_notice(Reason::Damaged, pack)?;
        Ok(())
    }

    /// Records that exactly the snapshots of these origins are known to lack data, which lets `prune` go past them.
    /// The others lose their notices: once a snapshot has healed, `prune` must stop again if it lacks anything.
    pub fn acknowledge_losses(&self, origins: &HashSet<Id>) -> Result<()> {
        let files = &self.storage.files;
        let mut notices = files.list(NOTICES)?;
        notices.retain(|file| Reason::DataLost.is_given_in(&file.name));
        self.withdraw_unless_about(&notices, origins)?;
        for origin in origins.difference(&files.noticed_for(Reason::DataLost)?) {
            files.add_notice(Reason::DataLost, origin)?;
        }
        Ok(())
    }

    /// Removes the notices about packs that have gone, and about snapshots that have gone or healed.
    pub fn withdraw_outdated_notices(&self) -> Result<()> {
        // They are listed first, so that a notice that is left meanwhile stays.
        let notices = self.storage.files.list(NOTICES)?;
        if notices.is_empty() {
            return Ok(());
        }
        self.withdraw_unless_about(&notices, &self.standing_subjects()?)
    }

    /// Every pack that is there, and the origin of every snapshot that has a notice and still lacks data.
    fn standing_subjects(&self) -> Result<HashSet<Id>> {
        let snapshots = self.catalog.sync()?;
        let reader = Reader::new(&self.catalog)?;
        let mut standing: HashSet<Id> = reader.index().packs()?.iter().map(|pack| pack.id).collect();
        let with_lost_data = self.storage.files.noticed_for(Reason::DataLost)?;
        for snapshot in &snapshots.readable {
            if with_lost_data.contains(&snapshot.origin) && !reader.is_all_known(&snapshot.root)? {
                standing.insert(snapshot.origin);
            }
        }
        Ok(standing)
    }

    fn withdraw_unless_about(&self, notices: &[Listed], standing: &HashSet<Id>) -> Result<()> {
        for file in notices {
            if let Some(subject) = notice::subject_of(&file.name)
                && !standing.contains(&subject)
            {
                self.eraser.remove(&format!("{NOTICES}/{}", file.name))?;
            }
        }
        Ok(())
    }
}
