//! Getting an unpacked file's bytes back. Each span is checked against its hash before a byte of it is handed out.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;

use super::pieces::{Pieces, Stretch};
use super::rebuilt_cache::SpanKey;
use super::source::{BlobName, BlobSource, ensure_len, read_chunk, read_unpacked};
use crate::error::{Failure, NameObject};
use crate::format::Id;
use crate::format::recipe::Recipe;
use crate::format::record::Record;
use crate::format::tree::Piece;
use crate::format::unpacked::{Span, Unpacked, len_of};

/// A span without a recipe can be of any length, and is read this much at a time.
const MAX_PLAIN_SLICE_BYTES: u64 = 4 << 20;

#[derive(Clone)]
pub struct UnpackedFile {
    pub id: Id,
    pub record: Arc<Unpacked>,
}

/// As much of a file as is best read at once. It lies within one span.
#[derive(Clone, PartialEq)]
pub struct Slice {
    pub range: Range<u64>,
    /// The plain BLAKE3 of its bytes, if it is a whole span that has one.
    pub hash: Option<Id>,
}

impl UnpackedFile {
    pub fn open(blobs: &dyn BlobSource, id: &Id, len: u64) -> Result<UnpackedFile> {
        let read = || read_unpacked(blobs, id, len);
        let record = match blobs.rebuilt_cache() {
            Some(cache) => cache.record(id, read)?,
            None => Arc::new(read()?),
        };
        ensure_len(id, &record, len)?;
        Ok(UnpackedFile { id: *id, record })
    }

    pub fn piece(&self) -> Piece {
        Piece::Unpacked { id: self.id, len: self.record.len() }
    }

    /// Whether a slice has these bytes. Where it has a hash, nothing is fetched.
    pub fn is_same(&self, blobs: &dyn BlobSource, slice: &Slice, bytes: &[u8]) -> Result<bool> {
        match slice.hash {
            Some(hash) => Ok(Id::of(bytes) == hash),
            None => Ok(self.read(blobs, slice.range.clone())? == bytes),
        }
    }

    /// Whether the records alone show that the two files differ.
    pub fn is_unlike(&self, other: &UnpackedFile) -> bool {
        let differs = |(ours, theirs): (Slice, Slice)| {
            ours.range == theirs.range && ours.hash.zip(theirs.hash).is_some_and(|(ours, theirs)| ours != theirs)
        };
        self.slices(0).zip(other.slices(0)).any(differs)
    }

    /// `None` at the end of the file.
    pub fn slice_from(&self, start: u64) -> Option<Slice> {
        let span = self.record.layers[0].span_at(start)?;
        let end = span.bytes.end.min(start + MAX_PLAIN_SLICE_BYTES);
        Some(Slice { range: start..end, hash: span.hash.filter(|_| start == span.bytes.start) })
    }

    pub fn slices(&self, from: u64) -> impl Iterator<Item = Slice> {
        std::iter::successors(self.slice_from(from), |last| self.slice_from(last.range.end))
    }

    pub fn read(&self, blobs: &dyn BlobSource, range: Range<u64>) -> Result<Bytes> {
        self.read_layer(blobs, 0, range)
    }

    /// Below the last layer lies the text.
    fn read_layer(&self, blobs: &dyn BlobSource, number: usize, range: Range<u64>) -> Result<Bytes> {
        let Some(layer) = self.record.layers.get(number) else {
            return self.read_pieces(blobs, &self.record.text, range);
        };
        let mut parts = Vec::new();
        let mut start = range.start;
        while start < range.end {
            blobs.check_interrupt()?;
            let span = layer.span_at(start).ok_or_else(|| self.damaged("lacks a span"))?;
            let end = span.bytes.end.min(range.end);
            let within = start - span.bytes.start..end - span.bytes.start;
            parts.push(if span.hash.is_some() {
                self.rebuilt(blobs, number, &span)?.slice(within.start as usize..within.end as usize)
            } else {
                self.read_layer(blobs, number + 1, span.text.start + within.start..span.text.start + within.end)?
            });
            start = end;
        }
        Ok(joined(parts))
    }

    fn rebuilt(&self, blobs: &dyn BlobSource, layer: usize, span: &Span) -> Result<Bytes> {
        let rebuild = || self.rebuild(blobs, layer, span);
        let key = SpanKey { record: self.id, layer, start: span.bytes.start };
        match blobs.rebuilt_cache() {
            Some(cache) => cache.span(key, len_of(&span.bytes) as usize, rebuild),
            None => rebuild(),
        }
    }

    fn rebuild(&self, blobs: &dyn BlobSource, layer: usize, span: &Span) -> Result<Bytes> {
        let recipe = self.read_pieces(blobs, &self.record.layers[layer].recipes, span.recipe.clone())?;
        let text = self.read_layer(blobs, layer + 1, span.text.clone())?;
        let rebuilt = Recipe::decode(&recipe).and_then(|recipe| recipe.rebuild(&text, len_of(&span.bytes) as usize));
        let bytes = rebuilt.naming(BlobName(&self.id))?;
        if Some(Id::of(&bytes)) != span.hash {
            return Err(self.damaged("has a recipe that gives other bytes than were saved"));
        }
        Ok(bytes.into())
    }

    fn read_pieces(&self, blobs: &dyn BlobSource, pieces: &[Piece], range: Range<u64>) -> Result<Bytes> {
        let mut bytes = Vec::with_capacity(len_of(&range) as usize);
        let mut pieces = Pieces::new(blobs, pieces, range.start);
        while (bytes.len() as u64) < len_of(&range) {
            let (offset, stretch) = pieces.next().ok_or_else(|| self.damaged("lacks text"))??;
            match stretch {
                Stretch::Chunk { id, len, .. } => {
                    let wanted = range.start.saturating_sub(offset) as usize..len.min(range.end - offset) as usize;
                    bytes.extend_from_slice(&read_chunk(blobs, &id, len)?[wanted]);
                }
                Stretch::Hole { .. } | Stretch::Unpacked { .. } => return Err(self.damaged("has more than chunks")),
            }
        }
        Ok(bytes.into())
    }

    pub(super) fn damaged(&self, what_is_wrong: &str) -> anyhow::Error {
        Failure::damaged(BlobName(&self.id), format!("the unpacked file {} {what_is_wrong}", self.id.short()))
    }
}

fn joined(mut parts: Vec<Bytes>) -> Bytes {
    if parts.len() == 1 { parts.remove(0) } else { parts.concat().into() }
}
