//! Writing a stored file's bytes to a stream.

use std::io::Write;
use std::ops::Range;

use anyhow::Result;

use crate::format::tree::Piece;
use crate::parallel;
use crate::parallel::cores;
use crate::repo::read::{ContentReader, Slice, UnpackedFile};
use crate::repo::{Reader, Repository};

/// The threads wait for each other after this many slices each.
const SLICES_PER_THREAD: usize = 4;

/// `reader` is one of `repo`'s. An unpacked file is rebuilt on all cores.
pub fn write_content(
    repo: &Repository,
    reader: &Reader,
    content: &[Piece],
    range: Range<u64>,
    out: &mut dyn Write,
) -> Result<()> {
    let [Piece::Unpacked { id, len }] = content else {
        return ContentReader::new(reader, content, range.start).copy_to(out, range.end - range.start);
    };
    let file = UnpackedFile::open(reader, id, *len)?;
    let mut slices = file.slices(range.start).take_while(|slice| slice.range.start < range.end).peekable();
    while slices.peek().is_some() {
        let round: Vec<Slice> = slices.by_ref().take(SLICES_PER_THREAD * cores()).collect();
        let read = |slice: Slice| Ok(file.read(&repo.reader()?, slice.range.start..slice.range.end.min(range.end)));
        for bytes in parallel::map(cores(), round, read)? {
            out.write_all(&bytes?)?;
        }
    }
    Ok(())
}
