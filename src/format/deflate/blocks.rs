//! All that there is to a part of a deflate stream, but for its tokens.

use serde::{Deserialize, Serialize};

use super::bits::Bits;
use crate::format::ByteString;

/// In one part.
pub const MAX_BLOCKS: usize = 8192;

// Recipes store these types by position: variants may only be appended, and fields not changed.

/// A **part** of a stream is some of its blocks, of which the first and the last may be cut. Its bytes run from the one
/// that has its first bit, to the last that it fills.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Blocks {
    /// What the part before has left in the first byte.
    pub lead: Bits,
    /// The first block's header lies in an earlier part.
    pub starts_within_block: bool,
    pub list: Vec<Block>,
    pub end: End,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Block {
    pub is_final: bool,
    pub header: Header,
    pub tokens: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Header {
    /// The block is not compressed. Each of its bytes counts as a literal.
    Stored {
        padding: u8,
    },
    Fixed,
    /// The block has codes of its own, and these are the bits that give them.
    Listed(ByteString),
    /// Likewise, and they are what zlib would write for its tokens.
    Derived,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum End {
    WithinBlock,
    BetweenBlocks,
    /// The padding fills the last byte.
    OfStream {
        padding: u8,
    },
}

impl Blocks {
    /// About how much of a recipe they take.
    pub fn recipe_bytes(&self) -> usize {
        const BYTES_PER_BLOCK: usize = 4;
        let listed_bytes = |block: &Block| if let Header::Listed(bits) = &block.header { bits.0.len() } else { 0 };
        self.list.iter().map(|block| BYTES_PER_BLOCK + listed_bytes(block)).sum()
    }
}

impl Block {
    pub fn is_stored(&self) -> bool {
        matches!(self.header, Header::Stored { .. })
    }
}
