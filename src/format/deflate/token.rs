//! Tokens, and the symbols and extra bits that deflate writes for them.

/// How far back a match can reach.
pub const WINDOW_BYTES: usize = 1 << 15;
pub const MIN_MATCH: usize = 3;
pub const MAX_MATCH: usize = 258;

/// The first alphabet has the 256 literals, then this, and then the lengths. The second has the distances.
pub const END_OF_BLOCK: usize = 256;
pub const FIRST_LENGTH_SYMBOL: usize = 257;
pub const LITERAL_AND_LENGTH_SYMBOLS: usize = 286;
pub const DISTANCE_SYMBOLS: usize = 30;
pub const NO_DISTANCE: usize = 31;
pub const HEADS: usize = 512;

/// For each length symbol and each distance symbol, the least value that it stands for.
pub const LEAST_LENGTHS: [u16; 29] =
    [3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 15, 17, 19, 23, 27, 31, 35, 43, 51, 59, 67, 83, 99, 115, 131, 163, 195, 227, 258];
pub const LEAST_DISTANCES: [u16; DISTANCE_SYMBOLS] = [
    1, 2, 3, 4, 5, 7, 9, 13, 17, 25, 33, 49, 65, 97, 129, 193, 257, 385, 513, 769, 1025, 1537, 2049, 3073, 4097, 6145,
    8193, 12289, 16385, 24577,
];

/// A literal or a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    /// A literal's byte, or a match's length less 3.
    pub value: u8,
    /// 0 for a literal.
    pub distance: u16,
}

impl Token {
    pub fn literal(byte: u8) -> Token {
        Token { value: byte, distance: 0 }
    }

    pub fn matching(len: usize, distance: usize) -> Token {
        Token { value: (len - MIN_MATCH) as u8, distance: distance as u16 }
    }

    pub fn is_literal(self) -> bool {
        self.distance == 0
    }

    /// How much text it stands for.
    pub fn text_len(self) -> usize {
        if self.is_literal() { 1 } else { usize::from(self.value) + MIN_MATCH }
    }

    /// Tells all literals and lengths apart, so that one table serves both: a literal's byte, or 256 plus the value.
    pub fn head(self) -> usize {
        usize::from(self.value) + 256 * usize::from(!self.is_literal())
    }

    /// [`NO_DISTANCE`] for a literal. From the fifth on, two symbols share each power of two.
    pub fn distance_symbol(self) -> usize {
        let value = u32::from(self.distance.wrapping_sub(1));
        let extra_bits = (value | 2).ilog2() - 1;
        (2 * extra_bits + (value >> extra_bits)) as usize % 32
    }
}

/// The symbol of the first alphabet that stands for a [`Token::head`].
pub fn symbol_of_head(head: usize) -> usize {
    if head < 256 { head } else { FIRST_LENGTH_SYMBOL + usize::from(LENGTH_SYMBOLS[head - 256]) }
}

pub fn extra_bits_of_length(symbol: usize) -> u32 {
    if symbol == LEAST_LENGTHS.len() - 1 { 0 } else { (symbol as u32 / 4).saturating_sub(1) }
}

pub fn extra_bits_of_distance(symbol: usize) -> u32 {
    (symbol as u32 / 2).saturating_sub(1)
}

static LENGTH_SYMBOLS: [u8; 256] = {
    let mut symbols = [0; 256];
    let mut symbol = 0;
    let mut len = MIN_MATCH;
    while len <= MAX_MATCH {
        if len == LEAST_LENGTHS[symbol + 1] as usize {
            symbol += 1;
        }
        symbols[len - MIN_MATCH] = symbol as u8;
        len += 1;
    }
    symbols
};
