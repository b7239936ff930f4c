//! The tuned Gear scanner. Plain Gear waits on its own last result at every byte. Since it forgets after 64 bytes, a
//! stretch can be scanned as independent lanes, side by side.
//!
//! The scan only rules lanes out, and the plain hash then finds the cut. It keeps each lane's smallest hash, and compares
//! once at the end: with a branch for each byte, the speed would be that of the processor's branch predictor.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod stretch;

use std::ops::Range;

use stretch::{LANE_BYTES, LANES, Smallest, Stretch};
pub(super) use stretch::{STRETCH_BYTES, Table, WINDOW};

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
