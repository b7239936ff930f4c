//! Chunk sizes under regression. Going back leaves the next chunk a stretch that is known to hold no
//! small hash, so chunks are not independent and no formula is exact.

use std::collections::VecDeque;

use super::distribution::{Bin, Distribution};
use super::params::{AtMax, Params};
use super::rng::Rng;
use super::rule::{Threshold, WEAKEST_FACTOR};

const BINS: usize = 4096;
/// Small hashes expected between min and max, enough that the smallest is among them.
const HASHES_IN_RANGE: f64 = 12.0;

#[derive(Clone, Copy)]
struct SmallHash {
    position: f64,
    /// From 0 to 1, like the chance that it is compared with.
    value: f64,
}

/// Only the hashes small enough to matter are drawn, as a Poisson process.
struct SmallHashes {
    rng: Rng,
    /// No larger value is drawn.
    ceiling: f64,
    drawn: VecDeque<SmallHash>,
    /// The position up to which they have been drawn.
    end: f64,
}

impl SmallHashes {
    fn get(&mut self, index: usize) -> SmallHash {
        while self.drawn.len() <= index {
            self.end += self.rng.exponential(1.0 / self.ceiling);
            self.drawn.push_back(SmallHash { position: self.end, value: self.rng.fraction() * self.ceiling });
        }
        self.drawn[index]
    }

    fn skip_to(&mut self, position: f64) {
        self.drawn.retain(|hash| hash.position > position);
        self.end = self.end.max(position);
    }
}

struct SimulatedChunk {
    length: f64,
    reached_max: bool,
}

pub(super) fn simulate(params: &Params, samples: usize) -> Distribution {
    let (min, max) = (params.min as f64, params.max as f64);
    let threshold = Threshold::new(params);
    let ceiling = match params.at_max {
        AtMax::Regress4 => WEAKEST_FACTOR as f64 * threshold.chance(max),
        AtMax::Regress | AtMax::Truncate => threshold.chance(max).max(HASHES_IN_RANGE / (max - min)),
    };
    let mut hashes = SmallHashes { rng: Rng::new(0), ceiling, drawn: VecDeque::new(), end: 0.0 };
    let step = (max - min) / BINS as f64;
    let empty_bin = |index: usize| Bin { length: (min + (index as f64 + 0.5) * step).min(max), share: 0.0 };
    let mut bins: Vec<Bin> = (0..=BINS).map(empty_bin).collect();
    let share_of_one = 1.0 / samples as f64;
    let mut share_at_max = 0.0;
    let mut start = 0.0;
    for _ in 0..samples {
        let chunk = chunk_at(start, params, &threshold, &mut hashes);
        start += chunk.length;
        if chunk.reached_max {
            share_at_max += share_of_one;
        }
        let index = ((chunk.length - min) / step).round() as usize;
        bins[index.min(BINS)].share += share_of_one;
    }
    Distribution { bins, share_at_max }
}

fn chunk_at(start: f64, params: &Params, threshold: &Threshold, hashes: &mut SmallHashes) -> SimulatedChunk {
    let max = params.max as f64;
    hashes.skip_to(start + params.min as f64);
    // If no hash passes, the chunk regresses to the last one of the lowest rank.
    let mut best_length = max;
    let mut best_rank = f64::MAX;
    for index in 0.. {
        let hash = hashes.get(index);
        let length = hash.position - start;
        if length >= max {
            break;
        }
        let times_threshold = hash.value / threshold.chance(length);
        if times_threshold < 1.0 {
            return SimulatedChunk { length, reached_max: false };
        }
        let rank = match params.at_max {
            AtMax::Regress4 if times_threshold < WEAKEST_FACTOR as f64 => f64::from((times_threshold as u32).ilog2()),
            AtMax::Regress4 => continue,
            AtMax::Regress | AtMax::Truncate => hash.value,
        };
        if rank <= best_rank {
            best_length = length;
            best_rank = rank;
        }
    }
    SimulatedChunk { length: best_length, reached_max: true }
}
