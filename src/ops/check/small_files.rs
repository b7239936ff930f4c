//! Examining the config, the keys and the snapshots' files.

use anyhow::Result;
use bytes::Bytes;

use super::Survey;
use crate::format::config::Config;
use crate::format::record::Record;
use crate::format::{Id, parity};
use crate::repo::files::{CONFIG, original_of, snapshot_id, with_spare};
use crate::repo::keyring::key_name;
use crate::store::Store;

impl Survey {
    pub(super) fn examine_small_files(&self) -> Result<()> {
        let files = &self.repo.files;
        let is_our_config = |file: &Bytes| {
            let config = parity::payload(file).and_then(Config::decode);
            config.is_ok_and(|config| config.id == self.repo.id && config.settings(&files.keys).is_ok())
        };
        self.examine(&with_spare(CONFIG), None, is_our_config)?;
        for id in files.key_ids()? {
            let names = with_spare(&key_name(&id));
            // An interrupted change of keys leaves one without its spare, which is no damage.
            let is_alone = !self.mends && files.store.read(&names[1], 0..1)?.is_none();
            if is_alone {
                files.monitor.warn(&format!("{} has no spare; `cdcbak repair` makes one", names[0]));
            }
            self.examine(&names[..2 - usize::from(is_alone)], Some(&id), |_| true)?;
        }
        // Building the index has read every snapshot, and noted those that needed healing.
        let healed: Vec<_> = files.healed.lock().iter().cloned().collect();
        for name in healed {
            if let Some(id) = snapshot_id(&name) {
                self.examine(&[name], Some(&id), |_| true)?;
            }
        }
        Ok(())
    }

    /// `names` should all hold the same bytes.
    fn examine(&self, names: &[String], id: Option<&Id>, is_right: impl Fn(&Bytes) -> bool) -> Result<()> {
        let read = |name: &String| self.repo.files.store.read(name, 0..parity::MAX_FILE_BYTES);
        let stored = names.iter().map(read).collect::<Result<Vec<_>>>()?;
        let original = stored.iter().flatten().filter_map(|file| original_of(file, id).ok()).find(is_right);
        for (name, stored) in names.iter().zip(stored) {
            if original.is_none() || stored != original {
                self.found_damaged(name, original.clone())?;
            }
        }
        Ok(())
    }
}
