//! Deflate (RFC 1951), taken apart and put together again bit for bit.
//!
//! A deflate stream is a row of blocks. Each has a header, which gives its Huffman codes, and then **tokens**: literal
//! bytes, and matches that repeat earlier text. [`Inflater`] reads these. [`write_blocks`] writes them again, and a
//! [`Predictor`] works the tokens out from the plain text, as the compressor did.
//!
//! What this module computes is part of the stored format, so no library has a part in it.

mod bits;
mod blocks;
mod derived_header;
mod header;
mod huffman;
mod inflate;
mod links;
mod matcher;
mod model;
mod predict;
#[cfg(test)]
mod tests;
mod token;
pub mod token_text;
mod write;

pub use bits::WRITER_SLACK_BYTES;
pub use blocks::Blocks;
pub use inflate::{Inflated, Inflater, MAX_PART_BYTES};
pub use model::Model;
pub use predict::{Correction, Predictor};
pub use token::{Token, WINDOW_BYTES};
pub use write::{PartWriter, derive_headers, write_blocks};
