//! A stored file's bytes.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use anyhow::Result;
use bytes::{Buf, Bytes};

use super::{BlobSource, Pieces, Stretch, UnpackedFile, read_chunk};
use crate::chunker::Cut;
use crate::format::tree::{Entry, Kind, Piece};

static ZEROS: [u8; 1 << 16] = [0; 1 << 16];

/// Reads a stored file from some offset on. Holes read as zeros.
pub struct ContentReader<'a> {
    blobs: &'a dyn BlobSource,
    pieces: Pieces<'a>,
    position: u64,
    /// The bytes from `position` on that are at hand.
    ready: Bytes,
    /// Where the last hole ends. Up to there, `position` is inside it.
    hole_end: u64,
    /// The file, once it has turned out to be unpacked.
    unpacked: Option<UnpackedFile>,
    /// The repository's own error behind the last one that `Read` gave.
    pub failure: Option<anyhow::Error>,
}

impl<'a> ContentReader<'a> {
    pub fn new(blobs: &'a dyn BlobSource, content: &[Piece], from: u64) -> ContentReader<'a> {
        let pieces = Pieces::new(blobs, content, from);
        ContentReader { blobs, pieces, position: from, ready: Bytes::new(), hole_end: 0, unpacked: None, failure: None }
    }

    /// Like `fill_buf`, with the repository's own errors.
    fn next_bytes(&mut self) -> Result<&[u8]> {
        while self.ready.is_empty() {
            self.blobs.check_interrupt()?;
            if self.position < self.hole_end {
                let len = (self.hole_end - self.position).min(ZEROS.len() as u64);
                self.ready = Bytes::from_static(&ZEROS[..len as usize]);
                break;
            }
            if let Some(file) = &self.unpacked
                && let Some(slice) = file.slice_from(self.position)
            {
                self.ready = file.read(self.blobs, slice.range)?;
                break;
            }
            let Some((offset, stretch)) = self.pieces.next().transpose()? else { break };
            match stretch {
                Stretch::Chunk { id, len, .. } => {
                    self.ready = read_chunk(self.blobs, &id, len)?.slice((self.position - offset) as usize..);
                }
                Stretch::Hole { len } => self.hole_end = offset + len,
                Stretch::Unpacked { id, len } => self.unpacked = Some(UnpackedFile::open(self.blobs, &id, len)?),
            }
        }
        Ok(&self.ready)
    }

    /// Writes the next `len` bytes, or as many as there are.
    pub fn copy_to(&mut self, out: &mut dyn io::Write, mut len: u64) -> Result<()> {
        while len > 0 {
            let bytes = self.next_bytes()?;
            let taken = (bytes.len() as u64).min(len) as usize;
            if taken == 0 {
                break;
            }
            out.write_all(&bytes[..taken])?;
            self.consume(taken);
            len -= taken as u64;
        }
        Ok(())
    }
}

impl BufRead for ContentReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if let Err(error) = self.next_bytes() {
            let message = format!("{error:#}");
            self.failure = Some(error);
            return Err(io::Error::other(message));
        }
        Ok(&self.ready)
    }

    fn consume(&mut self, len: usize) {
        self.ready.advance(len);
        self.position += len as u64;
    }
}

impl Read for ContentReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

/// The stretches of a file that were chunked in one go. What lies between them is holes.
pub fn data_ranges(blobs: &dyn BlobSource, content: &[Piece]) -> Result<Vec<Range<u64>>> {
    let mut ranges: Vec<Range<u64>> = Vec::new();
    let mut last_range_goes_on = false;
    for piece in Pieces::new(blobs, content, 0) {
        let (offset, stretch) = piece?;
        match stretch {
            Stretch::Chunk { len, cut, .. } => {
                match ranges.last_mut() {
                    Some(last) if last_range_goes_on => last.end += len,
                    _ => ranges.push(offset..offset + len),
                }
                last_range_goes_on = cut != Cut::End;
            }
            Stretch::Hole { .. } => last_range_goes_on = false,
            Stretch::Unpacked { len, .. } => ranges.push(offset..offset + len),
        }
    }
    Ok(ranges)
}

/// Whether two entries hold the same, metadata aside. Any two directories do.
pub fn same_content(blobs: &dyn BlobSource, a: &Entry, b: &Entry) -> Result<bool> {
    match (a.content(), b.content()) {
        (Some(ours), Some(theirs)) => same_file_content(blobs, ours, theirs),
        _ => Ok(a.kind == b.kind || (a.is_dir() && b.is_dir())),
    }
}

/// Whether two entries hold the same, given one chunker. A compressed file can be stored in two forms, and only then is
/// anything read. What cannot be read counts as different.
pub fn same_in_any_form(blobs: &dyn BlobSource, a: &Kind, b: &Kind) -> bool {
    match (a, b) {
        (Kind::File { content: ours, unstable: false }, Kind::File { content: theirs, unstable: false })
            if Piece::is_unpacked_file(ours) || Piece::is_unpacked_file(theirs) =>
        {
            same_file_content(blobs, ours, theirs).unwrap_or(false)
        }
        _ => a == b,
    }
}

/// Ids settle it as far as the two are cut alike. Equal bytes may have been cut differently, and from there on
/// they are read.
fn same_file_content(blobs: &dyn BlobSource, ours: &[Piece], theirs: &[Piece]) -> Result<bool> {
    if ours == theirs {
        return Ok(true);
    }
    if Piece::total_len(ours) != Piece::total_len(theirs) {
        return Ok(false);
    }
    if let ([Piece::Unpacked { id, len }], [Piece::Unpacked { id: their_id, .. }]) = (ours, theirs)
        && UnpackedFile::open(blobs, id, *len)?.is_unlike(&UnpackedFile::open(blobs, their_id, *len)?)
    {
        return Ok(false);
    }
    for (our_piece, their_piece) in Pieces::new(blobs, ours, 0).zip(Pieces::new(blobs, theirs, 0)) {
        let (offset, our_stretch) = our_piece?;
        let (_, their_stretch) = their_piece?;
        match same_without_reading(our_stretch, their_stretch) {
            Some(true) => {}
            Some(false) => return Ok(false),
            None => {
                return same_bytes(ContentReader::new(blobs, ours, offset), ContentReader::new(blobs, theirs, offset));
            }
        }
    }
    Ok(true)
}

/// `None` if only their bytes can tell.
fn same_without_reading(ours: Stretch, theirs: Stretch) -> Option<bool> {
    use Stretch::{Chunk, Hole, Unpacked};
    match (ours, theirs) {
        (Chunk { id, len, .. }, Chunk { id: their_id, len: their_len, .. }) => {
            (len == their_len).then_some(id == their_id)
        }
        (Hole { len }, Hole { len: their_len }) => (len == their_len).then_some(true),
        (Chunk { .. }, Hole { .. }) | (Hole { .. }, Chunk { .. }) => None,
        (Unpacked { .. }, Chunk { .. } | Hole { .. } | Unpacked { .. }) => None,
        (Chunk { .. } | Hole { .. }, Unpacked { .. }) => None,
    }
}

fn same_bytes(mut a: ContentReader, mut b: ContentReader) -> Result<bool> {
    loop {
        let ours = a.next_bytes()?;
        let theirs = b.next_bytes()?;
        let len = ours.len().min(theirs.len());
        if len == 0 || ours[..len] != theirs[..len] {
            return Ok(ours == theirs);
        }
        a.consume(len);
        b.consume(len);
    }
}
