//! Acknowledged losses: what a repair has reported lost, and what a prune may therefore go on without.
//!
//! A prune stops at a chunk that is in no pack, since that pack may yet be put back, and its deltas would then need
//! bases that look unused now. To be excused, the chunk must be in a list in `losses/`, and the snapshot that needs
//! it must have a notice. A later snapshot that has stored the chunk again has none, and so guards it again.

use std::collections::HashSet;

use anyhow::Result;

use super::{Lock, Safety};
use crate::error::unless_lost;
use crate::format::Id;
use crate::format::lost_blobs::{LostBlobs, MAX_IDS_IN_A_FILE};
use crate::format::notice::Reason;
use crate::repo::storage::names::{LOSSES, NOTICES};

#[derive(Default)]
pub struct Acknowledged {
    /// Of the snapshots that lack something.
    pub origins: HashSet<Id>,
    pub blobs: HashSet<Id>,
}

impl Safety {
    pub fn acknowledged_losses(&self) -> Result<Acknowledged> {
        let storage = &self.storage;
        let origins = storage.files.noticed_for(Reason::DataLost)?;
        let mut blobs = HashSet::new();
        if origins.is_empty() {
            return Ok(Acknowledged { origins, blobs });
        }
        for id in storage.files.list(LOSSES)?.iter().filter_map(|file| Id::from_hex(&file.name)) {
            let file = storage.files.read_original(&format!("{LOSSES}/{id}"), Some(&id));
            let list = file.and_then(|file| LostBlobs::from_file(&storage.keys, &storage.repository_id, &file));
            // A list that is lost excuses nothing, and the next repair writes another.
            blobs.extend(unless_lost(list)?.into_iter().flat_map(|list| list.0));
        }
        Ok(Acknowledged { origins, blobs })
    }

    /// Records that exactly these are lost. What has healed loses its excuse.
    pub fn acknowledge_losses(&self, lock: &Lock, losses: &Acknowledged) -> Result<()> {
        let storage = &self.storage;
        let old_lists = storage.files.list(LOSSES)?;
        let mut old_notices = storage.files.list(NOTICES)?;
        old_notices.retain(|file| Reason::DataLost.is_given_in(&file.name));
        lock.confirm()?;

        let blobs: Vec<Id> = losses.blobs.iter().copied().collect();
        for ids in blobs.chunks(MAX_IDS_IN_A_FILE) {
            let file = LostBlobs(ids.into()).to_file(&storage.keys, &storage.repository_id)?;
            storage.files.add(&format!("{LOSSES}/{}", Id::of(&file)), file.into())?;
        }
        self.remove_lists(&old_lists)?;
        self.withdraw_unless_about(&old_notices, &losses.origins)?;
        for origin in losses.origins.difference(&storage.files.noticed_for(Reason::DataLost)?) {
            storage.files.add_notice(Reason::DataLost, origin)?;
        }
        Ok(())
    }
}
