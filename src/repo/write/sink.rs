//! One thread's way to store blobs: dedup, then delta, then a solid block.

use anyhow::Result;

use super::base_search::{BaseSearch, Clues};
use super::chain_policy::needs_sketch;
use super::delta_policy::{self, KeptDelta};
use super::{DeltaMode, Lane, UnpackedSizes, WriteOptions, Writer};
use crate::format::Id;
use crate::format::block::{self, BlobInfo, BlockBuilder, Effort, Scratch};
use crate::format::pack::PackKind;
use crate::format::sketch::{Sketch, for_delta, sketch};
use crate::repo::reader::Reader;

/// The deltas of unpacked files are what piles up over the years. A night's worth mostly fits into this many bytes for each
/// thread, and to compress that much thoroughly takes little beside the unpacking.
const THOROUGH_BYTES: usize = block::FULL_BYTES;

pub struct Sink<'w> {
    pub reader: Reader<'w>,
    pub(super) writer: &'w Writer<'w>,
    open_blocks: [BlockBuilder; Lane::ALL.len()],
    scratch: Scratch,
    sketch_key: u64,
    /// The bases of the last delta.
    last_bases: Vec<Id>,
    thorough_bytes: usize,
}

impl<'w> Sink<'w> {
    pub fn new(writer: &'w Writer<'w>) -> Result<Sink<'w>> {
        let reader = Reader::new(writer.catalog)?;
        let sketch_key = reader.blobs.keys.sketch_key();
        Ok(Sink {
            reader,
            writer,
            open_blocks: Default::default(),
            scratch: Scratch::default(),
            sketch_key,
            last_bases: Vec::new(),
            thorough_bytes: 0,
        })
    }

    /// Stores a blob unless it is known. `hints` are blobs that it probably resembles.
    pub fn put(&mut self, lane: impl Into<Lane>, blob: &[u8], hints: &[Id]) -> Result<Id> {
        let lane = lane.into();
        let kind = lane.kind();
        let id = self.reader.blobs.keys.blob_id(blob);
        if self.reader.index().is_known(&id)? || !self.writer.claim(id) {
            return Ok(id);
        }
        let sketch = self.sketch_of(blob);
        match self.delta_for(kind, &id, blob, hints, &sketch)? {
            Some(delta) => {
                self.last_bases.clone_from(&delta.bases);
                let is_sought_by_sketch = hints.is_empty() && self.writer.format.max_depth(kind) > 1;
                let has_sketch = is_sought_by_sketch && needs_sketch(delta.rung, delta.payload.len());
                let sketch = if has_sketch { for_delta(sketch) } else { Sketch::new() };
                self.put_delta(lane, id, blob.len(), delta, sketch)?;
            }
            None => self.put_payload(lane, BlobInfo::full(id, blob, sketch), blob)?,
        }
        Ok(id)
    }

    /// Stores the record of an unpacked file, unless it is known. It is never a delta, since only a full copy keeps the
    /// sketch by which it is found.
    pub fn put_unpacked(&mut self, record: &[u8], sizes: UnpackedSizes) -> Result<Id> {
        let id = self.reader.blobs.keys.blob_id(record);
        let is_new = !self.reader.index().is_known(&id)? && self.writer.claim(id);
        if is_new {
            self.put_full(Lane::Metadata, id, record)?;
        }
        self.writer.uploader.tally.lock().add_unpacked(sizes, is_new);
        Ok(id)
    }

    fn delta_for(
        &self,
        kind: PackKind,
        id: &Id,
        blob: &[u8],
        hints: &[Id],
        sketch: &Sketch,
    ) -> Result<Option<KeptDelta>> {
        if self.writer.options.delta == DeltaMode::Off {
            return Ok(None);
        }
        let clues = Clues { hints, sketch, last_bases: &self.last_bases };
        match BaseSearch::new(self.writer, &self.reader.blobs, kind, blob).run(clues)? {
            Some(found) => delta_policy::judge(self.reader.index(), id, blob, found),
            None => Ok(None),
        }
    }

    pub(super) fn sketch_of(&self, blob: &[u8]) -> Sketch {
        sketch(blob, self.sketch_key)
    }

    /// Stores a full copy, whether or not the blob is known.
    pub fn put_full(&mut self, lane: Lane, id: Id, blob: &[u8]) -> Result<()> {
        self.put_payload(lane, BlobInfo::full(id, blob, self.sketch_of(blob)), blob)
    }

    /// Stores a delta, whether or not the blob is known.
    pub fn put_delta(&mut self, lane: Lane, id: Id, blob_len: usize, delta: KeptDelta, sketch: Sketch) -> Result<()> {
        let KeptDelta { payload, bases, rung } = delta;
        self.put_payload(lane, BlobInfo { sketch, ..BlobInfo::delta(id, blob_len, &payload, bases, rung) }, &payload)
    }

    /// Stores a copy exactly as given.
    pub(super) fn put_payload(&mut self, lane: Lane, blob: BlobInfo, payload: &[u8]) -> Result<()> {
        let block = &mut self.open_blocks[lane as usize];
        block.add(blob, payload);
        if block.is_full() { self.close_block(lane) } else { Ok(()) }
    }

    /// Call this where what comes next is no neighbour of what came last. Blocks that end at such places are
    /// restored with fewer reads.
    pub fn close_block_if_half_full(&mut self) -> Result<()> {
        for lane in [Lane::Data, Lane::History, Lane::Unpacked] {
            if self.open_blocks[lane as usize].payload_bytes() >= block::FULL_BYTES / 2 {
                self.close_block(lane)?;
            }
        }
        Ok(())
    }

    fn close_block(&mut self, lane: Lane) -> Result<()> {
        let block = &mut self.open_blocks[lane as usize];
        let level = self.writer.options.compression;
        let is_usual_level = (WriteOptions::default().compression..block::THOROUGH_LEVEL).contains(&level);
        let may_be_thorough = is_usual_level && self.thorough_bytes < THOROUGH_BYTES;
        let mut effort = Effort::Level(level);
        if may_be_thorough && lane == Lane::Unpacked && block.is_mostly_deltas() {
            self.thorough_bytes += block.payload_bytes();
            effort = Effort::Thorough;
        }
        match block.finish(effort, &mut self.scratch)? {
            Some(block) => self.writer.add_block(lane, block),
            None => Ok(()),
        }
    }

    /// Without this, what is still in open blocks is not stored.
    pub fn finish(mut self) -> Result<()> {
        Lane::ALL.into_iter().try_for_each(|lane| self.close_block(lane))
    }
}
