//! Reading packs in full, and checking every blob in them against its id.

use anyhow::Result;
use bytes::Bytes;

use super::Survey;
use crate::error::unless_lost;
use crate::index::{BlobCopy, PackRow};
use crate::parallel;
use crate::repo::Reader;
use crate::repo::catalog::UNIDENTIFIED;
use crate::repo::storage::names::pack_name;
use crate::repo::storage::original_of;

/// Each holds a pack in memory.
const MAX_THREADS: usize = 4;

impl Survey<'_> {
    pub fn read_packs(&self, packs: &[PackRow]) -> Result<()> {
        let repo = &self.repo;
        repo.monitor().add_total(PackRow::total_size(packs));
        let mut packs: Vec<_> = packs.iter().collect();
        // In the order of writing, neighbouring packs share their deltas' bases.
        packs.sort_unstable_by_key(|pack| pack.key);
        let threads = repo.files().parallel_reads().min(MAX_THREADS);
        parallel::for_each_with_state(threads, packs, || repo.reader(), |reader, pack| self.read_pack(reader, pack))?;
        repo.catalog.share_damage()
    }

    fn read_pack(&self, reader: &Reader, pack: &PackRow) -> Result<()> {
        let name = pack_name(&pack.id);
        let Some(stored) = self.repo.files().read_raw_if_there(&name)? else {
            // If it is no longer listed, a prune has moved its blobs, or the search for lost files will show them.
            self.repo.catalog.sync_packs()?;
            let is_listed = self.packs()?.iter().any(|listed| listed.id == pack.id);
            return if is_listed { Err(self.repo.files().withheld(&name)) } else { Ok(()) };
        };
        let original = original_of(&stored, Some(&pack.id)).ok();
        if original.as_ref() != Some(&stored) {
            self.found_damaged(&name, original.clone())?;
        }
        let file = original.unwrap_or(stored);
        for copies in reader.index().copies_in_pack(pack.key)?.chunk_by(BlobCopy::shares_block_with) {
            reader.monitor().check_interrupt()?;
            self.read_block(reader, &file, copies)?;
        }
        reader.monitor().advance(pack.size);
        Ok(())
    }

    /// `copies` are all of one block's, which lies in the pack `file`.
    fn read_block(&self, reader: &Reader, file: &Bytes, copies: &[BlobCopy]) -> Result<()> {
        let blocks = &self.repo.blocks;
        let block = &copies[0].block;
        let frame = file.get(block.range()).map(|frame| file.slice_ref(frame)).unwrap_or_default();
        // This puts it into the cache for the reads below, or else notes it as beyond healing.
        if unless_lost(blocks.plain(block, Some(frame)))?.is_none() {
            return Ok(());
        }
        for copy in copies {
            if copy.id == UNIDENTIFIED || unless_lost(reader.blobs.read_copy(copy))?.is_some() {
                continue;
            }
            self.bad_copies.lock().insert(copy.key);
            // A delta may only lack its base, and perhaps nothing needs it any more.
            if copy.is_full() {
                blocks.healer.note_beyond_healing(block);
            }
        }
        Ok(())
    }
}
