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
/// A reader that runs for months must not count every block that it has ever met.
const MOST_COUNTED_BLOCKS: usize = 100_000;
/// A restore from an aged repository needs a little of many blocks at once, however small the usual limit is.
const LEAST_STRETCHED_BYTES: usize = 84 << 20;

pub struct BlockCache {
    /// How often a block is pushed out before it is set aside.
    patience: u8,
    contents: Mutex<Contents>,
}

struct Contents {
    limit_bytes: usize,
    /// Each block's slot and size.
    slots: LruCache<BlockKey, (Slot, usize)>,
    total_bytes: usize,
    /// How often each block has been pushed out.
    pushed_out: HashMap<BlockKey, u8>,
    expected_reads: HashMap<BlockKey, usize>,
}

impl Contents {
    /// For blocks with reads to come it stretches by half or more, since setting one aside costs a write and many reads.
    fn is_too_full(&self) -> bool {
        let is_oldest_expected = self.slots.peek_lru().is_some_and(|(key, _)| self.expected_reads.contains_key(key));
        let stretched_bytes = LEAST_STRETCHED_BYTES.max(self.limit_bytes * 3 / 2);
        self.total_bytes > if is_oldest_expected { stretched_bytes } else { self.limit_bytes }
    }
}

impl BlockCache {
    pub fn new(limit_bytes: usize, patience: u8) -> BlockCache {
        let contents = Contents {
            limit_bytes,
            slots: LruCache::unbounded(),
            total_bytes: 0,
            pushed_out: HashMap::new(),
            expected_reads: HashMap::new(),
        };
        BlockCache { patience, contents: Mutex::new(contents) }
    }

    pub fn set_limit(&self, limit_bytes: usize) {
        self.contents.lock().limit_bytes = limit_bytes;
    }

    pub fn contains(&self, block: &BlockPlace) -> bool {
        self.contents.lock().slots.contains(&block.key)
    }

    /// Announces one read from a block. Until that has come, the block is set aside if it is pushed out.
    pub fn expect_read(&self, block: &BlockPlace) {
        *self.contents.lock().expected_reads.entry(block.key).or_default() += 1;
    }

    /// After the last read that was announced, the block is the first to be pushed out.
    pub fn note_read(&self, block: &BlockPlace) {
        let mut contents = self.contents.lock();
        let Some(reads) = contents.expected_reads.get_mut(&block.key) else { return };
        *reads -= 1;
        if *reads == 0 {
            contents.expected_reads.remove(&block.key);
            contents.slots.demote(&block.key);
        }
    }

    /// `set_aside` gets each block that is pushed out too early, or once too often. Most blocks are read once and never again,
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
        while contents.is_too_full()
            && let Some((key, (slot, freed_bytes))) = contents.slots.pop_lru()
        {
            contents.total_bytes -= freed_bytes;
            if contents.pushed_out.len() >= MOST_COUNTED_BLOCKS {
                contents.pushed_out.clear();
            }
            let times = contents.pushed_out.entry(key).or_default();
            *times = times.saturating_add(1);
            if *times > self.patience || contents.expected_reads.contains_key(&key) {
                pushed_out_again.push((key, slot));
            }
        }
        let slot = Slot::default();
        contents.slots.put(block.key, (slot.clone(), bytes));
        (slot, pushed_out_again)
    }
}
