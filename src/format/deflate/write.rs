//! Writing a part of a deflate stream from its blocks and tokens.

use anyhow::Result;

use super::bits::{BitReader, BitWriter, lowest};
use super::blocks::{Block, Blocks, End, Header, MAX_BLOCKS};
use super::derived_header::derived_header;
use super::header::CodeLengths;
use super::huffman::{Code, codes_of};
use super::token::{
    END_OF_BLOCK, FIRST_LENGTH_SYMBOL, LEAST_DISTANCES, LEAST_LENGTHS, Token, extra_bits_of_distance,
    extra_bits_of_length,
};
use crate::format::{damage, ensure_intact};

/// Appends the part's bytes to `out`. The blocks must have just as many tokens as there are.
///
/// Blocks and tokens that do not go together give wrong bytes, which the caller finds out by their hash.
pub fn write_blocks(blocks: &Blocks, mut tokens: &[Token], out: &mut Vec<u8>) -> Result<()> {
    ensure_intact!(blocks.lead.count < 8 && blocks.list.len() <= MAX_BLOCKS, "a recipe has an impossible part");
    let mut writer = BitWriter::after(std::mem::take(out));
    writer.put(lowest(blocks.lead.value.into(), blocks.lead.count.into()), blocks.lead.count.into());
    for (position, block) in blocks.list.iter().enumerate() {
        let own_tokens = tokens.split_off(..block.tokens as usize).ok_or_else(|| damage("a recipe lacks tokens"))?;
        let cut = Cut {
            at_start: position == 0 && blocks.starts_within_block,
            at_end: position + 1 == blocks.list.len() && blocks.end == End::WithinBlock,
        };
        write_block(&mut writer, block, own_tokens, cut).ok_or_else(|| damage("a recipe has an impossible block"))?;
    }
    ensure_intact!(tokens.is_empty(), "a recipe has tokens left over");
    if let End::OfStream { padding } = blocks.end {
        writer.pad(padding);
    }
    *out = writer.into_whole_bytes();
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
        let end = encoder.literals_and_lengths[END_OF_BLOCK];
        writer.put(end.bits.into(), end.len.into());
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

struct Encoder {
    literals_and_lengths: [Code; 288],
    distances: [Code; 32],
}

impl Encoder {
    fn new(lens: &CodeLengths) -> Option<Encoder> {
        Some(Encoder { literals_and_lengths: table(&lens.literals_and_lengths)?, distances: table(&lens.distances)? })
    }

    #[inline]
    fn write(&self, writer: &mut BitWriter, token: Token) {
        if token.is_literal() {
            let code = self.literals_and_lengths[usize::from(token.value)];
            return writer.put(code.bits.into(), code.len.into());
        }
        let mut put = |code: Code, extra: usize, extra_bits: u32| {
            writer.put(u64::from(code.bits) | (extra as u64) << code.len, u32::from(code.len) + extra_bits);
        };
        let symbol = token.length_symbol();
        let extra = token.text_len() - usize::from(LEAST_LENGTHS[symbol]);
        put(self.literals_and_lengths[FIRST_LENGTH_SYMBOL + symbol], extra, extra_bits_of_length(symbol));
        let symbol = token.distance_symbol();
        let extra = usize::from(token.distance - LEAST_DISTANCES[symbol]);
        put(self.distances[symbol], extra, extra_bits_of_distance(symbol));
    }
}

fn table<const SYMBOLS: usize>(lens: &[u8]) -> Option<[Code; SYMBOLS]> {
    let mut codes = codes_of(lens)?;
    codes.resize(SYMBOLS, Code::default());
    codes.try_into().ok()
}
