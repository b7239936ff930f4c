//! The rolling hashes. Each is a function of the last `window` bytes alone, and a stream counts as
//! preceded by zeros.

use std::ops::Range;

use super::lanes::{self, Table};
use super::rng::mix;

/// A run of one byte value hashes to at least this, an eighth, so that it never cuts at every min.
const RUN_FLOOR: u64 = 1 << 61;

pub(super) trait RollingHash {
    fn window(&self) -> usize;
    /// The state after a window of zeros.
    fn initial(&self) -> u64;
    fn roll(&self, state: u64, leaving: u8, entering: u8) -> u64;
    /// The hash, in which the top bits count most.
    fn digest(&self, state: u64) -> u64;

    /// A quick test that may spare [`find`](Self::find): how many of the first `ends` have no hash below `bound`.
    fn ruled_out(&self, _data: &[u8], _ends: Range<usize>, _bound: u64) -> usize {
        0
    }

    /// The first `end` that `accept` takes, given the hash of the window just before `data[end]`.
    #[inline]
    fn find(&self, data: &[u8], ends: Range<usize>, mut accept: impl FnMut(usize, u64) -> bool) -> Option<usize> {
        let window = self.window();
        let before = ends.start - 1;
        let warm_up = &data[before.saturating_sub(window)..before];
        let mut state = warm_up.iter().fold(self.initial(), |state, &byte| self.roll(state, 0, byte));
        for (index, &entering) in (before..).zip(&data[before..ends.end - 1]) {
            let leaving = data.get(index.wrapping_sub(window)).copied().unwrap_or(0);
            state = self.roll(state, leaving, entering);
            if accept(index + 1, self.digest(state)) {
                return Some(index + 1);
            }
        }
        None
    }

    /// Shows `each` every end, with the hash of the window just before it.
    #[inline]
    fn visit(&self, data: &[u8], ends: Range<usize>, mut each: impl FnMut(usize, u64)) {
        self.find(data, ends, |end, value| {
            each(end, value);
            false
        });
    }
}

/// The source of tables and multipliers: BLAKE3's extendable output.
pub(super) struct Draws(blake3::OutputReader);

impl Draws {
    pub fn new(key: &[u8; 32]) -> Draws {
        Draws(blake3::Hasher::new_keyed(key).update(b"cdcbak chunker 1").finalize_xof())
    }

    fn word_where(&mut self, fits: impl Fn(u64) -> bool) -> u64 {
        loop {
            let mut bytes = [0; 8];
            self.0.fill(&mut bytes);
            let word = u64::from_le_bytes(bytes);
            if fits(word) {
                return word;
            }
        }
    }

    /// `run_hash` gives the hash of a window whose every byte has the entry that it is given.
    fn table(&mut self, mask: u64, run_hash: impl Fn(u64) -> u64) -> Box<Table> {
        Box::new(std::array::from_fn(|_| self.word_where(|word| run_hash(word & mask) >= RUN_FLOOR) & mask))
    }
}

/// Gear. The 32-bit form is the same sum kept in the top half of the word.
pub(super) struct Gear(Box<Table>);

impl Gear {
    pub fn new(draws: &mut Draws, bits: u32) -> Gear {
        Gear(draws.table(u64::MAX << (64 - bits), u64::wrapping_neg))
    }
}

impl RollingHash for Gear {
    fn window(&self) -> usize {
        lanes::WINDOW
    }

    fn initial(&self) -> u64 {
        self.0[0].wrapping_neg()
    }

    #[inline]
    fn roll(&self, state: u64, _leaving: u8, entering: u8) -> u64 {
        (state << 1).wrapping_add(self.0[usize::from(entering)])
    }

    fn digest(&self, state: u64) -> u64 {
        state
    }

    fn ruled_out(&self, data: &[u8], ends: Range<usize>, bound: u64) -> usize {
        lanes::ruled_out(&self.0, data, ends, bound)
    }
}

pub(super) struct RabinKarp {
    window: usize,
    multiplier: u64,
    leaving_factor: u64,
}

impl RabinKarp {
    pub fn new(draws: &mut Draws, window: usize) -> RabinKarp {
        // A run of b sums to b times the run of ones, so keeping that one small keeps every run
        // under a half, and `digest` adds a half.
        let ones = |multiplier: u64| (0..window).fold(0u64, |sum, _| sum.wrapping_add(1).wrapping_mul(multiplier));
        let multiplier = draws.word_where(|word| word % 8 == 5 && ones(word) < 1 << 55);
        RabinKarp { window, multiplier, leaving_factor: multiplier.wrapping_pow(window as u32) }
    }
}

impl RollingHash for RabinKarp {
    fn window(&self) -> usize {
        self.window
    }

    fn initial(&self) -> u64 {
        0
    }

    #[inline]
    fn roll(&self, state: u64, leaving: u8, entering: u8) -> u64 {
        let change = u64::from(entering).wrapping_sub(self.leaving_factor.wrapping_mul(leaving.into()));
        state.wrapping_add(change).wrapping_mul(self.multiplier)
    }

    fn digest(&self, state: u64) -> u64 {
        state ^ (1 << 63)
    }
}

pub(super) struct Buzhash {
    window: usize,
    table: Box<Table>,
}

impl Buzhash {
    pub fn new(draws: &mut Draws, window: usize) -> Buzhash {
        Buzhash { window, table: draws.table(u64::MAX, |entry| !Buzhash::run(entry, window)) }
    }

    /// The state after a window whose every byte has this table entry.
    fn run(entry: u64, window: usize) -> u64 {
        (0..window % 128).fold(0, |state: u64, _| state.rotate_left(1) ^ entry)
    }
}

impl RollingHash for Buzhash {
    fn window(&self) -> usize {
        self.window
    }

    fn initial(&self) -> u64 {
        Buzhash::run(self.table[0], self.window)
    }

    #[inline]
    fn roll(&self, state: u64, leaving: u8, entering: u8) -> u64 {
        let change =
            self.table[usize::from(leaving)].rotate_left(self.window as u32) ^ self.table[usize::from(entering)];
        state.rotate_left(1) ^ change
    }

    /// Inverted, because runs cancel to zero when the window is a multiple of the word.
    fn digest(&self, state: u64) -> u64 {
        !state
    }
}

/// The state holds the plain sum in its low half and the weighted sum in its high half.
pub(super) struct Rollsum {
    window: u32,
    table: Box<Table>,
}

impl Rollsum {
    pub fn new(draws: &mut Draws, window: u32) -> Rollsum {
        Rollsum { window, table: draws.table(u32::MAX.into(), |entry| mix(Rollsum::run(entry, window))) }
    }

    /// The state after a window whose every byte has this table entry.
    fn run(entry: u64, window: u32) -> u64 {
        let weights = window * (window + 1) / 2;
        Rollsum::join((entry as u32).wrapping_mul(window), (entry as u32).wrapping_mul(weights))
    }

    fn join(plain: u32, weighted: u32) -> u64 {
        u64::from(weighted) << 32 | u64::from(plain)
    }
}

impl RollingHash for Rollsum {
    fn window(&self) -> usize {
        self.window as usize
    }

    fn initial(&self) -> u64 {
        Rollsum::run(self.table[0], self.window)
    }

    #[inline]
    fn roll(&self, state: u64, leaving: u8, entering: u8) -> u64 {
        let leaving = self.table[usize::from(leaving)] as u32;
        let plain = (state as u32).wrapping_add((self.table[usize::from(entering)] as u32).wrapping_sub(leaving));
        let weighted = ((state >> 32) as u32).wrapping_sub(leaving.wrapping_mul(self.window)).wrapping_add(plain);
        Rollsum::join(plain, weighted)
    }

    #[inline]
    fn digest(&self, state: u64) -> u64 {
        mix(state)
    }
}
