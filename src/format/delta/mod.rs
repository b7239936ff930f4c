//! Deltas: a blob as copies from its bases, bytewise corrections to such copies, and new bytes.
//!
//! Corrections, the idea of Colin Percival's bsdiff, suit compiled code and database pages, where
//! many numbers move by the same amount. A delta is not compressed here; its block is.

mod matcher;
mod places;

use anyhow::Result;

use super::limits::{MAX_BLOB_BYTES, MAX_CANDIDATES};
use super::{damage, ensure_intact};
use matcher::{Alignment, Matcher, Span};

pub const MAX_BASES: usize = 4;
/// A base that gives less is not worth the reference to it.
const MIN_BASE_GAIN_BYTES: usize = 96;

const COPY: usize = 0;
const CORRECT: usize = 1;
const LITERAL: usize = 2;
const ALIGN: usize = 3;

pub struct Delta {
    pub payload: Vec<u8>,
    /// Which candidates it uses, the most used first. They are its bases, in this order.
    pub used: Vec<usize>,
    pub literal_bytes: usize,
}

/// Encodes `target` against the useful ones among at most [`MAX_CANDIDATES`], the likeliest first.
pub fn encode(target: &[u8], candidates: &[&[u8]]) -> Option<Delta> {
    let spans = Matcher::new(target, candidates).spans();
    let mut gains = [0; MAX_CANDIDATES];
    spans.iter().filter(|span| span.exact).for_each(|span| gains[span.alignment.base] += span.range.len());
    let mut used: Vec<_> = (0..candidates.len()).filter(|&base| gains[base] >= MIN_BASE_GAIN_BYTES).collect();
    used.sort_by_key(|&base| std::cmp::Reverse(gains[base]));
    used.truncate(MAX_BASES);
    if used.is_empty() {
        return None;
    }

    let (mut ops, mut literals) = (Vec::new(), Vec::new());
    let (mut current, mut done) = (Alignment::default(), 0);
    let mut put_literal = |ops: &mut Vec<u8>, bytes: &[u8]| {
        if !bytes.is_empty() {
            put_varint(ops, bytes.len() << 2 | LITERAL);
            literals.extend_from_slice(bytes);
        }
    };
    for Span { range, alignment, exact } in spans {
        let Some(base) = used.iter().position(|&base| base == alignment.base) else { continue };
        put_literal(&mut ops, &target[done..range.start]);
        if (Alignment { base, ..alignment }) != current {
            let change = alignment.shift - current.shift;
            put_varint(&mut ops, base << 2 | ALIGN);
            put_varint(&mut ops, (change << 1 ^ change >> (isize::BITS - 1)) as usize);
            current = Alignment { base, ..alignment };
        }
        put_varint(&mut ops, range.len() << 2 | if exact { COPY } else { CORRECT });
        done = range.end;
        if !exact {
            let old = alignment.bytes_from(candidates, range.start);
            ops.extend(target[range].iter().zip(old).map(|(new, old)| new.wrapping_sub(*old)));
        }
    }
    put_literal(&mut ops, &target[done..]);

    let mut payload = Vec::with_capacity(4 + ops.len() + literals.len());
    put_varint(&mut payload, ops.len());
    payload.extend_from_slice(&ops);
    payload.extend_from_slice(&literals);
    Some(Delta { payload, used, literal_bytes: literals.len() })
}

pub fn decode(mut payload: &[u8], bases: &[&[u8]], len: usize) -> Result<Vec<u8>> {
    ensure_intact!(len <= MAX_BLOB_BYTES, "a delta is too large");
    let mut apply = || {
        let ops_len = take_varint(&mut payload)?;
        let (mut ops, mut literals) = payload.split_at_checked(ops_len)?;
        let mut blob = Vec::with_capacity(len);
        let mut alignment = Alignment::default();
        while !ops.is_empty() {
            let op = take_varint(&mut ops)?;
            let (kind, number) = (op & 3, op >> 2);
            if kind == ALIGN {
                let zigzag = take_varint(&mut ops)?;
                let shift = alignment.shift.checked_add((zigzag >> 1) as isize ^ -((zigzag & 1) as isize))?;
                alignment = Alignment { base: number, shift };
                continue;
            }
            len.checked_sub(blob.len() + number)?;
            let old = alignment.bytes_from(bases, blob.len()).get(..number);
            match kind {
                COPY => blob.extend_from_slice(old?),
                LITERAL => blob.extend_from_slice(literals.split_off(..number)?),
                _ => blob
                    .extend(old?.iter().zip(ops.split_off(..number)?).map(|(old, change)| old.wrapping_add(*change))),
            }
        }
        (blob.len() == len && literals.is_empty()).then_some(blob)
    };
    apply().ok_or_else(|| damage("a delta does not fit its bases"))
}

fn put_varint(bytes: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn take_varint(bytes: &mut &[u8]) -> Option<usize> {
    let mut number = 0;
    for shift in (0..35).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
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
            let bases = [candidates[2], candidates[0]];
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
