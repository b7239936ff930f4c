//! The lengths of a block's Huffman codes, as its header gives them.

use super::bits::BitReader;
use super::huffman::Decoder;

/// A header gives its code lengths in a Huffman code of its own, whose lengths come in this order.
pub const HEADER_CODE_ORDER: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// A symbol of that code which stands for a run of lengths.
pub struct RunSymbol {
    pub symbol: usize,
    pub shortest: usize,
    pub extra_bits: u32,
}

pub const REPEAT_LAST: RunSymbol = RunSymbol { symbol: 16, shortest: 3, extra_bits: 2 };
pub const FEW_ZEROS: RunSymbol = RunSymbol { symbol: 17, shortest: 3, extra_bits: 3 };
pub const MANY_ZEROS: RunSymbol = RunSymbol { symbol: 18, shortest: 11, extra_bits: 7 };

pub struct CodeLengths {
    pub literals_and_lengths: Vec<u8>,
    pub distances: Vec<u8>,
}

impl CodeLengths {
    pub fn fixed() -> CodeLengths {
        let literals_and_lengths = [&[8; 144][..], &[9; 112], &[7; 24], &[8; 8]].concat();
        CodeLengths { literals_and_lengths, distances: vec![5; 32] }
    }

    /// Reads what follows the first three bits of a block with codes of its own.
    pub fn read(reader: &mut BitReader) -> Option<CodeLengths> {
        let first_count = reader.take(5) + 257;
        let total_count = first_count + reader.take(5) + 1;
        let decoder = read_header_code(reader)?;
        let mut lens = Vec::with_capacity(total_count);
        while lens.len() < total_count {
            let (symbol, code_len) = decoder.decode(reader.peek())?;
            reader.position += code_len as usize;
            let (len, run) = match symbol {
                0..16 => {
                    lens.push(symbol as u8);
                    continue;
                }
                16 => (*lens.last()?, REPEAT_LAST),
                17 => (0, FEW_ZEROS),
                _ => (0, MANY_ZEROS),
            };
            lens.extend(std::iter::repeat_n(len, run.shortest + reader.take(run.extra_bits)));
        }
        if lens.len() > total_count || reader.has_overrun() {
            return None;
        }
        let distances = lens.split_off(first_count);
        Some(CodeLengths { literals_and_lengths: lens, distances })
    }
}

fn read_header_code(reader: &mut BitReader) -> Option<Decoder> {
    let count = reader.take(4) + 4;
    let mut lens = [0; HEADER_CODE_ORDER.len()];
    for &symbol in &HEADER_CODE_ORDER[..count] {
        lens[symbol] = reader.take(3) as u8;
    }
    Decoder::new(&lens)
}
