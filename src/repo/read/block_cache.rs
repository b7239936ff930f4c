//! Recently decoded blocks, in bounded memory.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use crate::index::{BlockKey, BlockPlace};

/// Locked while its block is being decoded, so that two threads never decode one block.
type Slot = Arc<Mutex<Option<Bytes>>>;
/// About what a slot and its place in the list take.
const SLOT_BYTES: usize = 256;

pub struct BlockCache {
    limit_bytes: usize,
    contents: Mutex<Contents>,
}

struct Contents {
    /// Each block's slot and size.
    slots: LruCache<BlockKey, (Slot, usize)>,
    total_bytes: usize,
}

impl BlockCache {
    pub fn new(limit_bytes: usize) -> BlockCache {
        BlockCache { limit_bytes, contents: Mutex::new(Contents { slots: LruCache::unbounded(), total_bytes: 0 }) }
    }

    pub fn contains(&self, block: &BlockPlace) -> bool {
        self.contents.lock().slots.contains(&block.key)
    }

    pub fn get_or_load(&self, block: &BlockPlace, load: impl FnOnce() -> Result<Bytes>) -> Result<Bytes> {
        let slot = self.slot(block);
        let mut content = slot.lock();
        match &*content {
            Some(plain) => Ok(plain.clone()),
            None => Ok(content.insert(load()?).clone()),
        }
    }

    /// The block's slot. A new one pushes out those that were used longest ago.
    fn slot(&self, block: &BlockPlace) -> Slot {
        let mut contents = self.contents.lock();
        if let Some((slot, _)) = contents.slots.get(&block.key) {
            return slot.clone();
        }
        let bytes = block.payload_bytes as usize + SLOT_BYTES;
        contents.total_bytes += bytes;
        while contents.total_bytes > self.limit_bytes
            && let Some((_, (_, freed_bytes))) = contents.slots.pop_lru()
        {
            contents.total_bytes -= freed_bytes;
        }
        let slot = Slot::default();
        contents.slots.put(block.key, (slot.clone(), bytes));
        slot
    }
}
