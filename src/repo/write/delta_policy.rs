//! When a delta is kept. All of these must hold, or else the blob is stored as a full copy:
//!
//! 1. Its first base is not worn out, and the chain below it is not too heavy.
//! 2. It costs under 70% of a full copy.
//! 3. It decodes to exactly the blob.
//! 4. The blob has never been a base itself.
//!
//! Costs are estimates of stored bytes, since a delta is compressed only later, with its block.

use anyhow::Result;
use bytes::Bytes;

use super::chain_policy::skips_back;
use crate::format::Id;
use crate::format::block::Rung;
use crate::format::delta::{self, Delta};
use crate::format::limits::MAX_CANDIDATES;
use crate::index::{BaseUse, View};

/// What it takes to name one base.
pub const REFERENCE_BYTES: usize = 40;
/// About how far a delta's instructions compress. Its literals compress like its base.
const INSTRUCTION_COMPRESSION: f64 = 0.3;
/// A delta must cost less than this share of a full copy, which could serve as a base itself.
const MAX_COST_SHARE: f64 = 0.7;
/// The deltas down to the full copy may hold this many times the blob's bytes. A read must decode them all.
const MAX_CHAIN_WEIGHT: usize = 2;

/// A stored blob that a delta may copy from.
#[derive(Clone)]
pub struct Base {
    pub id: Id,
    pub bytes: Bytes,
    /// Stored bytes for each plain one, in the block of a full copy.
    pub compression: f64,
    pub depth: u8,
    /// The payloads of the deltas from it down to a full copy, by first bases.
    pub chain_bytes: usize,
}

/// The smallest delta that a search found.
pub struct Found {
    pub delta: Delta,
    /// What it was encoded from.
    pub candidates: Vec<Base>,
    pub step: u32,
}

/// A delta that is to be stored.
pub struct KeptDelta {
    pub payload: Vec<u8>,
    pub bases: Vec<Id>,
    pub rung: Rung,
}

/// The stored bytes of a blob, either way.
struct Costs {
    as_delta: f64,
    as_full: f64,
}

impl Costs {
    fn of(delta: &Delta, blob_len: usize, candidates: &[Base]) -> Costs {
        let compression = candidates[delta.used[0]].compression;
        let literals = delta.literal_bytes as f64 * compression;
        let instructions = (delta.payload.len() - delta.literal_bytes) as f64 * INSTRUCTION_COMPRESSION;
        let references = (delta.used.len() * REFERENCE_BYTES) as f64;
        Costs { as_delta: literals + instructions + references, as_full: blob_len as f64 * compression }
    }
}

pub fn encode(blob: &[u8], candidates: &[Base]) -> Option<Delta> {
    let candidates: Vec<&[u8]> = candidates.iter().map(|base| &base.bytes[..]).collect();
    delta::encode(blob, &candidates)
}

/// Applies all the rules to a delta for the new blob `id`.
pub fn judge(index: &View, id: &Id, blob: &[u8], found: Found) -> Result<Option<KeptDelta>> {
    let Found { delta, candidates, step } = found;
    let first_base = &candidates[delta.used[0]];
    let earlier = index.base_use(&first_base.id)?.unwrap_or_default();
    let is_too_heavy = first_base.chain_bytes + delta.payload.len() > MAX_CHAIN_WEIGHT * blob.len();
    let costs = Costs::of(&delta, blob.len(), &candidates);
    // A delta that skips back is large only because it stands for many versions.
    if is_too_heavy || (!skips_back(step) && is_base_worn_out(&costs, delta.payload.len(), earlier)) {
        return Ok(None);
    }
    let kept = keep_if_small_and_right(blob, delta, &candidates, step);
    // A base that is being stored again was lost. Only a full copy is sure to be shallow enough for its deltas.
    if kept.is_some() && index.base_use(id)?.is_some() {
        return Ok(None);
    }
    Ok(kept)
}

/// For a prune, which chooses the bases itself: a delta that passes rules 2 and 3.
pub fn worthwhile_delta(blob: &[u8], candidates: &[Base], step: u32) -> Option<KeptDelta> {
    let candidates = &candidates[..candidates.len().min(MAX_CANDIDATES)];
    keep_if_small_and_right(blob, encode(blob, candidates)?, candidates, step)
}

fn keep_if_small_and_right(blob: &[u8], delta: Delta, candidates: &[Base], step: u32) -> Option<KeptDelta> {
    let costs = Costs::of(&delta, blob.len(), candidates);
    if costs.as_delta >= MAX_COST_SHARE * costs.as_full {
        return None;
    }
    let bases: Vec<&Base> = delta.used.iter().map(|&used| &candidates[used]).collect();
    let base_bytes: Vec<Bytes> = bases.iter().map(|base| base.bytes.clone()).collect();
    if delta::decode(&delta.payload, &base_bytes, blob.len()).ok()? != blob {
        return None;
    }
    let rung = Rung { depth: bases.iter().map(|base| base.depth).max()? + 1, step };
    Some(KeptDelta { payload: delta.payload, bases: bases.iter().map(|base| base.id).collect(), rung })
}

/// Deltas grow as their base ages. The cost of a version so far is that of the base and its deltas, over their
/// number. A fresh base pays as soon as the next delta would raise that average.
fn is_base_worn_out(costs: &Costs, payload_len: usize, earlier: BaseUse) -> bool {
    let stored_per_payload_byte = costs.as_delta / payload_len as f64;
    let cost_so_far = costs.as_full + earlier.payload_bytes as f64 * stored_per_payload_byte;
    let versions_so_far = earlier.deltas as f64 + 1.0;
    costs.as_delta * versions_so_far > cost_so_far
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;
    use crate::index::examples::{self, Example, id, pack};

    const LEN: usize = 10_000;

    fn base() -> [Base; 1] {
        [Base { id: id("base"), bytes: Rng::new(1).bytes(LEN).into(), compression: 1.0, depth: 0, chain_bytes: 0 }]
    }

    /// The base, with this many of its last bytes replaced.
    fn edited(new_bytes: usize) -> Vec<u8> {
        [&base()[0].bytes[..LEN - new_bytes], &Rng::new(2).bytes(new_bytes)].concat()
    }

    fn is_kept(example: &Example, name: &str, new_bytes: usize) -> bool {
        let blob = edited(new_bytes);
        let delta = encode(&blob, &base()).unwrap();
        judge(&example.index.view().unwrap(), &id(name), &blob, Found { delta, candidates: base().into(), step: 1 })
            .unwrap()
            .is_some()
    }

    #[test]
    fn a_delta_must_cost_under_seventy_percent_of_a_full_copy() {
        assert_eq!(worthwhile_delta(&edited(6800), &base(), 1).unwrap().bases, [id("base")]);
        assert!(worthwhile_delta(&edited(7000), &base(), 1).is_none());
    }

    #[test]
    fn a_blob_that_compresses_to_almost_nothing_is_not_worth_a_reference() {
        let [base] = base();
        assert!(worthwhile_delta(&edited(10), &[Base { compression: 0.005, ..base }], 1).is_none());
    }

    #[test]
    fn a_delta_that_decodes_to_other_bytes_is_dropped() {
        let mut delta = encode(&edited(100), &base()).unwrap();
        *delta.payload.last_mut().unwrap() ^= 1;
        assert!(keep_if_small_and_right(&edited(100), delta, &base(), 1).is_none());
    }

    #[test]
    fn a_base_is_worn_out_once_a_delta_would_raise_the_cost_of_a_version() {
        // Ten versions have cost 10,000 + 9 × 1,000 bytes, which is 1,900 each.
        let earlier: Vec<_> = (0..9).map(|n| examples::delta(&n.to_string(), 10_000, 1000, &["base"])).collect();
        let example = Example::of([pack("pack", &earlier)]);
        assert!(is_kept(&example, "new", 1800));
        assert!(!is_kept(&example, "new", 2000));
        assert!(is_kept(&Example::of([]), "new", 2000));
    }

    #[test]
    fn a_delta_that_skips_back_wears_nothing_out_but_may_make_its_chain_too_heavy() {
        let earlier: Vec<_> = (0..9).map(|n| examples::delta(&n.to_string(), 10_000, 1000, &["base"])).collect();
        let example = Example::of([pack("pack", &earlier)]);
        let is_kept = |chain_bytes| {
            let [base] = base();
            let candidates = vec![Base { chain_bytes, ..base }];
            let found = Found { delta: encode(&edited(3000), &candidates).unwrap(), candidates, step: 64 };
            judge(&example.index.view().unwrap(), &id("new"), &edited(3000), found).unwrap().is_some()
        };
        assert_eq!([16_900, 17_100].map(is_kept), [true, false]);
    }

    #[test]
    fn a_blob_that_has_been_a_base_is_stored_in_full() {
        let example = Example::of([pack("pack", &[examples::delta("edit", 500, 20, &["first", "lost base"])])]);
        assert!(is_kept(&example, "new", 100));
        assert!(!is_kept(&example, "lost base", 100));
    }
}
