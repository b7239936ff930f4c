//! Writing a part of a deflate stream from its blocks and tokens.

use anyhow::Result;

use super::bits::{BitReader, BitWriter, lowest};
use super::blocks::{Block, Blocks, End, Header, MAX_BLOCKS};
use super::derived_header::derived_header;
use super::header::CodeLengths;
use super::huffman::{Code, codes_of};
use super::token::{
    END_OF_BLOCK, FIRST_LENGTH_SYMBOL, HEADS, LEAST_DISTANCES, LEAST_LENGTHS, MIN_MATCH, NO_DISTANCE, Token,
    extra_bits_of_distance, extra_bits_of_length, symbol_of_head,
};
use crate::format::{damage, ensure_intact};

/// Appends a part's bytes to a buffer, a block at a time, so that the tokens of the whole part need not be at hand.
///
/// Blocks and tokens that do not go together give wrong bytes, which the caller finds out by their hash.
pub struct PartWriter<'a> {
    blocks: &'a Blocks,
    written_blocks: usize,
    bits: BitWriter,
}

impl<'a> PartWriter<'a> {
    pub fn new(blocks: &'a Blocks, buffer: Vec<u8>) -> Result<PartWriter<'a>> {
        ensure_intact!(blocks.lead.count < 8 && blocks.list.len() <= MAX_BLOCKS, "a recipe has an impossible part");
        let mut bits = BitWriter::after(buffer);
        bits.put(lowest(blocks.lead.value.into(), blocks.lead.count.into()), blocks.lead.count.into());
        Ok(PartWriter { blocks, written_blocks: 0, bits })
    }

    pub fn write_next_block(&mut self, tokens: &[Token]) -> Result<()> {
        let Blocks { starts_within_block, list, end, .. } = self.blocks;
        let cut = Cut {
            at_start: self.written_blocks == 0 && *starts_within_block,
            at_end: self.written_blocks + 1 == list.len() && *end == End::WithinBlock,
        };
        let written = list.get(self.written_blocks).and_then(|block| write_block(&mut self.bits, block, tokens, cut));
        self.written_blocks += 1;
        written.ok_or_else(|| damage("a recipe has an impossible block"))
    }

    /// Gives the buffer back.
    pub fn finish(mut self) -> Vec<u8> {
        if let End::OfStream { padding } = self.blocks.end {
            self.bits.pad(padding);
        }
        self.bits.into_whole_bytes()
    }
}

/// Appends a whole part's bytes to `out`. The blocks must have just as many tokens as there are.
pub fn write_blocks(blocks: &Blocks, mut tokens: &[Token], out: &mut Vec<u8>) -> Result<()> {
    let mut writer = PartWriter::new(blocks, std::mem::take(out))?;
    for block in &blocks.list {
        let own_tokens = tokens.split_off(..block.tokens as usize).ok_or_else(|| damage("a recipe lacks tokens"))?;
        writer.write_next_block(own_tokens)?;
    }
    ensure_intact!(tokens.is_empty(), "a recipe has tokens left over");
    *out = writer.finish();
    Ok(())
}

/// Leaves out each header that follows from its block's tokens.
pub fn derive_headers(blocks: &mut Blocks, mut tokens: &[Token]) {
    for block in &mut blocks.list {
        let Some(own_tokens) = tokens.split_off(..block.tokens as usize) else { return };
        if let Header::Listed(bits) = &block.header
            && derived_header(own_tokens).is_some_and(|derived| derived == bits.0)
        {
            block.header = Header::Derived;
        }
    }
}

/// Where a block goes on in another part.
struct Cut {
    at_start: bool,
    at_end: bool,
}

fn write_block(writer: &mut BitWriter, block: &Block, tokens: &[Token], cut: Cut) -> Option<()> {
    let is_final = u64::from(block.is_final);
    let listed = match &block.header {
        Header::Stored { padding } => {
            writer.put(is_final, 3);
            writer.pad(*padding);
            return write_stored(writer, tokens);
        }
        Header::Fixed => None,
        Header::Listed(bits) => Some(bits.0.clone()),
        Header::Derived => Some(derived_header(tokens)?),
    };
    let (kind, bits) = listed.as_ref().map_or((1, &[][..]), |bits| (2, bits));
    let mut reader = BitReader::new(bits, 0);
    let lens = if listed.is_some() { CodeLengths::read(&mut reader)? } else { CodeLengths::fixed() };
    if !cut.at_start {
        writer.put(is_final | kind << 1, 3);
        writer.put_from(&mut BitReader::new(bits, 0), reader.position);
    }
    let encoder = Encoder::new(&lens)?;
    for &token in tokens {
        encoder.write(writer, token);
    }
    if !cut.at_end {
        writer.put(encoder.end_of_block.bits.into(), encoder.end_of_block.len.into());
    }
    Some(())
}

fn write_stored(writer: &mut BitWriter, tokens: &[Token]) -> Option<()> {
    let len = u16::try_from(tokens.len()).ok()?;
    writer.put(len.into(), 16);
    writer.put((!len).into(), 16);
    for token in tokens {
        writer.put(token.value.into(), 8);
    }
    Some(())
}

/// A symbol's code, and the extra bits that follow it.
#[derive(Clone, Copy, Default)]
struct Spelling {
    code: Code,
    extra_bits: u8,
    /// The value that extra bits of 0 stand for.
    least: u16,
}

impl Spelling {
    #[inline]
    fn of(self, value: u16) -> (u64, u32) {
        let bits = u64::from(self.code.bits) | u64::from(value.wrapping_sub(self.least)) << self.code.len;
        (bits, u32::from(self.code.len + self.extra_bits))
    }
}

/// Literals and matches are written alike, since the processor could not guess which comes next.
struct Encoder {
    heads: [Spelling; HEADS],
    /// That of a literal has no bits.
    distances: [Spelling; NO_DISTANCE + 1],
    end_of_block: Code,
}

impl Encoder {
    fn new(lens: &CodeLengths) -> Option<Encoder> {
        let first_codes = codes_of(&lens.literals_and_lengths)?;
        let first_code = |symbol: usize| first_codes.get(symbol).copied().unwrap_or_default();
        let heads = std::array::from_fn(|head| {
            let code = first_code(symbol_of_head(head));
            match symbol_of_head(head).checked_sub(FIRST_LENGTH_SYMBOL) {
                Some(symbol) => {
                    let least = LEAST_LENGTHS[symbol] - MIN_MATCH as u16;
                    Spelling { code, extra_bits: extra_bits_of_length(symbol) as u8, least }
                }
                None => Spelling { code, extra_bits: 0, least: head as u16 },
            }
        });
        let mut distances = [Spelling::default(); NO_DISTANCE + 1];
        for (symbol, (code, least)) in codes_of(&lens.distances)?.into_iter().zip(LEAST_DISTANCES).enumerate() {
            distances[symbol] = Spelling { code, extra_bits: extra_bits_of_distance(symbol) as u8, least };
        }
        Some(Encoder { heads, distances, end_of_block: first_code(END_OF_BLOCK) })
    }

    #[inline]
    fn write(&self, writer: &mut BitWriter, token: Token) {
        let (head, head_len) = self.heads[token.head()].of(token.value.into());
        let (distance, distance_len) = self.distances[token.distance_symbol()].of(token.distance);
        writer.put(head | distance << head_len, head_len + distance_len);
    }
}
