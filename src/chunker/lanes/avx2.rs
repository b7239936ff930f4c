//! The four lanes in one vector register.

use std::arch::x86_64::*;

use super::stretch::{LANE_BYTES, Smallest, Stretch, Table, WINDOW};

/// Each turn of the loop takes this many bytes of every lane, which makes one cache line.
const TURN_BYTES: usize = 16;
const CACHE_LINE_BYTES: usize = 64;

#[target_feature(enable = "avx2")]
pub fn smallest(table: &Table, stretch: &Stretch) -> Smallest {
    let mut hashes = _mm256_setzero_si256();
    let mut smallest = _mm256_set1_epi32(-1);
    for turn in 0..(WINDOW + LANE_BYTES) / TURN_BYTES {
        // The hashes so far were of less than a window.
        if turn == WINDOW / TURN_BYTES {
            smallest = _mm256_set1_epi32(-1);
        }
        // Reading four places of one page defeats the processor's own prefetching. This reads nothing itself.
        _mm_prefetch::<_MM_HINT_T0>(stretch.as_ptr_range().end.wrapping_add(turn * CACHE_LINE_BYTES).cast());
        for word in 0..TURN_BYTES / 4 {
            let at = turn * TURN_BYTES + 4 * word;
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
                hashes = _mm256_add_epi64(_mm256_add_epi64(hashes, hashes), entries);
                smallest = _mm256_min_epu32(smallest, hashes);
            }
        }
    }
    [
        _mm256_extract_epi32::<1>(smallest) as u32,
        _mm256_extract_epi32::<3>(smallest) as u32,
        _mm256_extract_epi32::<5>(smallest) as u32,
        _mm256_extract_epi32::<7>(smallest) as u32,
    ]
}

/// `at` is a multiple of four. Built from single bytes, this would compile to a load for each.
#[inline]
fn four_bytes(stretch: &Stretch, at: usize) -> u32 {
    u32::from_le_bytes(stretch.as_chunks().0[at / 4])
}
