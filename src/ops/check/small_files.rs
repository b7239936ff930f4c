//! Examining the config, the keys and the snapshots' files.

use anyhow::Result;
use bytes::Bytes;

use super::{Purpose, Survey};
use crate::format::config::Config;
use crate::format::record::Record;
use crate::format::{Id, parity};
use crate::repo::storage::names::{CONFIG, key_name, snapshot_id, with_spare};
use crate::repo::storage::original_of;
use crate::warning::Warning;

impl Survey {
    /// Call this after a sync, which has read every snapshot, and noted those that needed healing.
    pub(super) fn examine_small_files(&self) -> Result<()> {
        self.examine(&with_spare(CONFIG), None, |file| self.is_our_config(file))?;
        for id in self.repo.files().key_ids()? {
            self.examine_key(&id)?;
        }
        for name in self.repo.files().healed() {
            if let Some(id) = snapshot_id(&name) {
                self.examine(&[name], Some(&id), |_| true)?;
            }
        }
        Ok(())
    }

    /// No hash names the config, so another repository's could look intact.
    fn is_our_config(&self, file: &Bytes) -> bool {
        let storage = &self.repo.storage;
        let config = parity::payload(file).and_then(Config::decode);
        config.is_ok_and(|config| config.id == storage.repository_id && config.settings(&storage.keys).is_ok())
    }

    fn examine_key(&self, id: &Id) -> Result<()> {
        let [first, spare] = with_spare(&key_name(id));
        // An interrupted change of keys leaves one without its spare, which is no damage.
        if self.purpose == Purpose::Check && !self.repo.files().exists(&spare)? {
            self.repo.monitor().on_warning(&Warning::KeyWithoutSpare { file: &first });
            return self.examine(&[first], Some(id), |_| true);
        }
        self.examine(&[first, spare], Some(id), |_| true)
    }

    /// `names` should all hold the same bytes, whose hash is `id` if that is known.
    fn examine(&self, names: &[String], id: Option<&Id>, is_right: impl Fn(&Bytes) -> bool) -> Result<()> {
        let mut stored = Vec::new();
        for name in names {
            stored.push(self.repo.files().read_raw_if_there(name)?);
        }
        let original = stored.iter().flatten().filter_map(|file| original_of(file, id).ok()).find(is_right);
        for (name, stored) in names.iter().zip(stored) {
            if original.is_none() || stored != original {
                self.found_damaged(name, original.clone())?;
            }
        }
        Ok(())
    }
}
