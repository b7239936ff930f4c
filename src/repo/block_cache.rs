//! Recently decoded blocks, in bounded memory.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use crate::index::BlockPlace;

/// Locked while its block is being decoded, so that two threads never decode one block.
type Slot = Arc<Mutex<Option<Bytes>>>;
/// Each block's slot and size, by the block's key.
type Slots = LruCache<i64, (Slot, usize)>;

pub struct BlockCache {
    limit_bytes: usize,
    /// With the sum of their sizes.
    slots: Mutex<(Slots, usize)>,
}

impl BlockCache {
    pub fn new(limit_bytes: usize) -> BlockCache {
        BlockCache { limit_bytes, slots: Mutex::new((LruCache::unbounded(), 0)) }
    }

    pub fn contains(&self, block: &BlockPlace) -> bool {
        self.slots.lock().0.contains(&block.key)
    }

    pub fn get_or_load(&self, block: &BlockPlace, load: impl FnOnce() -> Result<Bytes>) -> Result<Bytes> {
        let slot = self.slot(block);
        let mut content = slot.lock();
        match &*content {
            Some(plain) => Ok(plain.clone()),
            None => Ok(content.insert(load()?).clone()),
        }
    }

    fn slot(&self, block: &BlockPlace) -> Slot {
        let (slots, total_bytes) = &mut *self.slots.lock();
        if let Some((slot, _)) = slots.get(&block.key) {
            return slot.clone();
        }
        let (slot, bytes) = (Slot::default(), block.payload_bytes as usize + 256);
        *total_bytes += bytes;
        while *total_bytes > self.limit_bytes
            && let Some((_, (_, freed))) = slots.pop_lru()
        {
            *total_bytes -= freed;
        }
        slots.put(block.key, (slot.clone(), bytes));
        slot
    }
}
