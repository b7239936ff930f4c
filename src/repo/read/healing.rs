//! How a damaged block is healed.
//!
//! A block that fails its seal is taken from its pack as that was written: the whole pack is fetched, rebuilt from
//! its parity in memory, and checked against its id. The stored file stays as it is until `repair` replaces it.
//! A block that even this cannot give back is noted, so that no host counts on it any more.
//!
//! `Blocks` comes here when a seal fails. `Files::read_original` does the fetching, and `format::parity` the sums.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use crate::error::is_damage;
use crate::format::{Id, damage};
use crate::index::{BlockAddress, BlockPlace};
use crate::repo::storage::Files;
use crate::repo::storage::names::pack_name;

pub struct Healer {
    files: Arc<Files>,
    /// Damage tends to hit several blocks of one pack, so the last result is kept.
    last: Mutex<Option<HealedPack>>,
    beyond_healing: Mutex<Vec<BlockAddress>>,
    /// Their files are not what was written. A block alone proves less, since a faulty index can misplace it.
    packs_beyond_healing: Mutex<Vec<Id>>,
}

struct HealedPack {
    id: Id,
    /// `None` if it is beyond healing.
    file: Option<Bytes>,
}

impl Healer {
    pub fn new(files: Arc<Files>) -> Healer {
        Healer {
            files,
            last: Mutex::default(),
            beyond_healing: Mutex::default(),
            packs_beyond_healing: Mutex::default(),
        }
    }

    /// A block's frame as it was written.
    pub fn original_frame(&self, block: &BlockPlace) -> Result<Vec<u8>> {
        let file = self.original_pack(&block.pack)?.unwrap_or_default();
        let frame = file.get(block.range()).ok_or_else(|| damage("it is damaged beyond what parity can mend"))?;
        Ok(frame.to_vec())
    }

    fn original_pack(&self, id: &Id) -> Result<Option<Bytes>> {
        let mut last = self.last.lock();
        if let Some(healed) = &*last
            && healed.id == *id
        {
            return Ok(healed.file.clone());
        }
        // The old one goes first, so that only one pack is in memory.
        *last = None;
        let file = match self.files.read_original(&pack_name(id), Some(id)) {
            Ok(file) => Some(file),
            Err(error) if is_damage(&error) => {
                self.packs_beyond_healing.lock().push(*id);
                None
            }
            Err(error) => return Err(error),
        };
        *last = Some(HealedPack { id: *id, file: file.clone() });
        Ok(file)
    }

    pub fn note_beyond_healing(&self, block: &BlockPlace) {
        let mut noted = self.beyond_healing.lock();
        if !noted.contains(&block.address()) {
            noted.push(block.address());
        }
    }

    /// The blocks that were noted since the last call.
    pub fn take_beyond_healing(&self) -> Vec<BlockAddress> {
        std::mem::take(&mut self.beyond_healing.lock())
    }

    /// The packs that parity could not mend, since the last call.
    pub fn take_packs_beyond_healing(&self) -> Vec<Id> {
        std::mem::take(&mut self.packs_beyond_healing.lock())
    }
}
