//! Examining the config, the keys and the snapshots' files.

use anyhow::Result;

use super::{Purpose, Survey};
use crate::format::Id;
use crate::repo::storage::names::{CONFIG, key_name, snapshot_id, with_spare};
use crate::repo::storage::original_of;
use crate::warning::Warning;

impl Survey<'_> {
    /// Call this after a sync, which has read every snapshot, and noted those that needed healing.
    pub(super) fn examine_small_files(&self) -> Result<()> {
        self.examine_config()?;
        for id in self.repo.files().key_ids()? {
            self.examine_key(&id)?;
        }
        for name in self.repo.files().healed() {
            if let Some(id) = snapshot_id(&name) {
                self.examine(&[name], &id)?;
            }
        }
        Ok(())
    }

    /// An upgrade that was cut short leaves the two files in different formats, which is no damage.
    fn examine_config(&self) -> Result<()> {
        let storage = &self.repo.storage;
        let mut damaged = Vec::new();
        let mut originals = Vec::new();
        for name in with_spare(CONFIG) {
            let stored = storage.files.read_raw_if_there(&name)?;
            originals.extend(stored.as_ref().and_then(|stored| original_of(stored, None).ok()));
            if stored.is_none_or(|stored| storage.format_of_config(&stored).is_none()) {
                damaged.push(name);
            }
        }
        originals.retain(|file| storage.format_of_config(file).is_some());
        // The repository has been opened, so one of the two could be read a moment ago.
        let Some(original) = originals.iter().max_by_key(|file| storage.format_of_config(file)) else {
            return Err(storage.files.withheld(CONFIG));
        };
        damaged.iter().try_for_each(|name| self.found_damaged(name, Some(original.clone())))
    }

    fn examine_key(&self, id: &Id) -> Result<()> {
        let [first, spare] = with_spare(&key_name(id));
        match self.purpose {
            Purpose::Repair(_) if self.repo.safety.finish_removal_of_key(id)? => Ok(()),
            // An interrupted change of keys leaves one without its spare, which is no damage.
            Purpose::Check if !self.repo.files().exists(&spare)? => {
                self.repo.monitor().on_warning(&Warning::KeyWithoutSpare { file: &first });
                self.examine(&[first], id)
            }
            _ => self.examine(&[first, spare], id),
        }
    }

    /// `names` should all hold the bytes whose hash is `id`.
    fn examine(&self, names: &[String], id: &Id) -> Result<()> {
        let mut stored = Vec::new();
        for name in names {
            stored.push(self.repo.files().read_raw_if_there(name)?);
        }
        let original = stored.iter().flatten().find_map(|file| original_of(file, Some(id)).ok());
        for (name, stored) in names.iter().zip(stored) {
            // A file that is not found can be written again, but there is nothing of it to set aside.
            let is_damaged = if original.is_some() { stored != original } else { stored.is_some() };
            if is_damaged {
                self.found_damaged(name, original.clone())?;
            }
        }
        Ok(())
    }
}
