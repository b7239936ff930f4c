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
    /// With the number of their blobs.
    packs: Mutex<(Vec<PackInfo>, usize)>,
}

impl PendingPacks {
    /// These are indexed as early as is cheap, so that their blobs can serve as bases.
    pub fn for_saving() -> PendingPacks {
        PendingPacks { limit: |indexed| (indexed / 8).min(MAX_PENDING_BLOBS), packs: Mutex::default() }
    }

    /// A batch rewrites nearly all of a large index, so the batches grow with it as far as memory allows.
    pub fn for_syncing() -> PendingPacks {
        let limit = |indexed: usize| (indexed / 2).clamp(MAX_PENDING_BLOBS, 4 * MAX_PENDING_BLOBS);
        PendingPacks { limit, packs: Mutex::default() }
    }

    pub fn add(&self, index: &Index, pack: PackInfo) -> Result<()> {
        let limit = (self.limit)(index.view()?.last_copy_key()? as usize);
        let (packs, blobs) = &mut *self.packs.lock();
        *blobs += pack.trailer.blocks.iter().map(|block| block.blobs.len()).sum::<usize>();
        packs.push(pack);
        if *blobs >= limit {
            *blobs = 0;
            index.add_packs(std::mem::take(packs), None)?;
        }
        Ok(())
    }

    pub fn finish(self, index: &Index) -> Result<()> {
        index.add_packs(self.packs.into_inner().0, None)
    }
}
