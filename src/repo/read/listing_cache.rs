//! The listings that were last read, for a reader that goes through the same ones again and again. It spares the
//! look-up in the index, the delta and the hash.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use crate::format::Id;

/// Enough for about 400,000 entries.
const LIMIT_BYTES: usize = 32 << 20;
/// About what a listing's place in the list takes.
const SLOT_BYTES: usize = 128;

/// A clone has the same listings.
#[derive(Clone)]
pub struct ListingCache(Arc<Mutex<Contents>>);

struct Contents {
    listings: LruCache<Id, Bytes>,
    total_bytes: usize,
    has_overflowed: bool,
}

impl ListingCache {
    pub fn new() -> ListingCache {
        let contents = Contents { listings: LruCache::unbounded(), total_bytes: 0, has_overflowed: false };
        ListingCache(Arc::new(Mutex::new(contents)))
    }

    pub fn has_overflowed(&self) -> bool {
        self.0.lock().has_overflowed
    }

    pub fn get_or_read(&self, id: &Id, read: impl FnOnce() -> Result<Bytes>) -> Result<Bytes> {
        if let Some(listing) = self.0.lock().listings.get(id) {
            return Ok(listing.clone());
        }
        // A slice would keep its whole block in memory.
        let listing = Bytes::copy_from_slice(&read()?);
        let mut contents = self.0.lock();
        if contents.listings.put(*id, listing.clone()).is_none() {
            contents.total_bytes += listing.len() + SLOT_BYTES;
        }
        while contents.total_bytes > LIMIT_BYTES
            && let Some((_, oldest)) = contents.listings.pop_lru()
        {
            contents.total_bytes -= oldest.len() + SLOT_BYTES;
            contents.has_overflowed = true;
        }
        Ok(listing)
    }
}
