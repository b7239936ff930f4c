//! Which earlier version of a chunk a new one may rest on.
//!
//! A delta against the last version is the smallest, but then every version makes the chain longer. So versions are
//! counted from the full copy, as **steps**, and every 8th skips back to the 8th before, every 64th to the 64th before,
//! and so on. This is the idea of Subversion's skip-deltas. A change is stored once for each of those levels, and the
//! depth at a step is at most the sum of its digits in base 8.
//!
//! A link is also passed over if it is not worth a read, or if the new version writes over most of it.

use crate::format::block::Rung;
use crate::index::{BlobCopy, Chain, CopyKey};

const STEPS_PER_LEVEL: u32 = 8;
/// Storing a smaller delta's changes again costs little more than naming it does.
pub const MIN_LINK_BYTES: usize = 256;
/// A delta is large if it is over this size, and over one part in this many of its blob.
const LARGE_LINK_BYTES: u32 = 4096;
const LARGE_LINK_DIVISOR: u32 = 16;
/// Where cuts move, chains branch. This bounds what one read must gather.
const MAX_LINKS: usize = 48;

/// A new delta's step, and how deep it may be. Its bases must be shallower.
#[derive(Clone, Copy)]
pub struct Footing {
    pub step: u32,
    max_depth: u8,
}

impl Footing {
    /// Allows only full copies.
    pub const FIRST: Footing = Footing { step: 1, max_depth: 1 };

    /// For the version that follows `last`, where the format allows `max_depth`.
    pub fn after(last: &BlobCopy, max_depth: u8) -> Footing {
        if max_depth == 1 {
            return Footing::FIRST;
        }
        let step = last.rung.step.saturating_add(1);
        Footing { step, max_depth: digit_sum(step).min(max_depth) }
    }

    /// Whether the top of this chain may be a base. Copies after `last_old_copy` are from this very run, and so are
    /// not earlier versions.
    pub fn allows(self, chain: &Chain, last_old_copy: CopyKey) -> bool {
        let top = chain.top();
        top.is_full()
            || (top.rung.depth < self.max_depth
                && top.key <= last_old_copy
                && is_worth_a_read(top)
                && chain.links.len() < MAX_LINKS)
    }

    /// The nearest copies at or below the top of this chain that may be bases, the most used first.
    pub fn footholds(self, chain: Chain, last_old_copy: CopyKey) -> Vec<Chain> {
        let mut found = Vec::new();
        let mut met = Vec::new();
        let mut waiting = vec![chain];
        while let Some(chain) = waiting.pop()
            && met.len() < 2 * MAX_LINKS
        {
            if met.contains(&chain.top().key) {
                continue;
            }
            met.push(chain.top().key);
            if self.allows(&chain, last_old_copy) {
                found.push(chain);
            } else {
                waiting.extend(chain.of_bases().into_iter().rev());
            }
        }
        found
    }
}

/// A large delta slows every read, and is often mostly written over by the next, as in compiled
/// code. So it is built on only if the version before it was a delta too.
fn is_worth_a_read(delta: &BlobCopy) -> bool {
    let is_large = delta.payload_len > LARGE_LINK_BYTES.max(delta.len / LARGE_LINK_DIVISOR);
    delta.payload_len as usize >= MIN_LINK_BYTES && (!is_large || delta.rung.step > 1)
}

pub fn skips_back(step: u32) -> bool {
    step.is_multiple_of(STEPS_PER_LEVEL)
}

fn digit_sum(mut step: u32) -> u8 {
    let mut sum = 0;
    while step > 0 {
        sum += (step % STEPS_PER_LEVEL) as u8;
        step /= STEPS_PER_LEVEL;
    }
    sum
}

/// Whether a new delta had better do without its first base, a delta of which it keeps only `inherited_bytes`. Data
/// that changes in the same places each time would otherwise drag every earlier change along.
pub fn is_written_over(inherited_bytes: usize, new_payload_bytes: usize) -> bool {
    inherited_bytes < new_payload_bytes / 2
}

/// Whether the next version could not find this delta, or its base, unless it has a sketch.
pub fn needs_sketch(rung: Rung, payload_bytes: usize) -> bool {
    rung.depth > 1 || payload_bytes >= MIN_LINK_BYTES
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::block::BlobInfo;
    use crate::index::examples::{Example, delta, full, id, pack};

    /// Stores versions 1 to `last` of one chunk, and returns the number of the version that each rests on.
    fn bases_of_versions(last: usize, payload_len: u32, max_depth: u8) -> Vec<usize> {
        let example = Example::of([pack("0", &[full("0", 9999)])]);
        let mut bases = Vec::new();
        for version in 1..=last {
            let index = example.index.view().unwrap();
            let before = example.best_copy(&(version - 1).to_string());
            let footing = Footing::after(&before, max_depth);
            let found = footing.footholds(index.best_chain(&before).unwrap().unwrap(), before.key);
            let base = (0..version).find(|n| id(&n.to_string()) == found[0].top().id).unwrap();
            let rung = Rung { depth: found[0].top().rung.depth + 1, step: footing.step };
            let name = version.to_string();
            let blob = BlobInfo { rung, ..delta(&name, 9999, payload_len, &[&base.to_string()]) };
            example.index.add_packs(vec![pack(&name, &[blob])]).unwrap();
            bases.push(base);
        }
        bases
    }

    #[test]
    fn every_8th_version_skips_back_8_and_every_64th_64() {
        let bases = bases_of_versions(130, 256, 32);
        for (version, base) in (1..).zip(bases) {
            let distance = [64, 8, 1].into_iter().find(|distance| version % distance == 0).unwrap();
            assert_eq!(base, version - distance, "{version}");
        }
    }

    #[test]
    fn a_large_delta_is_built_on_only_if_it_is_not_the_first() {
        assert_eq!(bases_of_versions(4, 4096, 32), [0, 1, 2, 3]);
        assert_eq!(bases_of_versions(4, 4097, 32), [0, 0, 2, 3]);
    }

    #[test]
    fn nothing_rests_on_a_tiny_delta_or_goes_deeper_than_the_format_allows() {
        assert_eq!(bases_of_versions(4, 255, 32), [0; 4]);
        assert_eq!(bases_of_versions(4, 256, 1), [0; 4]);
        assert_eq!(bases_of_versions(5, 256, 3), [0, 1, 2, 2, 2]);
    }
}
