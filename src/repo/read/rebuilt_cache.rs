//! What was last read of unpacked files. Rebuilding is slow, and readers come back for the rest of a span.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use crate::format::Id;
use crate::format::unpacked::Unpacked;
use crate::parallel::cores;

const RECORDS: usize = 8;
const SPAN_BYTES: usize = 8 << 20;
const SPAN_BYTES_PER_THREAD: usize = 4 << 20;
/// About what a slot and its place in the list take.
const SLOT_BYTES: usize = 256;

/// Locked while its span is being rebuilt, so that two threads never rebuild one span.
type Slot = Arc<Mutex<Option<Bytes>>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SpanKey {
    pub record: Id,
    pub layer: usize,
    pub start: u64,
}

pub struct RebuiltCache {
    records: Mutex<LruCache<Id, Arc<Unpacked>>>,
    spans: Mutex<Spans>,
}

struct Spans {
    /// Each span's slot and size.
    slots: LruCache<SpanKey, (Slot, usize)>,
    total_bytes: usize,
    limit_bytes: usize,
}

impl RebuiltCache {
    pub fn new() -> RebuiltCache {
        let limit_bytes = SPAN_BYTES + SPAN_BYTES_PER_THREAD * cores();
        let spans = Spans { slots: LruCache::unbounded(), total_bytes: 0, limit_bytes };
        RebuiltCache { records: Mutex::new(LruCache::unbounded()), spans: Mutex::new(spans) }
    }

    pub fn record(&self, id: &Id, read: impl FnOnce() -> Result<Unpacked>) -> Result<Arc<Unpacked>> {
        if let Some(record) = self.records.lock().get(id) {
            return Ok(record.clone());
        }
        let record = Arc::new(read()?);
        let mut records = self.records.lock();
        records.put(*id, record.clone());
        if records.len() > RECORDS {
            records.pop_lru();
        }
        Ok(record)
    }

    pub fn span(&self, key: SpanKey, len: usize, rebuild: impl FnOnce() -> Result<Bytes>) -> Result<Bytes> {
        let slot = self.spans.lock().slot(key, len + SLOT_BYTES);
        let mut slot = slot.lock();
        match &*slot {
            Some(bytes) => Ok(bytes.clone()),
            None => Ok(slot.insert(rebuild()?).clone()),
        }
    }
}

impl Spans {
    fn slot(&mut self, key: SpanKey, size: usize) -> Slot {
        if let Some((slot, _)) = self.slots.get(&key) {
            return slot.clone();
        }
        self.total_bytes += size;
        while self.total_bytes > self.limit_bytes
            && let Some((_, (_, oldest_size))) = self.slots.pop_lru()
        {
            self.total_bytes -= oldest_size;
        }
        let slot = Slot::default();
        self.slots.put(key, (slot.clone(), size));
        slot
    }
}
