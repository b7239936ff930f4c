//! Which earlier version of a chunk a new one may rest on.
//!
//! A delta against the last version is the smallest, but then every version makes the chain longer. So versions are
//! counted from the full copy, as **steps**, and every 8th skips back to the 8th before, every 64th to the 64th before,
//! and so on. This is the idea of Subversion's skip-deltas. A change is stored once for each of those levels, and the
//! depth at a step is at most the sum of its digits in base 8.
//!
//! A link is also passed over if it is too small to be worth a read, or if the new version writes over most of it.

use crate::format::block::Rung;
use crate::index::{BlobCopy, Chain, CopyKey};

const STEPS_PER_LEVEL: u32 = 8;
/// Storing a smaller delta's changes again costs little more than naming it does.
pub const MIN_LINK_BYTES: usize = 256;
/// Where cuts move, chains branch. This bounds what one read must gather.
const MAX_LINKS: usize = 48;

/// What a new delta's bases must be like.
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
                && top.payload_len as usize >= MIN_LINK_BYTES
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
