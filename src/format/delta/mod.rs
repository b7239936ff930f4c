//! Deltas: a blob as copies from its bases, bytewise corrections to such copies, and new bytes.
//!
//! Corrections, the idea of Colin Percival's bsdiff, suit compiled code and database pages, where
//! many numbers move by the same amount. A delta is not compressed here; its block is.

mod matcher;
mod places;

use anyhow::Result;

use super::limits::{MAX_BLOB_BYTES, MAX_CANDIDATES};
use super::{damage, ensure_intact};
use matcher::{Alignment, Fit, Matcher, Span};

pub const MAX_BASES: usize = 4;
/// A base that gives less is not worth the reference to it.
const MIN_BASE_GAIN_BYTES: usize = 96;

// An op is a varint with one of these kinds in its low bits. Above them is a length, or for `ALIGN` a base.
const KIND_BITS: u32 = 2;
const COPY: usize = 0;
const CORRECT: usize = 1;
const LITERAL: usize = 2;
const ALIGN: usize = 3;

const MAX_VARINT_BYTES: usize = 5;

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
            Fit::Exact => writer.op(COPY, range.len()),
            Fit::Near => {
                let old = alignment.bytes_from(candidates, range.start);
                writer.correct(&target[range], old);
            }
        }
    }
    writer.literal(&target[done..]);
    Some(Delta { payload: writer.payload(), used, literal_bytes: writer.literals.len() })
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

#[derive(Default)]
struct OpWriter {
    ops: Vec<u8>,
    literals: Vec<u8>,
    /// The one that a decoder has after the ops so far.
    alignment: Alignment,
}

impl OpWriter {
    fn op(&mut self, kind: usize, number: usize) {
        put_varint(&mut self.ops, number << KIND_BITS | kind);
    }

    fn literal(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.op(LITERAL, bytes.len());
            self.literals.extend_from_slice(bytes);
        }
    }

    fn align(&mut self, alignment: Alignment) {
        if alignment != self.alignment {
            self.op(ALIGN, alignment.base);
            put_varint(&mut self.ops, to_zigzag(alignment.shift - self.alignment.shift));
            self.alignment = alignment;
        }
    }

    fn correct(&mut self, new: &[u8], old: &[u8]) {
        self.op(CORRECT, new.len());
        self.ops.extend(new.iter().zip(old).map(|(new, old)| new.wrapping_sub(*old)));
    }

    fn payload(&self) -> Vec<u8> {
        let mut payload = Vec::with_capacity(4 + self.ops.len() + self.literals.len());
        put_varint(&mut payload, self.ops.len());
        payload.extend_from_slice(&self.ops);
        payload.extend_from_slice(&self.literals);
        payload
    }
}

pub fn decode(payload: &[u8], bases: &[&[u8]], len: usize) -> Result<Vec<u8>> {
    ensure_intact!(len <= MAX_BLOB_BYTES, "a delta is too large");
    apply(payload, bases, len).ok_or_else(|| damage("a delta does not fit its bases"))
}

/// `None` unless the ops are well formed, use up the literals, and give exactly `len` bytes.
fn apply(mut payload: &[u8], bases: &[&[u8]], len: usize) -> Option<Vec<u8>> {
    let ops_len = take_varint(&mut payload)?;
    let (mut ops, mut literals) = payload.split_at_checked(ops_len)?;
    let mut blob = Vec::with_capacity(len);
    let mut alignment = Alignment::default();
    while !ops.is_empty() {
        let op = take_varint(&mut ops)?;
        let kind = op % (1 << KIND_BITS);
        let number = op >> KIND_BITS;
        if kind == ALIGN {
            let change = from_zigzag(take_varint(&mut ops)?);
            alignment = Alignment { base: number, shift: alignment.shift.checked_add(change)? };
            continue;
        }
        if blob.len() + number > len {
            return None;
        }
        let old = alignment.bytes_from(bases, blob.len()).get(..number);
        match kind {
            COPY => blob.extend_from_slice(old?),
            LITERAL => blob.extend_from_slice(literals.split_off(..number)?),
            // Only `CORRECT` is left.
            _ => {
                let changes = ops.split_off(..number)?;
                blob.extend(old?.iter().zip(changes).map(|(old, change)| old.wrapping_add(*change)));
            }
        }
    }
    (blob.len() == len && literals.is_empty()).then_some(blob)
}

/// Numbers 0, -1, 1, -2 and so on in turn, so that a small change of either sign makes a short varint.
fn to_zigzag(change: isize) -> usize {
    ((change << 1) ^ (change >> (isize::BITS - 1))) as usize
}

fn from_zigzag(zigzag: usize) -> isize {
    (zigzag >> 1) as isize ^ -((zigzag & 1) as isize)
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
    for shift in (0..7 * MAX_VARINT_BYTES).step_by(7) {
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
