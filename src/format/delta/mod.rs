//! Deltas: a blob as copies from its bases, bytewise corrections to such copies, and new bytes.
//!
//! Corrections, the idea of Colin Percival's bsdiff, suit compiled code and database pages, where
//! many numbers move by the same amount. A delta is not compressed here; its block is.

mod matcher;
mod ops;
mod places;
mod stack;

use anyhow::Result;
use bytes::Bytes;

use super::limits::{MAX_BASES, MAX_CANDIDATES};
use matcher::{Alignment, Fit, Matcher, Span};
use ops::OpWriter;
pub use stack::{Stack, inherited_bytes};

/// A base that gives less is not worth the reference to it.
const MIN_BASE_GAIN_BYTES: usize = 96;

pub struct Delta {
    pub payload: Vec<u8>,
    /// Which candidates it uses, the most used first. They are its bases, in this order.
    pub used: Vec<usize>,
    pub literal_bytes: usize,
}

/// Encodes `target` against the useful ones among at most [`MAX_CANDIDATES`], the likeliest first.
pub fn encode(target: &[u8], candidates: &[&[u8]]) -> Option<Delta> {
    let spans = Matcher::new(target, candidates).spans();
    let used = useful_candidates(&spans, candidates.len());
    if used.is_empty() {
        return None;
    }

    let mut writer = OpWriter::default();
    let mut done = 0;
    for Span { range, alignment, fit } in spans {
        // What only an unused candidate holds becomes part of the next literal.
        let Some(base) = used.iter().position(|&candidate| candidate == alignment.base) else { continue };
        writer.literal(&target[done..range.start]);
        writer.align(Alignment { base, shift: alignment.shift });
        done = range.end;
        match fit {
            Fit::Exact => writer.copy(range.len()),
            Fit::Near => {
                let old = alignment.bytes_from(candidates, range.start);
                writer.correct(&target[range], old);
            }
        }
    }
    writer.literal(&target[done..]);
    Some(Delta { payload: writer.payload(), used, literal_bytes: writer.literal_bytes() })
}

/// The candidates that are worth being bases, the most used first.
fn useful_candidates(spans: &[Span], candidate_count: usize) -> Vec<usize> {
    let mut gains = [0; MAX_CANDIDATES];
    for span in spans.iter().filter(|span| span.fit == Fit::Exact) {
        gains[span.alignment.base] += span.range.len();
    }
    let mut useful: Vec<_> = (0..candidate_count).filter(|&base| gains[base] >= MIN_BASE_GAIN_BYTES).collect();
    useful.sort_by_key(|&base| std::cmp::Reverse(gains[base]));
    useful.truncate(MAX_BASES);
    useful
}

/// The blob of `len` bytes that a delta makes from its bases.
pub fn decode(payload: &[u8], bases: &[Bytes], len: usize) -> Result<Bytes> {
    let mut stack = Stack::default();
    for base in bases {
        stack.push_full(base.clone());
    }
    let positions: Vec<usize> = (0..bases.len()).collect();
    stack.push_delta(Bytes::copy_from_slice(payload), &positions, len)?;
    Ok(stack.bytes_of(bases.len()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;

    #[test]
    fn edited_blobs_come_back_exactly_from_small_deltas() {
        for seed in 0..300 {
            let mut rng = Rng::new(seed);
            let candidates = [rng.bytes(9000), rng.bytes(50), rng.bytes(20_000), vec![]];
            let candidates: Vec<_> = candidates.iter().map(Vec::as_slice).collect();
            let mut target = [&candidates[2][seed as usize..], candidates[0]].concat();
            for _ in 0..seed % 20 {
                let at = rng.word() as usize % (target.len() - 40);
                let (removed, added) = (rng.word() as usize % 40, rng.word() as usize % 40);
                target.splice(at..at + removed, rng.bytes(if seed % 2 == 0 { removed } else { added }));
            }
            let delta = encode(&target, &candidates).unwrap();
            assert_eq!(delta.used, [2, 0]);
            assert!(delta.payload.len() < 30 + 70 * (seed as usize % 20), "{seed}: {}", delta.payload.len());
            let bases = [candidates[2], candidates[0]].map(Bytes::copy_from_slice);
            assert!(decode(&delta.payload, &bases, target.len()).unwrap() == target);

            let mut broken = delta.payload.clone();
            broken[rng.word() as usize % delta.payload.len()] = rng.word() as u8;
            assert!(decode(&broken, &bases, target.len()).map_or(true, |blob| blob.len() == target.len()));
        }
    }

    #[test]
    fn unrelated_bytes_give_no_delta() {
        assert!(encode(&Rng::new(1).bytes(50_000), &[&Rng::new(2).bytes(50_000)]).is_none());
    }
}
