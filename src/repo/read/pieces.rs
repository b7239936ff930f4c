//! Going through a file's pieces in order, with its lists opened as they are reached.

use anyhow::Result;

use super::source::{BlobSource, read_list};
use crate::chunker::Cut;
use crate::format::Id;
use crate::format::tree::Piece;

/// A piece that is not a list. Match on it without a wildcard, so that a new kind can never be read as a hole.
#[derive(Clone, Copy, PartialEq)]
pub enum Stretch {
    Chunk { id: Id, len: u64, cut: Cut },
    Hole { len: u64 },
    Unpacked { id: Id, len: u64 },
}

/// A file's stretches, each with its offset. It ends after an error.
pub struct Pieces<'a> {
    blobs: &'a dyn BlobSource,
    /// The open lists, outermost first.
    levels: Vec<std::vec::IntoIter<Piece>>,
    /// Where the next piece starts.
    offset: u64,
    from: u64,
}

impl<'a> Pieces<'a> {
    /// The pieces of `content`, from the one that holds byte `from`.
    pub fn new(blobs: &'a dyn BlobSource, content: &[Piece], from: u64) -> Pieces<'a> {
        Pieces { blobs, levels: vec![Vec::from(content).into_iter()], offset: 0, from }
    }

    fn advance(&mut self) -> Result<Option<(u64, Stretch)>> {
        while let Some(level) = self.levels.last_mut() {
            let Some(piece) = level.next() else {
                self.levels.pop();
                continue;
            };
            let start = self.offset;
            let end = start + piece.len();
            if end <= self.from {
                self.offset = end;
                continue;
            }
            let stretch = match piece {
                Piece::Chunk { id, len, cut } => Stretch::Chunk { id, len, cut },
                Piece::Hole { len } => Stretch::Hole { len },
                Piece::Unpacked { id, len } => Stretch::Unpacked { id, len },
                Piece::List { id, len } => {
                    let pieces = read_list(self.blobs, &id, len, self.levels.len())?;
                    self.levels.push(pieces.into_iter());
                    continue;
                }
            };
            self.offset = end;
            return Ok(Some((start, stretch)));
        }
        Ok(None)
    }
}

impl Iterator for Pieces<'_> {
    type Item = Result<(u64, Stretch)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().inspect_err(|_| self.levels.clear()).transpose()
    }
}
