//! Moving copies, as they are, out of a pack that is to go.

use anyhow::{Error, Result};
use bytes::Bytes;

use super::{Lane, Sink};
use crate::error::{Failure, NameObject, is_loss};
use crate::format::block::{self, BlobInfo, Block};
use crate::format::pack::PackKind;
use crate::format::sketch::Sketch;
use crate::index::BlobCopy;
use crate::repo::read::{BlobName, Blocks, payload_in};
use crate::repo::storage::names::pack_name;

/// A block that is smaller is worth joining with others, even if it loses nothing.
const MIN_UNCHANGED_BLOCK_BYTES: usize = block::FULL_BYTES / 3;

/// What a copy that is moved is still needed for.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// A newest snapshot refers to it, and nothing rests on it. So the next version is to find it.
    Newest,
    /// A newest snapshot needs it, and other copies rest on it.
    BelowNewest,
    /// Only older snapshots need it.
    History,
}

impl Need {
    pub fn lane(self, kind: PackKind) -> Lane {
        if self == Need::History && kind == PackKind::Data { Lane::History } else { kind.into() }
    }
}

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
    /// Stores again those copies of a run for which there is a need. Returns why any block or copy could not be read.
    pub fn move_run(&mut self, run: &BlockRun, need_of: impl Fn(&BlobCopy) -> Option<Need>) -> Result<Vec<Error>> {
        let monitor = self.reader.monitor();
        let places: Vec<_> = run.iter().map(|copies| &copies[0].block).collect();
        let frames = self.reader.blobs.blocks.fetch_run(&places);
        let mut losses = Vec::new();
        for (copies, frame) in run.iter().zip(frames) {
            monitor.check_interrupt()?;
            match self.move_block(copies, frame, &need_of, &mut losses) {
                Err(error) if is_loss(&error) => losses.push(error),
                moved => moved?,
            }
            monitor.advance(copies[0].block.frame_len.into());
        }
        Ok(losses)
    }

    /// `copies` are all of one block's. One that is false goes to `losses`, and does not keep the others from moving.
    fn move_block(
        &mut self,
        copies: &[BlobCopy],
        frame: Option<Bytes>,
        need_of: impl Fn(&BlobCopy) -> Option<Need>,
        losses: &mut Vec<Error>,
    ) -> Result<()> {
        let place = &copies[0].block;
        let body = self.reader.blobs.blocks.compressed(place, frame)?;
        let plain = block::decompress(&body).naming(pack_name(&place.pack))?;
        let mut moved = Vec::new();
        for copy in copies {
            let Some(need) = need_of(copy) else { continue };
            let listed =
                payload_in(&plain, copy).and_then(|payload| Ok((self.listing_of(copy, payload, need)?, payload)));
            match listed {
                Ok((blob, payload)) => moved.push((need.lane(place.kind), blob, payload)),
                Err(error) if is_loss(&error) => losses.push(error),
                Err(error) => return Err(error),
            }
        }
        // A large block that stays together is not compressed again.
        if moved.len() == copies.len()
            && plain.len() >= MIN_UNCHANGED_BLOCK_BYTES
            && let lane = moved[0].0
            && moved.iter().all(|(own_lane, ..)| *own_lane == lane)
        {
            let blobs = moved.into_iter().map(|(_, blob, _)| blob).collect();
            return self.writer.add_block(lane, Block { body: &body, blobs });
        }
        for (lane, blob, payload) in moved {
            self.put_payload(lane, blob, payload)?;
        }
        self.close_block_if_half_full()
    }

    /// The sketch that a delta is to have in its new place. There it counts as the newest of its like, so only the
    /// real newest keeps one.
    pub fn sketch_after_move(&self, delta: &BlobCopy, need: Need) -> Result<Sketch> {
        if need == Need::Newest { self.reader.index().sketch_of_delta(delta.key) } else { Ok(Sketch::new()) }
    }

    /// What the new pack's trailer is to say of a copy. A full one is checked on the way.
    fn listing_of(&self, copy: &BlobCopy, payload: &[u8], need: Need) -> Result<BlobInfo> {
        if !copy.is_full() {
            let delta = BlobInfo::delta(copy.id, copy.len as usize, payload, copy.bases.clone(), copy.rung);
            return Ok(BlobInfo { sketch: self.sketch_after_move(copy, need)?, ..delta });
        }
        if self.reader.blobs.keys.blob_id(payload) != copy.id {
            let message = format!("blob {} does not match its id", copy.id.short());
            return Err(Failure::damaged(BlobName(&copy.id), message));
        }
        Ok(BlobInfo::full(copy.id, payload, self.sketch_of(payload)))
    }
}
