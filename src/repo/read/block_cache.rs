//! Recently decoded blocks, in bounded memory.

use std::collections::HashMap;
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
    /// How often a block is pushed out before it is set aside.
    patience: u8,
    contents: Mutex<Contents>,
}

struct Contents {
    /// Each block's slot and size.
    slots: LruCache<BlockKey, (Slot, usize)>,
    total_bytes: usize,
    /// How often each block has been pushed out.
    pushed_out: HashMap<BlockKey, u8>,
}

impl BlockCache {
    pub fn new(limit_bytes: usize, patience: u8) -> BlockCache {
        let contents = Contents { slots: LruCache::unbounded(), total_bytes: 0, pushed_out: HashMap::new() };
        BlockCache { limit_bytes, patience, contents: Mutex::new(contents) }
    }

    pub fn contains(&self, block: &BlockPlace) -> bool {
        self.contents.lock().slots.contains(&block.key)
    }

    /// Treats a block as one that has come back already.
    pub fn expect_again(&self, block: &BlockPlace) {
        self.contents.lock().pushed_out.insert(block.key, self.patience);
    }

    /// `set_aside` gets each block that is pushed out once too often. Most blocks are read once and never again,
    /// but one that has come back is likely to do so again.
    pub fn get_or_load(
        &self,
        block: &BlockPlace,
        load: impl FnOnce() -> Result<Bytes>,
        set_aside: impl Fn(BlockKey, &[u8]),
    ) -> Result<Bytes> {
        let (slot, pushed_out_again) = self.slot(block);
        for (key, slot) in pushed_out_again {
            if let Some(plain) = &*slot.lock() {
                set_aside(key, plain);
            }
        }
        let mut content = slot.lock();
        match &*content {
            Some(plain) => Ok(plain.clone()),
            None => Ok(content.insert(load()?).clone()),
        }
    }

    /// The block's slot. A new one pushes out those that were used longest ago, and of these it returns the ones that
    /// are to be set aside.
    fn slot(&self, block: &BlockPlace) -> (Slot, Vec<(BlockKey, Slot)>) {
        let mut contents = self.contents.lock();
        let mut pushed_out_again = Vec::new();
        if let Some((slot, _)) = contents.slots.get(&block.key) {
            return (slot.clone(), pushed_out_again);
        }
        let bytes = block.payload_bytes as usize + SLOT_BYTES;
        contents.total_bytes += bytes;
        while contents.total_bytes > self.limit_bytes
            && let Some((key, (slot, freed_bytes))) = contents.slots.pop_lru()
        {
            contents.total_bytes -= freed_bytes;
            let times = contents.pushed_out.entry(key).or_default();
            *times = times.saturating_add(1);
            if *times > self.patience {
                pushed_out_again.push((key, slot));
            }
        }
        let slot = Slot::default();
        contents.slots.put(block.key, (slot.clone(), bytes));
        (slot, pushed_out_again)
    }
}
