//! A stored file's bytes.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use anyhow::Result;
use bytes::{Buf, Bytes};

use super::{Pieces, Reader};
use crate::chunker::Cut;
use crate::format::tree::{Entry, Kind, Piece};

static ZEROS: [u8; 1 << 16] = [0; 1 << 16];

/// Reads a stored file from some offset on. Holes read as zeros.
pub struct ContentReader<'a> {
    reader: &'a Reader<'a>,
    pieces: Pieces<'a>,
    position: u64,
    ready: Bytes,
    hole_end: u64,
    /// The repository's own error behind the last one that `Read` gave.
    pub failure: Option<anyhow::Error>,
}

impl Reader<'_> {
    pub fn content(&self, content: &[Piece], from: u64) -> ContentReader<'_> {
        ContentReader {
            reader: self,
            pieces: self.pieces(content, from),
            position: from,
            ready: Bytes::new(),
            hole_end: 0,
            failure: None,
        }
    }

    /// The stretches of a file that were chunked in one go. What lies between them is holes.
    pub fn data_ranges(&self, content: &[Piece]) -> Result<Vec<Range<u64>>> {
        let (mut ranges, mut goes_on) = (Vec::<Range<u64>>::new(), false);
        for piece in self.pieces(content, 0) {
            let (offset, piece) = piece?;
            match (ranges.last_mut(), piece) {
                (Some(last), Piece::Chunk { len, .. }) if goes_on => last.end += len,
                (_, Piece::Chunk { len, .. }) => ranges.push(offset..offset + len),
                _ => {}
            }
            goes_on = matches!(piece, Piece::Chunk { cut, .. } if cut != Cut::End);
        }
        Ok(ranges)
    }

    /// Whether two entries hold the same, metadata aside. Equal bytes may have been cut differently.
    pub fn same_content(&self, a: &Entry, b: &Entry) -> Result<bool> {
        let (Some(ours), Some(theirs)) = (a.content(), b.content()) else {
            return Ok(a.kind == b.kind || matches!((&a.kind, &b.kind), (Kind::Dir { .. }, Kind::Dir { .. })));
        };
        if ours == theirs || a.size() != b.size() {
            return Ok(ours == theirs);
        }
        for pair in self.pieces(ours, 0).zip(self.pieces(theirs, 0)) {
            match (pair.0?, pair.1?) {
                ((_, a), (_, b)) if a == b => {}
                ((_, Piece::Chunk { id: a, len, .. }), (_, Piece::Chunk { id: b, len: other_len, .. }))
                    if len == other_len =>
                {
                    if a != b {
                        return Ok(false);
                    }
                }
                ((offset, _), _) => return same_bytes(self.content(ours, offset), self.content(theirs, offset)),
            }
        }
        Ok(true)
    }
}

fn same_bytes(mut a: ContentReader, mut b: ContentReader) -> Result<bool> {
    loop {
        let (ours, theirs) = (a.next_bytes()?, b.next_bytes()?);
        let len = ours.len().min(theirs.len());
        if len == 0 || ours[..len] != theirs[..len] {
            return Ok(ours == theirs);
        }
        a.consume(len);
        b.consume(len);
    }
}

impl ContentReader<'_> {
    /// Like `fill_buf`, with the repository's own errors.
    pub fn next_bytes(&mut self) -> Result<&[u8]> {
        while self.ready.is_empty() {
            self.reader.repo.monitor().check_interrupt()?;
            if self.position < self.hole_end {
                self.ready =
                    Bytes::from_static(&ZEROS[..(self.hole_end - self.position).min(ZEROS.len() as u64) as usize]);
                break;
            }
            match self.pieces.next().transpose()? {
                Some((offset, Piece::Chunk { id, len, .. })) => {
                    self.ready = self.reader.read_chunk(&id, len)?.slice((self.position - offset) as usize..);
                }
                Some((offset, hole)) => self.hole_end = offset + hole.len(),
                None => break,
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
            return Err(io::Error::other(format!("{:#}", self.failure.insert(error))));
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
