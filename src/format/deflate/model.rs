//! The settings by which zlib, and the compressors that work like it, choose their tokens.

use serde::{Deserialize, Serialize};

/// Recipes store it, so its fields may not change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// From 1 to 9.
    pub level: u8,
    /// From 9 to 15.
    pub window_bits: u8,
    /// From 8 to 16. It is zlib's memory level plus 7.
    pub hash_bits: u8,
    /// Matches of five bytes or fewer are not used.
    pub filtered: bool,
}

/// The four numbers of a level, as zlib 1.3 and gzip 1.12 have them.
#[derive(Clone, Copy)]
pub struct Effort {
    /// With a match this long at hand, the search for a better one goes only a quarter as far.
    pub good: usize,
    /// A match this long is taken without a look at the next position. At the greedy levels, which never look, it is
    /// the longest match whose inner positions can be matched later.
    pub lazy: usize,
    /// A match this long ends the search.
    pub nice: usize,
    /// How many earlier positions with the same hash a search looks at.
    pub chain: usize,
}

impl Model {
    /// zlib's default.
    pub const USUAL: Model = Model { level: 6, window_bits: 15, hash_bits: 15, filtered: false };

    pub fn is_valid(self) -> bool {
        (1..=9).contains(&self.level) && (9..=15).contains(&self.window_bits) && (8..=16).contains(&self.hash_bits)
    }

    pub(super) fn is_greedy(self) -> bool {
        self.level <= 3
    }

    /// zlib keeps 262 bytes of its window for looking ahead.
    pub fn max_distance(self) -> usize {
        (1 << self.window_bits) - 262
    }

    pub(super) fn effort(self) -> Effort {
        let (good, lazy, nice, chain) = match self.level {
            1 => (4, 4, 8, 4),
            2 => (4, 5, 16, 8),
            3 => (4, 6, 32, 32),
            4 => (4, 4, 16, 16),
            5 => (8, 16, 32, 32),
            6 => (8, 16, 128, 128),
            7 => (8, 32, 128, 256),
            8 => (32, 128, 258, 1024),
            _ => (32, 258, 258, 4096),
        };
        Effort { good, lazy, nice, chain }
    }
}
