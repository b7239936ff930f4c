//! Going through a file in the parts that are cheapest to read or compare.
//!
//! A tar with one small gzip member is an unpacked file, yet nearly all its chunks of text are the file's own bytes. Those
//! are given as chunks, which a restore can put in the order of their blocks, and a comparison need not fetch.

use std::ops::Range;

use anyhow::Result;

use super::pieces::{Pieces, Stretch};
use super::source::BlobSource;
use super::unpacked::{Slice, UnpackedFile};
use crate::format::Id;
use crate::format::tree::Piece;

pub enum Part {
    Chunk { id: Id, len: u64 },
    Hole { len: u64 },
    Slice(UnpackedFile, Slice),
}

/// A file's parts, each with its offset. The caller must stop at an error.
pub struct Parts<'a> {
    blobs: &'a dyn BlobSource,
    pieces: Pieces<'a>,
    /// Once the file has turned out to be unpacked.
    unpacked: Option<UnpackedParts<'a>>,
}

impl<'a> Parts<'a> {
    pub fn new(blobs: &'a dyn BlobSource, content: &[Piece]) -> Parts<'a> {
        Parts { blobs, pieces: Pieces::new(blobs, content, 0), unpacked: None }
    }

    fn advance(&mut self) -> Result<Option<(u64, Part)>> {
        if let Some(unpacked) = &mut self.unpacked {
            return unpacked.advance();
        }
        match self.pieces.next().transpose()? {
            Some((offset, Stretch::Chunk { id, len, .. })) => Ok(Some((offset, Part::Chunk { id, len }))),
            Some((offset, Stretch::Hole { len })) => Ok(Some((offset, Part::Hole { len }))),
            Some((_, Stretch::Unpacked { id, len })) => {
                let file = UnpackedFile::open(self.blobs, &id, len)?;
                let text = Pieces::new(self.blobs, &file.record.text, 0);
                self.unpacked.insert(UnpackedParts { file, offset: 0, text, chunk: (Id::default(), 0..0) }).advance()
            }
            None => Ok(None),
        }
    }
}

impl Iterator for Parts<'_> {
    type Item = Result<(u64, Part)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

struct UnpackedParts<'a> {
    file: UnpackedFile,
    /// Where in the file the next part starts.
    offset: u64,
    text: Pieces<'a>,
    /// The last one that was taken from `text`, and where it lies there.
    chunk: (Id, Range<u64>),
}

impl UnpackedParts<'_> {
    fn advance(&mut self) -> Result<Option<(u64, Part)>> {
        let offset = self.offset;
        let Some(mut slice) = self.file.slice_from(offset) else { return Ok(None) };
        if let Some(plain) = self.file.record.plain_text_from(offset) {
            let (id, chunk) = self.chunk_at(plain.start)?;
            let len = chunk.end.min(plain.end) - plain.start;
            if chunk == (plain.start..plain.start + len) {
                self.offset += len;
                return Ok(Some((offset, Part::Chunk { id, len })));
            }
            slice.range.end = slice.range.end.min(offset + len);
        }
        self.offset = slice.range.end;
        Ok(Some((offset, Part::Slice(self.file.clone(), slice))))
    }

    /// The first chunk of the text that ends after `text_offset`.
    fn chunk_at(&mut self, text_offset: u64) -> Result<(Id, Range<u64>)> {
        while self.chunk.1.end <= text_offset {
            self.chunk = match self.text.next().transpose()? {
                Some((start, Stretch::Chunk { id, len, .. })) => (id, start..start + len),
                Some((_, Stretch::Hole { .. } | Stretch::Unpacked { .. })) | None => {
                    return Err(self.file.damaged("lacks text"));
                }
            };
        }
        Ok(self.chunk.clone())
    }
}
