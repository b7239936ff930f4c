//! Whether a file on disk holds what a snapshot does.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;

use anyhow::Result;

use crate::chunker::MAX_CHUNK_BYTES;
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, Piece};
use crate::format::unpacked::len_of;
use crate::fs::{Stat, read};
use crate::repo::Reader;
use crate::repo::read::{Part, Parts, read_chunk};

/// Something in an open directory.
pub struct OnDisk<'a> {
    pub dir: &'a File,
    pub name: &'a RawPath,
    pub stat: &'a Stat,
}

/// What the bytes on disk are held against.
#[derive(Clone, Copy, PartialEq)]
pub enum Proof {
    /// The ids of the stored chunks, so that no data is fetched. Only an unpacked file may have parts without a hash.
    Hashes,
    /// The stored chunks themselves, which also shows that they can be read.
    StoredBytes,
}

/// Metadata is not compared. `open` opens the file, if it comes to that.
pub fn same_as_disk(
    reader: &Reader,
    entry: &Entry,
    OnDisk { dir, name, stat }: OnDisk,
    proof: Proof,
    open: impl FnOnce() -> io::Result<File>,
) -> Result<bool> {
    match &entry.kind {
        Kind::File { content, .. } if stat.is_file() && stat.size == entry.size() => {
            holds_content(reader, content, &open()?, stat, proof)
        }
        Kind::Dir { .. } => Ok(stat.is_dir()),
        kind => Ok(read::special(dir, name, stat)?.as_ref() == Some(kind)),
    }
}

pub fn holds_content(reader: &Reader, content: &[Piece], file: &File, stat: &Stat, proof: Proof) -> Result<bool> {
    if stat.size != Piece::total_len(content) {
        return Ok(false);
    }
    let mut buffer = Vec::new();
    for part in Parts::new(reader, content) {
        reader.monitor().check_interrupt()?;
        let (offset, part) = part?;
        let same = match part {
            Part::Chunk { len, .. } if !read_at(file, offset, len.min(MAX_CHUNK_BYTES), &mut buffer)? => false,
            Part::Chunk { id, len } => match proof {
                Proof::Hashes => reader.blobs.keys.blob_id(&buffer) == id,
                Proof::StoredBytes => read_chunk(reader, &id, len)? == buffer,
            },
            Part::Hole { len } => is_zeros(file, stat, offset, offset + len, &mut buffer)?,
            Part::Slice(_, slice) if !read_at(file, offset, len_of(&slice.range), &mut buffer)? => false,
            Part::Slice(stored, slice) => match proof {
                Proof::Hashes => stored.is_same(reader, &slice, &buffer)?,
                Proof::StoredBytes => stored.read(reader, slice.range)? == buffer,
            },
        };
        if !same {
            return Ok(false);
        }
    }
    Ok(true)
}

/// False if the file ends first.
fn read_at(file: &File, offset: u64, len: u64, buffer: &mut Vec<u8>) -> io::Result<bool> {
    buffer.resize(len as usize, 0);
    match file.read_exact_at(buffer, offset) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(false),
        read => read.map(|()| true),
    }
}

fn is_zeros(file: &File, stat: &Stat, mut offset: u64, end: u64, buffer: &mut Vec<u8>) -> io::Result<bool> {
    while let Some(data) = read::next_data(file, stat, offset)?.filter(|data| data.start < end) {
        let len = (data.end.min(end) - data.start).min(1 << 20);
        if !read_at(file, data.start, len, buffer)? || buffer.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
        offset = data.start + len;
    }
    Ok(true)
}
