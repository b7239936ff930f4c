//! Moving copies, as they are, out of a pack that is to go.

use anyhow::{Error, Result};
use bytes::Bytes;

use super::Sink;
use crate::error::{Failure, NameObject, is_loss};
use crate::format::block::{self, BlobInfo, Block};
use crate::index::BlobCopy;
use crate::repo::read::{BlobName, Blocks, payload_in};
use crate::repo::storage::names::pack_name;

/// A block that is smaller is worth joining with others, even if it loses nothing.
const MIN_UNCHANGED_BLOCK_BYTES: usize = block::FULL_BYTES / 3;

/// The copies in some neighbouring blocks of one pack, block by block.
pub type BlockRun = Vec<Vec<BlobCopy>>;

/// Groups a pack's copies by block, and the blocks that hold any wanted one into runs to fetch at once.
pub fn block_runs(blocks: &Blocks, copies: &[BlobCopy], is_wanted: impl Fn(&BlobCopy) -> bool) -> Vec<BlockRun> {
    let mut wanted_blocks = Vec::new();
    for copies_in_block in copies.chunk_by(BlobCopy::shares_block_with) {
        if copies_in_block.iter().any(&is_wanted) {
            wanted_blocks.push(copies_in_block.to_vec());
        }
    }
    blocks.runs(wanted_blocks, |copies| &copies[0].block)
}

impl Sink<'_> {
    /// Stores the wanted copies of a run again. Returns why any block could not be read.
    pub fn move_run(&mut self, run: &BlockRun, is_wanted: impl Fn(&BlobCopy) -> bool) -> Result<Vec<Error>> {
        let monitor = self.reader.monitor();
        let places: Vec<_> = run.iter().map(|copies| &copies[0].block).collect();
        let frames = self.reader.blobs.blocks.fetch_run(&places);
        let mut losses = Vec::new();
        for (copies, frame) in run.iter().zip(frames) {
            monitor.check_interrupt()?;
            match self.move_block(copies, frame, &is_wanted) {
                Err(error) if is_loss(&error) => losses.push(error),
                moved => moved?,
            }
            monitor.advance(copies[0].block.frame_len.into());
        }
        Ok(losses)
    }

    /// `copies` are all of one block's.
    fn move_block(
        &mut self,
        copies: &[BlobCopy],
        frame: Option<Bytes>,
        is_wanted: impl Fn(&BlobCopy) -> bool,
    ) -> Result<()> {
        let place = &copies[0].block;
        let body = self.reader.blobs.blocks.compressed(place, frame)?;
        let plain = block::decompress(&body).naming(pack_name(&place.pack))?;
        let mut blobs = Vec::new();
        let mut payloads = Vec::new();
        for copy in copies.iter().filter(|copy| is_wanted(copy)) {
            let payload = payload_in(&plain, copy)?;
            blobs.push(self.listing_of(copy, payload)?);
            payloads.push(payload);
        }
        // A large block that loses nothing is not compressed again.
        if blobs.len() == copies.len() && plain.len() >= MIN_UNCHANGED_BLOCK_BYTES {
            return self.writer.add_block(place.kind, Block { body: &body, blobs });
        }
        for (blob, payload) in blobs.into_iter().zip(payloads) {
            self.put_payload(place.kind, blob, payload)?;
        }
        self.close_block_if_half_full()
    }

    /// What the new pack's trailer is to say of a copy. A full one is checked on the way.
    fn listing_of(&self, copy: &BlobCopy, payload: &[u8]) -> Result<BlobInfo> {
        if !copy.is_full() {
            return Ok(BlobInfo::delta(copy.id, copy.len as usize, payload, copy.bases.clone()));
        }
        if self.reader.blobs.keys.blob_id(payload) != copy.id {
            let message = format!("blob {} does not match its id", copy.id.short());
            return Err(Failure::damaged(BlobName(&copy.id), message));
        }
        Ok(BlobInfo::full(copy.id, payload, self.sketch_of(payload)))
    }
}
