//! Notices a compressed stream that follows another of its kind, where a decompressor would silently stop.

use std::io;

use super::BLOCK_BYTES;

/// So many zeros are padding, and not chance or the end of a stream's trailer.
const PADDING: [u8; 8] = [0; 8];
/// Each kind of stream starts with this many fixed bytes.
const MARK_BYTES: usize = 3;
const LZMA_HEADER_BYTES: usize = 13;
/// How an lzma header ends that was written before the size was known.
const LZMA_UNKNOWN_SIZE: [u8; 8] = [0xFF; 8];

/// How a program deals with what follows its first stream.
#[derive(Clone, Copy, PartialEq)]
pub enum Joins {
    Read,
    /// It stops at the zeros with which bsdtar fills its last record.
    ReadUnlessPadded(PlainBytes),
    NeverRead,
}

/// Whether a kind of compression copies bytes as they are. A member may then look like padding and a stream's start.
#[derive(Clone, Copy, PartialEq)]
pub enum PlainBytes {
    Never,
    MayAppear,
}

/// Sees all of a program's input, in parts that are whole blocks.
pub struct SecondStream {
    joins: Joins,
    offset: u64,
    /// The first bytes of the input, and the last ones so far.
    header: Vec<u8>,
    tail: Vec<u8>,
}

impl SecondStream {
    pub fn new(joins: Joins) -> SecondStream {
        SecondStream { joins, offset: 0, header: Vec::new(), tail: Vec::new() }
    }

    pub fn refuse_in(&mut self, part: &[u8]) -> io::Result<()> {
        if self.joins == Joins::Read {
            return Ok(());
        }
        let bytes = [&self.tail, part].concat();
        if self.offset == 0 {
            self.header = part.iter().take(LZMA_HEADER_BYTES).copied().collect();
        }
        if self.has_stream_after_padding(&bytes) || (self.joins == Joins::NeverRead && self.has_header_again(&bytes)) {
            let advice = "it holds several compressed archives, of which only the first would be read; import each \
                          alone, or pipe in their plain bytes";
            return Err(io::Error::other(advice));
        }
        self.offset += part.len() as u64;
        self.tail = bytes[bytes.len().saturating_sub(LZMA_HEADER_BYTES - 1)..].to_vec();
        Ok(())
    }

    /// `bytes` are the tail and the next part.
    fn has_stream_after_padding(&self, bytes: &[u8]) -> bool {
        let mark = &self.header[..MARK_BYTES.min(self.header.len())];
        let follows_padding = |start: usize| bytes[start..].starts_with(mark) && bytes[..start].ends_with(&PADDING);
        if self.joins == Joins::ReadUnlessPadded(PlainBytes::MayAppear) {
            // Padding mostly ends with a block, and a look-alike rarely does.
            (self.tail.len()..bytes.len()).step_by(BLOCK_BYTES).any(follows_padding)
        } else {
            (0..bytes.len()).any(follows_padding)
        }
    }

    /// Streams that were made at different levels differ in the bytes between the mark and the size.
    fn has_header_again(&self, bytes: &[u8]) -> bool {
        let is_header = |window: &[u8]| {
            self.header.starts_with(&window[..MARK_BYTES])
                && (window == self.header || window.ends_with(&LZMA_UNKNOWN_SIZE))
        };
        bytes.windows(LZMA_HEADER_BYTES).skip(usize::from(self.offset == 0)).any(is_header)
    }
}
