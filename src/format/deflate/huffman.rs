//! Canonical Huffman codes, which follow from the length of each symbol's code.

use super::bits::lowest;

pub const MAX_CODE_BITS: usize = 15;
/// Codes up to this length are decoded by one look-up.
const TABLE_BITS: u32 = 10;

/// One symbol's code, with its first bit lowest. A symbol that has none has the length 0.
#[derive(Clone, Copy, Default)]
pub struct Code {
    pub bits: u16,
    pub len: u8,
}

/// Each symbol's code, or `None` if the lengths allow no such codes. They need not use up all patterns of bits.
pub fn codes_of(lens: &[u8]) -> Option<Vec<Code>> {
    let mut counts = [0u32; MAX_CODE_BITS + 1];
    for &len in lens {
        *counts.get_mut(usize::from(len))? += 1;
    }
    let mut next = [0u32; MAX_CODE_BITS + 1];
    let mut first_free = 0;
    for len in 1..=MAX_CODE_BITS {
        next[len] = first_free * 2;
        first_free = next[len] + counts[len];
        if first_free > 1 << len {
            return None;
        }
    }
    let mut codes = vec![Code::default(); lens.len()];
    for (code, &len) in codes.iter_mut().zip(lens).filter(|(_, len)| **len > 0) {
        let number = &mut next[usize::from(len)];
        *code = Code { bits: (*number as u16).reverse_bits() >> (16 - len), len };
        *number += 1;
    }
    Some(codes)
}

#[derive(Clone, Copy, Default)]
struct TableRow {
    symbol: u16,
    /// 0 if the code is longer, or there is none.
    len: u8,
}

pub struct Decoder {
    /// By the next bits of the stream.
    table: Box<[TableRow; 1 << TABLE_BITS]>,
    /// The codes that are too long for it, shortest first.
    long_codes: Vec<(Code, u16)>,
}

impl Decoder {
    pub fn new(lens: &[u8]) -> Option<Decoder> {
        let mut decoder = Decoder { table: Box::new([TableRow::default(); 1 << TABLE_BITS]), long_codes: Vec::new() };
        for (code, symbol) in codes_of(lens)?.into_iter().zip(0..) {
            if u32::from(code.len) > TABLE_BITS {
                decoder.long_codes.push((code, symbol));
            } else if code.len > 0 {
                for row in decoder.table[code.bits.into()..].iter_mut().step_by(1 << code.len) {
                    *row = TableRow { symbol, len: code.len };
                }
            }
        }
        decoder.long_codes.sort_by_key(|(code, _)| code.len);
        Some(decoder)
    }

    /// The symbol that `bits` start with, and the length of its code.
    #[inline]
    pub fn decode(&self, bits: u64) -> Option<(usize, u32)> {
        let row = self.table[lowest(bits, TABLE_BITS) as usize];
        if row.len > 0 { Some((row.symbol.into(), row.len.into())) } else { self.decode_long(bits) }
    }

    #[cold]
    fn decode_long(&self, bits: u64) -> Option<(usize, u32)> {
        let is_next = |code: &Code| lowest(bits, code.len.into()) == u64::from(code.bits);
        let (code, symbol) = self.long_codes.iter().find(|(code, _)| is_next(code))?;
        Some(((*symbol).into(), code.len.into()))
    }
}
