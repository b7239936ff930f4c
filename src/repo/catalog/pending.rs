//! Stored packs that the index has yet to hear of. Ids are random, so a few at a time would rewrite
//! a page of a large index for each. If the process dies, the next sync reads their trailers.

use anyhow::Result;
use parking_lot::Mutex;

use crate::format::pack::PackInfo;
use crate::index::{Index, PackBatch};

/// While data is being saved. The writer keeps the ids of these in memory, so that none is stored twice.
pub const MAX_PENDING_BLOBS: usize = 200_000;
/// An update of this many keeps the index's other writers waiting for about a minute.
const MAX_SYNCED_BLOBS: usize = 16_000_000;

pub struct PendingPacks {
    /// How many blobs may wait, given how many the index has.
    limit: fn(usize) -> usize,
    batch: Mutex<PackBatch>,
}

impl PendingPacks {
    /// These are indexed as early as is cheap, so that their blobs can serve as bases.
    pub fn for_saving() -> PendingPacks {
        PendingPacks { limit: |indexed| (indexed / 8).min(MAX_PENDING_BLOBS), batch: Mutex::default() }
    }

    /// A batch rewrites nearly all of a large index, so each is as large as all before it together.
    pub fn for_syncing() -> PendingPacks {
        let limit = |indexed: usize| indexed.clamp(MAX_PENDING_BLOBS, MAX_SYNCED_BLOBS);
        PendingPacks { limit, batch: Mutex::default() }
    }

    pub fn add(&self, index: &Index, pack: PackInfo) -> Result<()> {
        let indexed = index.view()?.last_copy_key()?.copies_so_far();
        let mut batch = self.batch.lock();
        batch.add(index, pack)?;
        if batch.blobs() >= (self.limit)(indexed) {
            index.add_packs(std::mem::take(&mut *batch))?;
        }
        Ok(())
    }

    pub fn finish(self, index: &Index) -> Result<()> {
        index.add_packs(self.batch.into_inner())
    }
}
