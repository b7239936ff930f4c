//! Writing a file's pieces. Many are split into lists at points that their ids decide, so that a change in one
//! place leaves the other lists as they were.

use anyhow::Result;

use super::Sink;
use crate::format::pack::PackKind;
use crate::format::record::Record;
use crate::format::tree::{Piece, PieceList};

/// A file of no more pieces lists them in its directory.
const INLINE_PIECES: usize = 32;
/// Past that, one piece in this many ends a list.
const LIST_ODDS: u8 = 128;
const MAX_LIST_PIECES: usize = 1024;

/// Collects a file's pieces, storing full lists as it goes, so that memory stays bounded.
#[derive(Default)]
pub struct ListWriter {
    /// Level 0 holds chunks and holes; each further one, lists of the level before.
    levels: Vec<Vec<Piece>>,
}

impl ListWriter {
    pub fn push(&mut self, sink: &mut Sink, piece: Piece) -> Result<()> {
        self.push_at(0, sink, piece)
    }

    fn push_at(&mut self, level: usize, sink: &mut Sink, piece: Piece) -> Result<()> {
        if level == self.levels.len() {
            self.levels.push(Vec::new());
        }
        self.levels[level].push(piece);
        let len = self.levels[level].len();
        if len >= MAX_LIST_PIECES || (len > INLINE_PIECES && ends_list(&piece)) {
            self.close(level, sink)?;
        }
        Ok(())
    }

    fn close(&mut self, level: usize, sink: &mut Sink) -> Result<()> {
        let pieces = std::mem::take(&mut self.levels[level]);
        let len = Piece::total_len(&pieces);
        let id = sink.put(PackKind::Metadata, &PieceList(pieces).encode()?, &[])?;
        self.push_at(level + 1, sink, Piece::List { id, len })
    }

    /// The file's content, as its directory entry holds it: the top level, once that is all there is and is short.
    pub fn finish(mut self, sink: &mut Sink) -> Result<Vec<Piece>> {
        let mut level = 0;
        while let Some(pieces) = self.levels.get(level) {
            let is_top = level + 1 == self.levels.len();
            if is_top && pieces.len() <= INLINE_PIECES {
                break;
            }
            if !pieces.is_empty() {
                self.close(level, sink)?;
            }
            level += 1;
        }
        Ok(self.levels.pop().unwrap_or_default())
    }
}

fn ends_list(piece: &Piece) -> bool {
    match piece {
        Piece::Chunk { id, .. } | Piece::List { id, .. } => id.0[31].is_multiple_of(LIST_ODDS),
        Piece::Hole { .. } | Piece::Unpacked { .. } => false,
    }
}
