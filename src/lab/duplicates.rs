//! Counts duplicate chunks in bounded memory. Past a million distinct ones it follows a sample,
//! chosen by their hashes, so that a chunk and its duplicates are in it or out of it together.

use std::collections::HashSet;

use crate::format::Id;
use crate::units::ratio;

const MAX_FOLLOWED: usize = 1 << 20;

#[derive(Default)]
pub struct Duplicates {
    seen: HashSet<u64>,
    /// One chunk in two to this power is followed.
    level: u32,
    /// Both are estimates, since the count last started.
    bytes: u64,
    duplicate_bytes: u64,
}

impl Duplicates {
    pub fn add(&mut self, chunk: &[u8]) {
        let hash = u64::from_le_bytes(Id::of(chunk).prefix());
        if hash.leading_zeros() >= self.level {
            let weight = (chunk.len() as u64) << self.level;
            self.bytes += weight;
            if !self.seen.insert(hash) {
                self.duplicate_bytes += weight;
            }
        }
        if self.seen.len() > MAX_FOLLOWED {
            self.level += 1;
            self.seen.retain(|hash| hash.leading_zeros() >= self.level);
        }
    }

    /// Counts from zero again, but remembers the chunks seen.
    pub fn restart_count(&mut self) {
        self.bytes = 0;
        self.duplicate_bytes = 0;
    }

    pub fn share(&self) -> f64 {
        ratio(self.duplicate_bytes, self.bytes)
    }
}

#[test]
fn a_sample_gives_the_share_of_the_whole() {
    let mut duplicates = Duplicates::default();
    for number in (0..3_000_000u32).chain(0..1_000_000) {
        duplicates.add(&number.to_le_bytes());
    }
    assert!(duplicates.level > 0 && duplicates.seen.len() <= MAX_FOLLOWED);
    assert!((duplicates.share() - 0.25).abs() < 0.005);
}
