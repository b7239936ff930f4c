//! The lanes in two vector registers. One would keep waiting for its own last result, since on some processors adding
//! vectors takes twice as long as adding words.

use std::arch::x86_64::*;

use super::stretch::{LANE_BYTES, LANES, Smallest, Stretch, Table, WINDOW};

const LANES_PER_REGISTER: usize = 4;
const REGISTERS: usize = LANES / LANES_PER_REGISTER;
/// Each turn of the loop takes this many bytes of every lane, which makes one cache line for each register.
const TURN_BYTES: usize = 16;
const CACHE_LINE_BYTES: usize = 64;

#[target_feature(enable = "avx2")]
pub fn smallest(table: &Table, stretch: &Stretch) -> Smallest {
    let mut hashes = [_mm256_setzero_si256(); REGISTERS];
    let mut smallest = [_mm256_set1_epi32(-1); REGISTERS];
    for turn in 0..(WINDOW + LANE_BYTES) / TURN_BYTES {
        // The hashes so far were of less than a window.
        if turn == WINDOW / TURN_BYTES {
            smallest = [_mm256_set1_epi32(-1); REGISTERS];
        }
        // Reading several places of one page defeats the processor's own prefetching. This reads nothing itself.
        for line in turn * REGISTERS..(turn + 1) * REGISTERS {
            _mm_prefetch::<_MM_HINT_T0>(stretch.as_ptr_range().end.wrapping_add(line * CACHE_LINE_BYTES).cast());
        }
        for word in 0..TURN_BYTES / 4 {
            for register in 0..REGISTERS {
                let at = register * LANES_PER_REGISTER * LANE_BYTES + turn * TURN_BYTES + 4 * word;
                // Loads are what limits the speed. So two lanes load four bytes at once, and shift them apart.
                let third = four_bytes(stretch, 2 * LANE_BYTES + at);
                let fourth = four_bytes(stretch, 3 * LANE_BYTES + at);
                for byte in 0..4 {
                    let entry = |byte: u8| table[usize::from(byte)] as i64;
                    // A gather instruction is several times slower than these four loads.
                    let entries = _mm256_setr_epi64x(
                        entry(stretch[at + byte]),
                        entry(stretch[LANE_BYTES + at + byte]),
                        entry((third >> (8 * byte)) as u8),
                        entry((fourth >> (8 * byte)) as u8),
                    );
                    hashes[register] = _mm256_add_epi64(_mm256_add_epi64(hashes[register], hashes[register]), entries);
                    smallest[register] = _mm256_min_epu32(smallest[register], hashes[register]);
                }
            }
        }
    }
    let by_register = smallest.map(|register| top_halves(register));
    std::array::from_fn(|lane| by_register[lane / LANES_PER_REGISTER][lane % LANES_PER_REGISTER])
}

#[target_feature(enable = "avx2")]
fn top_halves(register: __m256i) -> [u32; LANES_PER_REGISTER] {
    [
        _mm256_extract_epi32::<1>(register) as u32,
        _mm256_extract_epi32::<3>(register) as u32,
        _mm256_extract_epi32::<5>(register) as u32,
        _mm256_extract_epi32::<7>(register) as u32,
    ]
}

/// `at` is a multiple of four. Built from single bytes, this would compile to a load for each.
#[inline]
fn four_bytes(stretch: &Stretch, at: usize) -> u32 {
    u32::from_le_bytes(stretch.as_chunks().0[at / 4])
}
