//! Tar files. The `tar` crate writes the headers; members are handled here, since it reads
//! neither sparse pax members nor extended attributes that hold a newline.

mod attributes;
mod blocks;
mod compression;
mod decompressor;
mod header;
mod lookahead;
mod pax;
mod read;
mod repeats;
mod second_stream;
mod sparse;
mod streams;
mod volumes;
mod write;

use std::ops::Range;

#[cfg(any(fuzzing, test))]
pub use compression::Compression;
pub use read::TarReader;
#[cfg(any(fuzzing, test))]
pub use second_stream::{Joins, SecondStream};
pub use write::{write_end, write_member};

use crate::format::RawPath;
use crate::format::tree::{Kind, Metadata};

const BLOCK_BYTES: usize = 512;

pub struct Member {
    pub name: RawPath,
    pub metadata: Metadata,
    pub body: Body,
}

pub enum Body {
    /// The archive holds the bytes of each range of `data` in turn. The rest is holes.
    File {
        size: u64,
        data: Vec<Range<u64>>,
    },
    Dir,
    HardLink(RawPath),
    /// A symlink, FIFO or device.
    Special(Kind),
    /// It cannot be saved, for this reason.
    Unusable(&'static str),
}

/// The zeros that fill the last block after `len` bytes.
fn padding(len: u64) -> usize {
    len.wrapping_neg() as usize % BLOCK_BYTES
}
