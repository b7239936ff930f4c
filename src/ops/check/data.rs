//! Reading packs in full, and checking every blob in them against its id.

use anyhow::Result;
use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender};

use super::Survey;
use super::delta_batch::DeltaBatch;
use super::held_frames::HeldFrames;
use super::order::{Turn, turns};
use crate::error::unless_lost;
use crate::index::{BlobCopy, CopyKey, PackRow};
use crate::parallel;
use crate::repo::Reader;
use crate::repo::catalog::UNIDENTIFIED;
use crate::repo::storage::names::pack_name;
use crate::repo::storage::original_of;

/// Each holds a pack in memory.
const MAX_THREADS: usize = 4;
/// The deltas on so many blocks of full copies are proved together, while those are in the cache.
const BLOCKS_PER_BAND: usize = 4;

/// Lets a thread wait until all earlier packs have been fetched. Nothing is sent: dropping a sender is the signal.
struct Arrival {
    of_earlier: Receiver<()>,
    _own: Sender<()>,
}

impl Arrival {
    fn queue() -> impl Iterator<Item = Arrival> {
        let (_, mut last) = crossbeam_channel::bounded(0);
        std::iter::repeat_with(move || {
            let (own, next) = crossbeam_channel::bounded(0);
            Arrival { of_earlier: std::mem::replace(&mut last, next), _own: own }
        })
    }

    fn wait_for_earlier_and_signal_later(self) {
        let _ = self.of_earlier.recv();
    }
}

impl Survey<'_> {
    pub fn read_packs(&self, packs: &[PackRow]) -> Result<()> {
        let repo = &self.repo;
        repo.monitor().add_total(PackRow::total_size(packs));
        let turns = turns(&repo.index().view()?, packs)?;
        let held = HeldFrames::new(&repo.blocks, &turns);
        let threads = repo.files().parallel_reads().min(MAX_THREADS);
        let take_turn = |reader: &mut Reader, (turn, arrival)| self.take_turn(reader, turn, arrival, &held);
        parallel::for_each_with_state(threads, turns.iter().zip(Arrival::queue()), || repo.reader(), take_turn)?;
        repo.catalog.share_damage()
    }

    fn take_turn(&self, reader: &Reader, turn: &Turn, arrival: Arrival, held: &HeldFrames) -> Result<()> {
        let mut copies = Vec::new();
        let mut frames = Vec::new();
        if let Some(file) = self.read_pack(turn.pack)? {
            copies = reader.index().copies_in_pack(turn.pack.key)?;
            for in_block in copies.chunk_by(BlobCopy::shares_block_with) {
                let block = &in_block[0].block;
                let frame = file.get(block.range()).map(|frame| file.slice_ref(frame)).unwrap_or_default();
                self.repo.blocks.lend_frame(block.key, frame.clone());
                frames.push((block.key, frame));
            }
        }
        arrival.wait_for_earlier_and_signal_later();

        let mut deltas = &turn.deltas[..];
        for band in copies.chunk_by(BlobCopy::shares_block_with).collect::<Vec<_>>().chunks(BLOCKS_PER_BAND) {
            let mut last_key = None;
            for in_block in band {
                reader.monitor().check_interrupt()?;
                self.prove_block(reader, in_block)?;
                last_key = in_block.last().map(|copy| copy.key);
            }
            let (now, later) = deltas.split_at(deltas.partition_point(|(root, _)| Some(*root) <= last_key));
            self.prove_deltas(reader, now)?;
            deltas = later;
        }
        self.prove_deltas(reader, deltas)?;
        held.end_turn(turn, frames);
        reader.monitor().advance(turn.pack.size);
        Ok(())
    }

    /// The pack's file, healed if need be and if it can be. `None` if it is gone.
    fn read_pack(&self, pack: &PackRow) -> Result<Option<Bytes>> {
        let name = pack_name(&pack.id);
        let Some(stored) = self.repo.files().read_raw_if_there(&name)? else {
            // If it is no longer listed, a prune has moved its blobs, or the search for lost files will show them.
            self.repo.catalog.sync_packs()?;
            let is_listed = self.packs()?.iter().any(|listed| listed.id == pack.id);
            return if is_listed { Err(self.repo.files().withheld(&name)) } else { Ok(None) };
        };
        let original = original_of(&stored, Some(&pack.id)).ok();
        if original.as_ref() != Some(&stored) {
            self.found_damaged(&name, original.clone())?;
        }
        Ok(Some(original.unwrap_or(stored)))
    }

    /// Decodes a block, of which `copies` are all, and proves the full ones.
    fn prove_block(&self, reader: &Reader, copies: &[BlobCopy]) -> Result<()> {
        let blocks = &self.repo.blocks;
        let block = &copies[0].block;
        // This puts it into the cache for the reads below, or else notes it as beyond healing.
        if unless_lost(blocks.plain(block, None))?.is_none() {
            return Ok(());
        }
        for copy in copies.iter().filter(|copy| copy.is_full() && copy.id != UNIDENTIFIED) {
            if !self.prove(reader, copy)? {
                blocks.healer.note_beyond_healing(block);
            }
        }
        Ok(())
    }

    /// One that fails may only lack a base, and perhaps nothing needs it any more. So its block is not to blame.
    fn prove_deltas(&self, reader: &Reader, deltas: &[(CopyKey, CopyKey)]) -> Result<()> {
        let mut unproved = Vec::new();
        let mut batch = DeltaBatch::default();
        for &(_, key) in deltas {
            let Some(delta) = reader.index().copy(key)? else { continue };
            match reader.index().best_chain(&delta)? {
                Some(chain) => batch.add(chain),
                None => unproved.push(delta),
            }
            if batch.is_full() {
                unproved.extend(std::mem::take(&mut batch).unproved(reader)?);
            }
        }
        unproved.extend(batch.unproved(reader)?);
        for delta in &unproved {
            reader.monitor().check_interrupt()?;
            self.prove(reader, delta)?;
        }
        Ok(())
    }

    /// Whether the copy reads back as its blob.
    fn prove(&self, reader: &Reader, copy: &BlobCopy) -> Result<bool> {
        let is_right = unless_lost(reader.blobs.read_copy(copy))?.is_some();
        if !is_right {
            self.bad_copies.lock().insert(copy.key);
        }
        Ok(is_right)
    }
}
