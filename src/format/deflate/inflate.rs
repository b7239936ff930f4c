//! Reading a deflate stream a part at a time, with its blocks and tokens as well as its text.

use super::bits::{BitReader, BitWriter, Bits, lowest};
use super::blocks::{Block, Blocks, End, Header, MAX_BLOCKS};
use super::header::CodeLengths;
use super::huffman::Decoder;
use super::token::{
    END_OF_BLOCK, FIRST_LENGTH_SYMBOL, LEAST_DISTANCES, LEAST_LENGTHS, MAX_MATCH, Token, WINDOW_BYTES,
    extra_bits_of_distance, extra_bits_of_length,
};
use crate::format::ByteString;

/// A part ends once it has reached any of these.
const FULL_TEXT_BYTES: usize = 2 << 20;
const FULL_BYTES: usize = 1 << 20;
const FULL_TOKENS: usize = 448 << 10;
/// A stored block is never cut, so a part can go this far beyond.
const OVERSHOOT_BYTES: usize = 66 << 10;
pub const MAX_PART_BYTES: usize = FULL_BYTES + OVERSHOOT_BYTES;

/// A short match is copied as this many bytes, which is faster than finding out how few would do.
const COPY_BYTES: usize = 16;

/// One part of a stream.
pub struct Inflated {
    pub blocks: Blocks,
    pub tokens: Vec<Token>,
    /// First the **history**, which is the text before the part that its matches can reach. Then its own text.
    pub text: Vec<u8>,
    pub history_len: usize,
    /// How many bytes of the stream it takes.
    pub len: usize,
}

impl Inflated {
    pub fn own_text(&self) -> &[u8] {
        &self.text[self.history_len..]
    }

    pub fn ends_stream(&self) -> bool {
        matches!(self.blocks.end, End::OfStream { .. })
    }
}

/// The bytes are no deflate stream, or are cut short.
#[derive(Debug)]
pub struct Broken {
    /// How many of them were read, and how much text and how many blocks they gave, until that showed.
    pub len: usize,
    pub text_len: usize,
    pub blocks: usize,
}

/// Where a stream stands between two parts.
#[derive(Default)]
pub struct Inflater {
    history: Vec<u8>,
    used_bits_of_next_byte: usize,
    open_block: Option<OpenBlock>,
}

struct OpenBlock {
    is_final: bool,
    header: Header,
    literals_and_lengths: Decoder,
    distances: Decoder,
}

impl Inflater {
    /// `bytes` start where the last part ended. They are [`MAX_PART_BYTES`] or more, or all that there is.
    pub fn next_part(&mut self, bytes: &[u8]) -> Result<Inflated, Broken> {
        let mut reader = BitReader::new(bytes, 0);
        let count = self.used_bits_of_next_byte as u8;
        let lead = Bits { count, value: reader.take(count.into()) as u8 };
        let starts_within_block = self.open_block.is_some();
        let history_len = self.history.len();
        let (text, tokens) = self.buffers();
        let mut part = Part {
            reader,
            list: Vec::new(),
            tokens,
            text,
            text_len: history_len,
            full_text_len: history_len + FULL_TEXT_BYTES,
        };
        let end = part.read_blocks(&mut self.open_block);
        let Part { reader, list, tokens, mut text, text_len, .. } = part;
        let len = bytes.len().min(reader.position / 8);
        let Some(end) = end.filter(|_| !reader.has_overrun()) else {
            return Err(Broken { len, text_len: text_len - history_len, blocks: list.len() + 1 });
        };
        text.truncate(text_len);
        if !matches!(end, End::OfStream { .. }) {
            self.history = text[text_len.saturating_sub(WINDOW_BYTES)..].to_vec();
            self.used_bits_of_next_byte = reader.position % 8;
        }
        Ok(Inflated { blocks: Blocks { lead, starts_within_block, list, end }, tokens, text, history_len, len })
    }

    /// For the next part's text, with the history in it, and for its tokens.
    ///
    /// Most streams are short. One that has filled a part is likely to fill the next, and gets its room at once: the
    /// allocator can reuse buffers of one size, while those that grow step by step leave gaps.
    fn buffers(&mut self) -> (Vec<u8>, Vec<Token>) {
        if self.history.is_empty() {
            return (Vec::new(), Vec::new());
        }
        let mut text = Vec::with_capacity(WINDOW_BYTES + FULL_TEXT_BYTES + OVERSHOOT_BYTES);
        text.append(&mut self.history);
        (text, Vec::with_capacity(FULL_TOKENS + OVERSHOOT_BYTES))
    }
}

/// A part while it is being read. Its methods give `None` if the stream is broken.
struct Part<'a> {
    reader: BitReader<'a>,
    list: Vec<Block>,
    tokens: Vec<Token>,
    /// What lies beyond `text_len` is room to write into.
    text: Vec<u8>,
    text_len: usize,
    full_text_len: usize,
}

impl Part<'_> {
    fn read_blocks(&mut self, open_block: &mut Option<OpenBlock>) -> Option<End> {
        loop {
            if open_block.is_none() {
                *open_block = self.start_block()?;
            }
            if let Some(block) = open_block {
                let tokens_before = self.tokens.len();
                let has_ended = self.read_tokens(block)?;
                let tokens = (self.tokens.len() - tokens_before) as u32;
                self.list.push(Block { is_final: block.is_final, header: block.header.clone(), tokens });
                if !has_ended {
                    return Some(End::WithinBlock);
                }
                *open_block = None;
            }
            if self.list.last()?.is_final {
                return Some(End::OfStream { padding: self.reader.take_padding() });
            }
            if self.is_full() || self.list.len() >= MAX_BLOCKS {
                return Some(End::BetweenBlocks);
            }
        }
    }

    fn is_full(&self) -> bool {
        self.text_len >= self.full_text_len
            || self.reader.position >= 8 * FULL_BYTES
            || self.tokens.len() >= FULL_TOKENS
    }

    /// A stored block is read at once, and so is never open.
    fn start_block(&mut self) -> Option<Option<OpenBlock>> {
        let is_final = self.reader.take(1) == 1;
        let (header, lens) = match self.reader.take(2) {
            0 => return self.read_stored(is_final).map(|()| None),
            1 => (Header::Fixed, CodeLengths::fixed()),
            2 => self.read_listed_header()?,
            _ => return None,
        };
        let literals_and_lengths = Decoder::new(&lens.literals_and_lengths)?;
        Some(Some(OpenBlock { is_final, header, literals_and_lengths, distances: Decoder::new(&lens.distances)? }))
    }

    fn read_listed_header(&mut self) -> Option<(Header, CodeLengths)> {
        let start = self.reader.position;
        let lens = CodeLengths::read(&mut self.reader)?;
        let count = std::mem::replace(&mut self.reader.position, start) - start;
        let mut bits = BitWriter::default();
        bits.put_from(&mut self.reader, count);
        Some((Header::Listed(ByteString(bits.into_padded_bytes())), lens))
    }

    fn read_stored(&mut self, is_final: bool) -> Option<()> {
        let padding = self.reader.take_padding();
        let len = self.reader.take(16);
        if self.reader.take(16) != len ^ 0xFFFF {
            return None;
        }
        let bytes = self.reader.take_bytes(len)?;
        self.make_room(len);
        self.text[self.text_len..][..len].copy_from_slice(bytes);
        self.text_len += len;
        self.tokens.extend(bytes.iter().copied().map(Token::literal));
        self.list.push(Block { is_final, header: Header::Stored { padding }, tokens: len as u32 });
        Some(())
    }

    #[inline]
    fn make_room(&mut self, len: usize) {
        if self.text.len() < self.text_len + len {
            let doubled = (2 * self.text.len()).clamp(4096, self.full_text_len + MAX_MATCH + COPY_BYTES);
            self.text.resize(doubled.max(self.text_len + len), 0);
        }
    }

    /// Whether the block has ended, rather than the part.
    fn read_tokens(&mut self, block: &OpenBlock) -> Option<bool> {
        while !self.is_full() {
            if self.reader.has_overrun() {
                return None;
            }
            self.make_room(MAX_MATCH + COPY_BYTES);
            // A whole match takes 48 bits at most.
            let bits = self.reader.peek();
            let (symbol, code_len) = block.literals_and_lengths.decode(bits)?;
            self.reader.position += code_len as usize;
            if symbol < END_OF_BLOCK {
                self.text[self.text_len] = symbol as u8;
                self.text_len += 1;
                self.tokens.push(Token::literal(symbol as u8));
            } else if symbol == END_OF_BLOCK {
                return Some(true);
            } else {
                self.read_match(block, symbol - FIRST_LENGTH_SYMBOL, bits >> code_len)?;
            }
        }
        Some(false)
    }

    #[inline]
    fn read_match(&mut self, block: &OpenBlock, length_symbol: usize, bits: u64) -> Option<()> {
        let length_bits = extra_bits_of_length(length_symbol);
        let len = usize::from(*LEAST_LENGTHS.get(length_symbol)?) + lowest(bits, length_bits) as usize;
        let bits = bits >> length_bits;
        let (symbol, code_len) = block.distances.decode(bits)?;
        let distance_bits = extra_bits_of_distance(symbol);
        let distance = usize::from(*LEAST_DISTANCES.get(symbol)?) + lowest(bits >> code_len, distance_bits) as usize;
        self.reader.position += (length_bits + code_len + distance_bits) as usize;

        // The longest length has a second spelling, which no compressor is known to use and a token cannot record.
        if len == MAX_MATCH && length_bits > 0 {
            return None;
        }
        self.repeat(self.text_len.checked_sub(distance)?, len);
        self.tokens.push(Token::matching(len, distance));
        Some(())
    }

    #[inline]
    fn repeat(&mut self, from: usize, len: usize) {
        let mut to = self.text_len;
        self.text_len += len;
        if len <= COPY_BYTES && from + len <= to {
            self.text.copy_within(from..from + COPY_BYTES, to);
            return;
        }
        // A match may overlap what it writes. Each round then doubles what there is to copy from.
        while to < self.text_len {
            let step = (to - from).min(self.text_len - to);
            self.text.copy_within(from..from + step, to);
            to += step;
        }
    }
}
