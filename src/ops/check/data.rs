//! Reading packs in full, and checking every blob in them against its id.

use anyhow::Result;

use super::Survey;
use crate::index::PackRow;
use crate::repo::files::{Missing, is_loss, original_of, pack_name};
use crate::repo::packs::UNIDENTIFIED;
use crate::repo::{Reader, parallel};

/// Each holds a pack in memory.
const MAX_THREADS: usize = 4;

impl Survey {
    pub fn read_packs(&self, packs: &[PackRow]) -> Result<()> {
        let mut packs: Vec<_> = packs.iter().collect();
        // In the order of writing, neighbouring packs share their deltas' bases.
        packs.sort_unstable_by_key(|pack| pack.key);
        self.repo.monitor().add_total(packs.iter().map(|pack| pack.size).sum());
        let threads = self.repo.files.parallel_reads().min(MAX_THREADS);
        parallel::for_each(threads, packs, || self.repo.reader(), |reader, pack| self.read_pack(reader, pack))?;
        self.repo.record_damage()
    }

    fn read_pack(&self, reader: &Reader, pack: &PackRow) -> Result<()> {
        let name = pack_name(&pack.id);
        let stored = match self.repo.files.read_raw(&name) {
            // A prune has moved its blobs, or else the search for lost files will show them.
            Err(error) if error.is::<Missing>() => return self.repo.sync_packs(),
            stored => stored?,
        };
        let original = original_of(&stored, Some(&pack.id)).ok();
        if original.as_ref() != Some(&stored) {
            self.found_damaged(&name, original.clone())?;
        }
        let file = original.unwrap_or(stored);
        for copies in reader.index.copies_in_pack(pack.key)?.chunk_by(|a, b| a.block.key == b.block.key) {
            self.repo.monitor().check_interrupt()?;
            let block = &copies[0].block;
            let frame = file.get(block.range()).map(|frame| file.slice_ref(frame)).unwrap_or_default();
            match self.repo.plain_block(block, Some(frame)) {
                Err(error) if is_loss(&error) => continue,
                plain => drop(plain?),
            }
            for copy in copies.iter().filter(|copy| copy.id != UNIDENTIFIED) {
                match reader.read_copy(copy) {
                    Err(error) if is_loss(&error) => {
                        *self.bad_copies.lock().get_mut(copy.key) = true;
                        // A delta may only lack its base, and perhaps nothing needs it any more.
                        if copy.is_whole() {
                            self.repo.note_damage(block);
                        }
                    }
                    bytes => drop(bytes?),
                }
            }
        }
        self.repo.monitor().advance(pack.size);
        Ok(())
    }
}
