//! One thread's way to store blobs: dedup, then delta, then a solid block.

use anyhow::Result;

use super::base_search::{BaseSearch, Clues};
use super::delta_policy::{self, KeptDelta};
use super::{DeltaMode, Writer};
use crate::format::Id;
use crate::format::block::{self, BlobInfo, BlockBuilder};
use crate::format::pack::PackKind;
use crate::format::sketch::{Sketch, sketch};
use crate::repo::reader::Reader;

pub struct Sink<'w> {
    pub reader: Reader<'w>,
    pub(super) writer: &'w Writer<'w>,
    /// One for each kind of pack.
    open_blocks: [BlockBuilder; 2],
    sketch_key: u64,
    /// The bases of the last delta.
    last_bases: Vec<Id>,
}

impl<'w> Sink<'w> {
    pub fn new(writer: &'w Writer<'w>) -> Result<Sink<'w>> {
        let reader = Reader::new(writer.catalog)?;
        let sketch_key = reader.blobs.keys.sketch_key();
        Ok(Sink { reader, writer, open_blocks: Default::default(), sketch_key, last_bases: Vec::new() })
    }

    /// Stores a blob unless it is known. `hints` are blobs that it probably resembles.
    pub fn put(&mut self, kind: PackKind, blob: &[u8], hints: &[Id]) -> Result<Id> {
        let id = self.reader.blobs.keys.blob_id(blob);
        if self.reader.index().is_known(&id)? || !self.writer.claim(id) {
            return Ok(id);
        }
        let sketch = self.sketch_of(blob);
        match self.delta_for(kind, &id, blob, hints, &sketch)? {
            Some(delta) => {
                self.last_bases.clone_from(&delta.bases);
                self.put_delta(kind, id, blob.len(), delta)?;
            }
            None => self.put_payload(kind, BlobInfo::full(id, blob, sketch), blob)?,
        }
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
            Some((delta, candidates)) => delta_policy::judge(self.reader.index(), id, blob, delta, &candidates),
            None => Ok(None),
        }
    }

    pub(super) fn sketch_of(&self, blob: &[u8]) -> Sketch {
        sketch(blob, self.sketch_key)
    }

    /// Stores a full copy, whether or not the blob is known.
    pub fn put_full(&mut self, kind: PackKind, id: Id, blob: &[u8]) -> Result<()> {
        self.put_payload(kind, BlobInfo::full(id, blob, self.sketch_of(blob)), blob)
    }

    /// Stores a delta, whether or not the blob is known.
    pub fn put_delta(&mut self, kind: PackKind, id: Id, blob_len: usize, delta: KeptDelta) -> Result<()> {
        self.put_payload(kind, BlobInfo::delta(id, blob_len, &delta.payload, delta.bases), &delta.payload)
    }

    /// Stores a copy exactly as given.
    pub(super) fn put_payload(&mut self, kind: PackKind, blob: BlobInfo, payload: &[u8]) -> Result<()> {
        let block = &mut self.open_blocks[kind as usize];
        block.add(blob, payload);
        if block.is_full() { self.close_block(kind) } else { Ok(()) }
    }

    /// Call this where what comes next is no neighbour of what came last. Blocks that end at such places are
    /// restored with fewer reads.
    pub fn close_block_if_half_full(&mut self) -> Result<()> {
        if self.open_blocks[PackKind::Data as usize].payload_bytes() >= block::FULL_BYTES / 2 {
            self.close_block(PackKind::Data)?;
        }
        Ok(())
    }

    fn close_block(&mut self, kind: PackKind) -> Result<()> {
        match self.open_blocks[kind as usize].finish(self.writer.options.compression)? {
            Some(block) => self.writer.add_block(kind, block),
            None => Ok(()),
        }
    }

    /// Without this, what is still in open blocks is not stored.
    pub fn finish(mut self) -> Result<()> {
        self.close_block(PackKind::Data)?;
        self.close_block(PackKind::Metadata)
    }
}
