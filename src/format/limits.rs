//! The limits that blocks, packs and deltas share.

use crate::chunker::MAX_CHUNK_BYTES;

pub const MAX_BLOB_BYTES: usize = MAX_CHUNK_BYTES as usize;
pub const MAX_BASES: usize = 4;
/// How many blobs a new delta may choose its bases from.
pub const MAX_CANDIDATES: usize = 8;
/// The most deltas that may lie between a blob and a full copy.
pub const MAX_CHAIN_DEPTH: u8 = 32;
