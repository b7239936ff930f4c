//! The tuned Gear scanner. Plain Gear waits on its own last result at every byte. Since it forgets after 64 bytes, a
//! stretch can be scanned as independent lanes, side by side.
//!
//! The scan only rules lanes out, and the plain hash then finds the cut. It keeps each lane's smallest hash, and compares
//! once at the end: with a branch for each byte, the speed would be that of the processor's branch predictor.

use std::ops::Range;

/// A rolling hash's value for each byte.
pub(super) type Table = [u64; 256];

pub(super) const WINDOW: usize = 64;
const LANES: usize = 4;
const LANE_BYTES: usize = 1024;
pub(super) const STRETCH_BYTES: usize = LANES * LANE_BYTES;

/// A window to start from, and then the bytes of each lane.
type Stretch = [u8; WINDOW + STRETCH_BYTES];
/// For each lane, the top half of its smallest hash.
type Smallest = [u32; LANES];

/// How many of the first `ends` surely have no hash below `bound`. Of a stretch that is cut short, none is sure.
pub(super) fn ruled_out(table: &Table, data: &[u8], ends: Range<usize>, bound: u64) -> usize {
    let Some(start) = (ends.start - 1).checked_sub(WINDOW) else { return 0 };
    let Ok(stretch) = data[start..ends.end - 1].try_into() else { return 0 };
    let lanes = smallest(table, stretch).into_iter().take_while(|&smallest| smallest > top_half(bound));
    lanes.count() * LANE_BYTES
}

fn top_half(hash: u64) -> u32 {
    (hash >> 32) as u32
}

#[allow(unsafe_code, reason = "vector code that is chosen at run time; docs/performance.md has its gain")]
fn smallest(table: &Table, stretch: &Stretch) -> Smallest {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the function asks only that the processor has AVX2.
        return unsafe { avx2::smallest(table, stretch) };
    }
    smallest_on_any_processor(table, stretch)
}

fn smallest_on_any_processor(table: &Table, stretch: &Stretch) -> Smallest {
    let roll = |hash: u64, index: usize| (hash << 1).wrapping_add(table[usize::from(stretch[index])]);
    let mut hashes = [0; LANES];
    for offset in 0..WINDOW {
        for (lane, hash) in hashes.iter_mut().enumerate() {
            *hash = roll(*hash, lane * LANE_BYTES + offset);
        }
    }
    let mut smallest = [u64::MAX; LANES];
    for offset in WINDOW..WINDOW + LANE_BYTES {
        for lane in 0..LANES {
            hashes[lane] = roll(hashes[lane], lane * LANE_BYTES + offset);
            smallest[lane] = smallest[lane].min(hashes[lane]);
        }
    }
    smallest.map(top_half)
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use super::{LANE_BYTES, Smallest, Stretch, Table, WINDOW};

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
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;

    #[test]
    fn every_scanner_finds_the_smallest_hashes_that_plain_gear_gives() {
        for seed in 0..3000 {
            let mut rng = Rng::new(seed);
            let table: Table = std::array::from_fn(|_| rng.word());
            let stretch: Stretch = rng.bytes(WINDOW + STRETCH_BYTES).try_into().unwrap();
            let mut hash = 0u64;
            let hashes = stretch.map(|byte| {
                hash = (hash << 1).wrapping_add(table[usize::from(byte)]);
                top_half(hash)
            });
            let plain: Vec<u32> = hashes[WINDOW..].chunks(LANE_BYTES).map(|lane| *lane.iter().min().unwrap()).collect();
            assert_eq!(smallest(&table, &stretch)[..], plain, "seed {seed}");
            assert_eq!(smallest_on_any_processor(&table, &stretch)[..], plain, "seed {seed}");
        }
    }
}
