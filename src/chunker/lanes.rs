//! The tuned Gear scanner. Plain Gear waits on its own last result at every byte. Since it forgets
//! after 64 bytes, a stretch can be scanned as independent lanes, which the processor overlaps.

use std::ops::Range;

/// A rolling hash's value for each byte.
pub(super) type Table = [u64; 256];

pub(super) const WINDOW: usize = 64;
const LANES: usize = 3;
const LANE_BYTES: usize = 1536;
pub(super) const STRETCH_BYTES: usize = LANES * LANE_BYTES;
const UNROLLED_BYTES: usize = 8;

/// Whether any hash in `ends` is below `bound`. A stretch that is cut short gets a cautious yes.
pub(super) fn may_fall_below(table: &Table, data: &[u8], ends: Range<usize>, bound: u64) -> bool {
    let Some(start) = (ends.start - 1).checked_sub(WINDOW) else { return true };
    match data[start..ends.end - 1].try_into() {
        Ok(stretch) => falls_below(table, stretch, bound),
        Err(_) => true,
    }
}

#[inline(never)]
fn falls_below(table: &Table, stretch: &[u8; WINDOW + STRETCH_BYTES], bound: u64) -> bool {
    let roll = |hash: u64, index: usize| (hash << 1).wrapping_add(table[usize::from(stretch[index])]);
    let mut hashes = [0; LANES];
    for offset in 0..WINDOW {
        for (lane, hash) in hashes.iter_mut().enumerate() {
            *hash = roll(*hash, lane * LANE_BYTES + offset);
        }
    }
    for group in 0..LANE_BYTES / UNROLLED_BYTES {
        for offset in 0..UNROLLED_BYTES {
            for (lane, hash) in hashes.iter_mut().enumerate() {
                *hash = roll(*hash, WINDOW + lane * LANE_BYTES + group * UNROLLED_BYTES + offset);
                if *hash < bound {
                    return true;
                }
            }
        }
    }
    false
}
