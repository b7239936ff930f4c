//! Sketches: a few numbers that similar blobs are likely to share.
//!
//! Hashing every position would cost as much as chunking. So a cheap test picks about one position
//! in 256 by its content, the 32 bytes there are hashed, and the smallest hashes are the features.

use super::unpacked::Outline;

pub type Sketch = Vec<u32>;

pub const MAX_FEATURES: usize = 4;
/// Below this a delta could save little more than the reference to its base costs.
const MIN_BYTES: usize = 512;
/// A smaller blob lies within one base, and half the features find that.
const LARGE_BYTES: usize = 16 << 10;
const WINDOW_BYTES: usize = 32;
const GROUP_BYTES: usize = 64;

/// The smallest hashes so far, in rising order. A place that is still free holds `u64::MAX`.
struct Smallest {
    key: u64,
    hashes: [u64; MAX_FEATURES],
}

impl Smallest {
    #[inline]
    fn offer(&mut self, window: &[u8]) {
        let hash = window.as_chunks().0.iter().fold(self.key, |hash: u64, word| {
            let product = u128::from(hash ^ u64::from_le_bytes(*word) ^ 0x2D35_8DCC_AA6C_78A5) * 0x9E37_79B9_7F4A_7C15;
            (product >> 64) as u64 ^ product as u64
        });
        if hash < self.hashes[MAX_FEATURES - 1] && !self.hashes.contains(&hash) {
            self.hashes[MAX_FEATURES - 1] = hash;
            self.hashes.sort_unstable();
        }
    }
}

/// That of the record of an unpacked file. So the index can find the record from the file.
pub fn sketch_of_outline(outline: Outline, key: u64) -> Sketch {
    let hash = blake3::hash(&[key.to_le_bytes(), outline.0].concat());
    hash.as_bytes().as_chunks().0.iter().take(MAX_FEATURES / 2).map(|word| u32::from_le_bytes(*word)).collect()
}

pub fn sketch(bytes: &[u8], key: u64) -> Sketch {
    if let Some(outline) = Outline::in_blob(bytes) {
        return sketch_of_outline(outline, key);
    }
    if bytes.len() < MIN_BYTES {
        return Sketch::new();
    }
    let wanted = if bytes.len() < LARGE_BYTES { MAX_FEATURES / 2 } else { MAX_FEATURES };
    let mut smallest = Smallest { key, hashes: [u64::MAX; MAX_FEATURES] };
    let mut rest = bytes;
    while let Some(group) = rest.first_chunk::<{ GROUP_BYTES + WINDOW_BYTES }>() {
        let mut anchors = anchors(group);
        while anchors != 0 {
            let bit = anchors.trailing_zeros() as usize;
            let position = bit % 8 * 8 + bit / 8;
            smallest.offer(&group[position..][..WINDOW_BYTES]);
            anchors &= anchors - 1;
        }
        rest = &rest[GROUP_BYTES..];
    }
    // A small alphabet may never pass the test.
    if smallest.hashes[0] == u64::MAX {
        bytes.windows(WINDOW_BYTES).for_each(|window| smallest.offer(window));
    }
    smallest.hashes.iter().take(wanted).filter(|&&hash| hash != u64::MAX).map(|&hash| hash as u32).collect()
}

/// The features that a delta keeps. Its next version differs little, so few will do.
pub fn for_delta(mut sketch: Sketch) -> Sketch {
    sketch.truncate(MAX_FEATURES / 2);
    sketch
}

/// Tests 64 positions in a form that compiles to vector code. Position `8a + b` sets bit `8b + a`.
#[inline]
fn anchors(group: &[u8; GROUP_BYTES + WINDOW_BYTES]) -> u64 {
    let hits: [u8; GROUP_BYTES] = std::array::from_fn(|at| {
        let mixed = (0..4).fold(0u8, |sum, tap| (sum << 2).wrapping_add(sum).wrapping_add(group[at + 2 * tap]));
        u8::from(mixed == 0xA7)
    });
    hits.as_chunks().0.iter().enumerate().fold(0, |bits, (word, hits)| bits | u64::from_le_bytes(*hits) << word)
}
