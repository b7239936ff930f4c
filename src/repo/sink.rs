//! One thread's way to store blobs: dedup, then delta, then a solid block.

use anyhow::Result;

use super::bases::BaseSearch;
use super::{DeltaMode, Reader, Writer};
use crate::format::Id;
use crate::format::block::{self, BlobInfo, BlockBuilder};
use crate::format::pack::PackKind;
use crate::format::sketch::{Sketch, sketch};

pub struct Sink<'w> {
    pub reader: Reader<'w>,
    pub(super) writer: &'w Writer<'w>,
    blocks: [BlockBuilder; 2],
    sketch_key: u64,
    /// The bases of the last delta. The next chunk of a file often starts in one of them.
    last_bases: Vec<Id>,
}

impl<'w> Writer<'w> {
    pub fn sink(&'w self) -> Result<Sink<'w>> {
        let sketch_key = self.repo.files.keys.sketch_key();
        Ok(Sink {
            reader: self.repo.reader()?,
            writer: self,
            blocks: Default::default(),
            sketch_key,
            last_bases: Vec::new(),
        })
    }
}

impl Sink<'_> {
    /// Stores a blob unless it is known. `hints` are blobs that it probably resembles.
    pub fn put(&mut self, kind: PackKind, bytes: &[u8], hints: &[Id]) -> Result<Id> {
        let (id, index) = (self.writer.repo.files.keys.blob_id(bytes), &self.reader.index);
        if index.is_known(&id)? || !self.writer.claim(id) {
            return Ok(id);
        }
        let sketch = sketch(bytes, self.sketch_key);
        let search = BaseSearch::new(self.writer, &self.reader, bytes);
        let delta = if self.writer.options.delta == DeltaMode::Off {
            None
        } else {
            search.run(hints, &sketch, &self.last_bases)?
        };
        match delta {
            // A lost base must come back whole, or its deltas stay lost.
            Some((payload, bases)) if index.base_use(&id)?.is_none() => {
                self.last_bases.clone_from(&bases);
                self.put_delta(kind, id, bytes.len(), &payload, bases)?;
            }
            _ => self.put_whole(kind, id, bytes, Some(sketch))?,
        }
        Ok(id)
    }

    /// Stores a whole copy, known or not.
    pub fn put_whole(&mut self, kind: PackKind, id: Id, bytes: &[u8], known_sketch: Option<Sketch>) -> Result<()> {
        let (len, sketch) = (bytes.len() as u32, known_sketch.unwrap_or_else(|| sketch(bytes, self.sketch_key)));
        self.put_payload(kind, BlobInfo { id, len, payload_len: len, bases: Vec::new(), sketch }, bytes)
    }

    pub fn put_delta(&mut self, kind: PackKind, id: Id, len: usize, payload: &[u8], bases: Vec<Id>) -> Result<()> {
        self.put_payload(
            kind,
            BlobInfo { id, len: len as u32, payload_len: payload.len() as u32, bases, sketch: Sketch::new() },
            payload,
        )
    }

    /// Stores a copy exactly as given.
    pub fn put_payload(&mut self, kind: PackKind, blob: BlobInfo, payload: &[u8]) -> Result<()> {
        self.blocks[kind as usize].add(blob, payload);
        if self.blocks[kind as usize].is_full() { self.close_block(kind) } else { Ok(()) }
    }

    /// Call this between runs of neighbouring data. Blocks that end there are restored with fewer reads.
    pub fn pause(&mut self) -> Result<()> {
        if self.blocks[PackKind::Data as usize].payload_bytes() >= block::FULL_BYTES / 2 {
            self.close_block(PackKind::Data)?;
        }
        self.reader.index.renew()
    }

    fn close_block(&mut self, kind: PackKind) -> Result<()> {
        // What follows takes long, and must not hold the index back.
        self.reader.index.renew()?;
        let block = self.blocks[kind as usize].finish(self.writer.options.compression)?;
        block.map_or(Ok(()), |block| self.writer.add_block(kind, block))
    }

    /// Without this, what is still in open blocks is not stored.
    pub fn finish(mut self) -> Result<()> {
        self.close_block(PackKind::Data)?;
        self.close_block(PackKind::Metadata)
    }
}
