//! Finding, for each chunk of a changed file, what lay in its place in the last version.
//!
//! Insertions shift all that follows them. Cuts move with the content, so the shift is followed by lining up the new
//! chunks' lengths with the old ones'. That takes no hash and reads no data. A wrong guess costs only space.

use std::cmp::Reverse;
use std::ops::Range;

use crate::format::Id;
use crate::format::tree::Piece;
use crate::repo::read::{BlobSource, Pieces, Stretch, UnpackedFile};

/// How far from its expected place a chunk is sought.
const REACH_BYTES: u64 = 8 << 20;
/// And among how many chunks to either side. With more, lengths would be equal by chance.
const REACH_CHUNKS: usize = 64;
/// An old cut is taken for a new one if it lies within one part in this many of the chunk's length.
const CUT_TOLERANCE: u64 = 32;
/// After this many chunks in a row that line up with nothing, a large file's chunks go by resemblance alone.
const MAX_STRAY_CHUNKS: usize = 3;

pub struct LastVersion {
    pieces: Vec<Piece>,
    /// What to add to an offset in the new version, to get that of the same content in the last.
    shift: i64,
    stray_chunks: usize,
}

struct OldChunk {
    id: Id,
    range: Range<u64>,
}

impl LastVersion {
    pub fn new(pieces: &[Piece]) -> LastVersion {
        LastVersion { pieces: pieces.to_vec(), shift: 0, stray_chunks: 0 }
    }

    /// For each of the next chunks, which lie at these ranges, the old ones that it is likeliest to resemble.
    pub fn hints(&mut self, blobs: &dyn BlobSource, chunks: &[Range<u64>]) -> Vec<Vec<Id>> {
        let (Some(first), Some(last)) = (chunks.first(), chunks.last()) else { return Vec::new() };
        // What was chunked of an unpacked file is its text.
        if let [Piece::Unpacked { id, len }] = self.pieces[..] {
            self.pieces = UnpackedFile::open(blobs, &id, len).map(|file| file.record.text.clone()).unwrap_or_default();
        }
        let expected = self.expected(&(first.start..last.end));
        let old = self
            .old_chunks(blobs, expected.start.saturating_sub(REACH_BYTES)..expected.end.saturating_add(REACH_BYTES));
        chunks.iter().map(|chunk| self.hints_for(chunk, &old)).collect()
    }

    /// Those that can be read.
    fn old_chunks(&self, blobs: &dyn BlobSource, range: Range<u64>) -> Vec<OldChunk> {
        let mut chunks = Vec::new();
        for (offset, stretch) in Pieces::new(blobs, &self.pieces, range.start).map_while(Result::ok) {
            if offset >= range.end {
                break;
            }
            match stretch {
                Stretch::Chunk { id, len, .. } => chunks.push(OldChunk { id, range: offset..offset + len }),
                Stretch::Hole { .. } | Stretch::Unpacked { .. } => {}
            }
        }
        chunks
    }

    fn expected(&self, range: &Range<u64>) -> Range<u64> {
        range.start.saturating_add_signed(self.shift)..range.end.saturating_add_signed(self.shift)
    }

    fn hints_for(&mut self, chunk: &Range<u64>, old: &[OldChunk]) -> Vec<Id> {
        let expected = self.expected(chunk);
        let len = chunk.end - chunk.start;
        let place = old.partition_point(|old| old.range.end <= expected.start);
        let near = &old[place.saturating_sub(REACH_CHUNKS)..old.len().min(place + REACH_CHUNKS)];
        let distance = |old: &&OldChunk| old.range.end.abs_diff(expected.end);

        if let Some(same) = near.iter().filter(|old| old.range.end - old.range.start == len).min_by_key(distance) {
            self.line_up(chunk, same);
            return vec![same.id];
        }
        match near.iter().min_by_key(distance) {
            Some(nearest) if distance(&nearest) <= len / CUT_TOLERANCE => self.line_up(chunk, nearest),
            _ => self.stray_chunks += 1,
        }
        let is_large = self.pieces.iter().any(|piece| matches!(piece, Piece::List { .. }));
        if is_large && self.stray_chunks > MAX_STRAY_CHUNKS { Vec::new() } else { overlapping(near, &expected) }
    }

    /// The two end at the same content.
    fn line_up(&mut self, chunk: &Range<u64>, old: &OldChunk) {
        self.shift = old.range.end.wrapping_sub(chunk.end) as i64;
        self.stray_chunks = 0;
    }
}

/// By how much they overlap.
fn overlapping(old: &[OldChunk], range: &Range<u64>) -> Vec<Id> {
    let mut hints = Vec::new();
    for chunk in old {
        let overlap = chunk.range.end.min(range.end).saturating_sub(chunk.range.start.max(range.start));
        if overlap > 0 {
            hints.push((Reverse(overlap), chunk.id));
        }
    }
    hints.sort_unstable();
    hints.into_iter().map(|(_, id)| id).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Chunks of these lengths, one after another.
    fn ranges(lens: &[u64]) -> impl Iterator<Item = Range<u64>> {
        lens.iter().scan(0, |end, len| Some(std::mem::replace(end, *end + len)..*end))
    }

    /// For each new chunk, the numbers of the old ones that it is hinted at, in a file that has lists.
    fn hints(old: &[u64], new: &[u64]) -> Vec<Vec<u8>> {
        let old: Vec<_> = ranges(old).zip(0..).map(|(range, n)| OldChunk { id: Id([n; 32]), range }).collect();
        let pieces = [Piece::List { id: Id::default(), len: 0 }];
        let mut last_version = LastVersion::new(&pieces);
        ranges(new).map(|chunk| last_version.hints_for(&chunk, &old).iter().map(|id| id.0[0]).collect()).collect()
    }

    #[test]
    fn a_cut_that_moved_gives_both_old_chunks() {
        assert_eq!(hints(&[1000, 2000, 1500], &[1400, 1600, 1500]), [vec![0, 1], vec![1], vec![2]]);
    }

    #[test]
    fn a_shift_is_followed_past_a_large_removal_and_through_many_small_insertions() {
        assert_eq!(hints(&[1000, 9000, 2000, 1500], &[1000, 2000, 1510]), [[0], [2], [3]]);
        let old: Vec<u64> = (0..200).map(|n| 1000 + n % 7 * 100).collect();
        let new: Vec<u64> = old.iter().map(|len| len + 21).collect();
        assert!(hints(&old, &new).iter().zip(0..).all(|(hints, n)| hints[0] == n));
    }

    #[test]
    fn chunks_that_keep_lining_up_with_nothing_get_no_hints() {
        let counts: Vec<usize> = hints(&[10_000; 3], &[1100; 5]).iter().map(Vec::len).collect();
        assert_eq!(counts, [1, 1, 1, 0, 0]);
    }
}
