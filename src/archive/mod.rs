//! Tar files. The `tar` crate gives the header's layout; members are handled here, since it reads
//! neither sparse pax members nor extended attributes that hold a newline.

mod compression;
mod pax;
mod read;
mod sparse;
mod write;

use std::ops::Range;

pub use read::TarReader;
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
    Unknown,
}

/// The zeros that fill the last block after `len` bytes.
fn padding(len: u64) -> usize {
    len.wrapping_neg() as usize % BLOCK_BYTES
}
