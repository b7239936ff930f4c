//! Stored packs that the index has yet to hear of. Ids are random, so a few at a time would rewrite
//! a page of a large index for each. If the process dies, the next sync reads their trailers.

use anyhow::Result;
use parking_lot::Mutex;

use crate::format::pack::PackInfo;
use crate::index::Index;

/// While data is being saved, which takes memory of its own.
pub const MAX_PENDING_BLOBS: usize = 200_000;

pub struct PendingPacks {
    /// How many blobs may wait, given how many the index has.
    limit: fn(usize) -> usize,
    batch: Mutex<Batch>,
}

#[derive(Default)]
struct Batch {
    packs: Vec<PackInfo>,
    blobs: usize,
}

impl PendingPacks {
    /// These are indexed as early as is cheap, so that their blobs can serve as bases.
    pub fn for_saving() -> PendingPacks {
        PendingPacks { limit: |indexed| (indexed / 8).min(MAX_PENDING_BLOBS), batch: Mutex::default() }
    }

    /// A batch rewrites nearly all of a large index, so the batches grow with it as far as memory allows.
    pub fn for_syncing() -> PendingPacks {
        let limit = |indexed: usize| (indexed / 2).clamp(MAX_PENDING_BLOBS, 4 * MAX_PENDING_BLOBS);
        PendingPacks { limit, batch: Mutex::default() }
    }

    pub fn add(&self, index: &Index, pack: PackInfo) -> Result<()> {
        let indexed = index.view()?.last_copy_key()?.copies_so_far();
        let mut batch = self.batch.lock();
        batch.blobs += pack.trailer.blocks.iter().map(|block| block.blobs.len()).sum::<usize>();
        batch.packs.push(pack);
        if batch.blobs >= (self.limit)(indexed) {
            index.add_packs(std::mem::take(&mut *batch).packs)?;
        }
        Ok(())
    }

    pub fn finish(self, index: &Index) -> Result<()> {
        index.add_packs(self.batch.into_inner().packs)
    }
}
