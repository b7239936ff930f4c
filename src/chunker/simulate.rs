//! Chunk sizes under regression. Going back leaves the next chunk a stretch that is known to hold no
//! small hash, so chunks are not independent and no formula is exact.

use std::collections::VecDeque;

use super::distribution::Distribution;
use super::params::{AtMax, Params};
use super::rng::Rng;
use super::rule::Threshold;

const BINS: usize = 4096;
/// Small hashes expected between min and max, enough that the smallest is among them.
const HASHES_IN_RANGE: f64 = 12.0;

/// Only the hashes small enough to matter are drawn, as a Poisson process of `(position, hash)`.
struct SmallHashes {
    rng: Rng,
    ceiling: f64,
    drawn: VecDeque<(f64, f64)>,
    end: f64,
}

impl SmallHashes {
    fn get(&mut self, index: usize) -> (f64, f64) {
        while self.drawn.len() <= index {
            self.end += self.rng.exponential(1.0 / self.ceiling);
            self.drawn.push_back((self.end, self.rng.fraction() * self.ceiling));
        }
        self.drawn[index]
    }

    fn skip_to(&mut self, position: f64) {
        self.drawn.retain(|&(drawn_at, _)| drawn_at > position);
        self.end = self.end.max(position);
    }
}

pub(super) fn simulate(params: &Params, samples: usize) -> Distribution {
    let (min, max) = (params.min as f64, params.max as f64);
    let threshold = Threshold::new(params);
    let ceiling = match params.at_max {
        AtMax::Regress4 => 16.0 * threshold.chance(max),
        _ => threshold.chance(max).max(HASHES_IN_RANGE / (max - min)),
    };
    let mut hashes = SmallHashes { rng: Rng::new(0), ceiling, drawn: VecDeque::new(), end: 0.0 };
    let step = (max - min) / BINS as f64;
    let mut shares: Vec<_> = (0..=BINS).map(|bin| ((min + (bin as f64 + 0.5) * step).min(max), 0.0)).collect();
    let (mut start, mut share_at_max) = (0.0, 0.0);
    for _ in 0..samples {
        hashes.skip_to(start + min);
        let (mut length, mut best_rank) = (max, f64::MAX);
        for index in 0.. {
            let (position, hash) = hashes.get(index);
            if position - start >= max {
                share_at_max += 1.0 / samples as f64;
                break;
            }
            let strength = hash / threshold.chance(position - start);
            if strength < 1.0 {
                length = position - start;
                break;
            }
            let rank = match params.at_max {
                AtMax::Regress4 if strength < 16.0 => f64::from((strength as u32).ilog2()),
                AtMax::Regress4 => continue,
                _ => hash,
            };
            if rank <= best_rank {
                (length, best_rank) = (position - start, rank);
            }
        }
        start += length;
        shares[(((length - min) / step).round() as usize).min(BINS)].1 += 1.0 / samples as f64;
    }
    Distribution { shares, share_at_max }
}
