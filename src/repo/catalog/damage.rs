//! Telling this host's index, and every other host, of the damage that reads have met.

use anyhow::Result;

use super::Catalog;
use crate::format::Id;
use crate::format::notice::Reason;

impl Catalog {
    /// From now on no snapshot relies on what has been found beyond healing.
    pub fn share_damage(&self) -> Result<()> {
        self.give_notice_of_damage(self.blocks.healer.take_packs_beyond_healing());
        let damaged = self.blocks.healer.take_beyond_healing();
        if damaged.is_empty() { Ok(()) } else { self.index().set_damaged(&damaged, &[]) }
    }

    /// Best effort, since a reader may have no right to write. `check` and `repair` then leave the notices.
    pub fn give_notice_of_damage(&self, packs: Vec<Id>) {
        if packs.is_empty() {
            return;
        }
        let files = &self.storage.files;
        let mut noticed = files.noticed_for(Reason::Damaged).unwrap_or_default();
        for pack in packs {
            if noticed.insert(pack) {
                let _ = files.add_notice(Reason::Damaged, &pack);
            }
        }
    }
}

impl Drop for Catalog {
    fn drop(&mut self) {
        let _ = self.share_damage();
    }
}
