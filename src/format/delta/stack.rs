//! Making a blob from deltas that rest on one another.
//!
//! The blobs in between are never built. Each stretch of the result is followed down to the layer that holds its
//! bytes, so the work is at most the blob's length times the depth, however many bases each delta has.

use std::ops::Range;

use anyhow::Result;
use bytes::Bytes;

use super::ops::{Op, OpKind, parse};
use crate::format::limits::{MAX_BASES, MAX_BLOB_BYTES};
use crate::format::{damage, ensure_intact};

/// About what it takes to write one op.
const OP_BYTES: usize = 3;

/// Full copies and deltas, each after its bases. A layer is named by its position.
#[derive(Default)]
pub struct Stack {
    layers: Vec<Layer>,
}

enum Layer {
    Full(Bytes),
    Delta { payload: Bytes, ops: Vec<Op>, bases: Vec<usize> },
}

impl Layer {
    fn len(&self) -> usize {
        match self {
            Layer::Full(bytes) => bytes.len(),
            Layer::Delta { ops, .. } => ops.last().map_or(0, |op| op.end as usize),
        }
    }
}

impl Stack {
    pub fn layer_count(&self) -> usize {
        self.layers.len()
    }

    pub fn push_full(&mut self, blob: Bytes) {
        self.layers.push(Layer::Full(blob));
    }

    /// `bases` are earlier layers. The caller bounds the depth.
    pub fn push_delta(&mut self, payload: Bytes, bases: &[usize], len: usize) -> Result<()> {
        ensure_intact!(len <= MAX_BLOB_BYTES, "a delta is too large");
        let base_lens: Vec<usize> = bases.iter().map(|&base| self.layers[base].len()).collect();
        let ops = parse(&payload, &base_lens, len).ok_or_else(|| damage("a delta does not fit its bases"))?;
        self.layers.push(Layer::Delta { payload, ops, bases: bases.into() });
        Ok(())
    }

    pub fn bytes_of(&self, layer: usize) -> Bytes {
        if let Layer::Full(bytes) = &self.layers[layer] {
            return bytes.clone();
        }
        let len = self.layers[layer].len();
        let mut blob = Vec::with_capacity(len);
        self.append(layer, 0..len, &mut blob);
        blob.into()
    }

    /// Appends a range of one layer's blob.
    #[inline]
    fn append(&self, layer: usize, range: Range<usize>, out: &mut Vec<u8>) {
        match &self.layers[layer] {
            Layer::Full(bytes) => out.extend_from_slice(&bytes[range]),
            Layer::Delta { payload, ops, bases } => self.append_from_delta(payload, ops_within(ops, range), bases, out),
        }
    }

    fn append_from_delta(&self, payload: &[u8], parts: impl Iterator<Item = Part>, bases: &[usize], out: &mut Vec<u8>) {
        for Part { op, within } in parts {
            let own = moved(&within, op.own_start);
            if op.kind == OpKind::Literal {
                out.extend_from_slice(&payload[own]);
                continue;
            }
            let start = out.len();
            self.append(bases[usize::from(op.base)], moved(&within, op.old_start), out);
            if op.kind == OpKind::Correct {
                for (byte, change) in out[start..].iter_mut().zip(&payload[own]) {
                    *byte = byte.wrapping_add(*change);
                }
            }
        }
    }
}

/// Some of the bytes that an op writes, counted from the op's start.
struct Part {
    op: Op,
    within: Range<usize>,
}

/// The parts of ops that make up a range of their blob.
fn ops_within(ops: &[Op], range: Range<usize>) -> impl Iterator<Item = Part> {
    let first = ops.partition_point(|op| op.end as usize <= range.start);
    let mut next_start = first.checked_sub(1).map_or(0, |before| ops[before].end as usize);
    ops[first..].iter().map_while(move |&op| {
        let start = std::mem::replace(&mut next_start, op.end as usize);
        if start >= range.end {
            return None;
        }
        Some(Part { op, within: range.start.saturating_sub(start)..range.end.min(op.end as usize) - start })
    })
}

fn moved(range: &Range<usize>, by: u32) -> Range<usize> {
    range.start + by as usize..range.end + by as usize
}

/// About how much of the payload of `base`, a delta, lives on in a blob whose delta has it as its first base. That
/// much would have to be stored again if the blob did without it.
pub fn inherited_bytes(payload: &[u8], len: usize, base_payload: &[u8], base_len: usize) -> usize {
    let any_lens = [MAX_BLOB_BYTES; MAX_BASES];
    let ops = parse(payload, &any_lens, len).unwrap_or_default();
    let base_ops = parse(base_payload, &any_lens, base_len).unwrap_or_default();
    let mut bytes = 0;
    for Part { op, within } in ops_within(&ops, 0..len) {
        if op.kind != OpKind::Copy || op.base != 0 {
            continue;
        }
        // The first of them takes the place of the op that copies them.
        for (number, part) in ops_within(&base_ops, moved(&within, op.old_start)).enumerate() {
            bytes += if number > 0 { OP_BYTES } else { 0 };
            bytes += if part.op.kind == OpKind::Copy { 0 } else { part.within.len() };
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;
    use crate::format::delta::encode;

    /// A few replaced, inserted and removed stretches, and a few corrected bytes.
    fn edited(blob: &[u8], rng: &mut Rng) -> Vec<u8> {
        let mut blob = blob.to_vec();
        for _ in 0..5 {
            let at = rng.word() as usize % (blob.len() - 200);
            let (removed, added) = (rng.word() as usize % 200, rng.word() as usize % 200);
            blob.splice(at..at + removed, rng.bytes(added));
            let at = rng.word() as usize % blob.len();
            blob[at] ^= 1;
        }
        blob
    }

    #[test]
    fn every_layer_of_a_deep_and_branching_stack_comes_back_exactly() {
        for seed in 0..20 {
            let rng = &mut Rng::new(seed);
            let mut blobs = vec![rng.bytes(8000), rng.bytes(8000)];
            let mut stack = Stack::default();
            blobs.iter().for_each(|blob| stack.push_full(blob.clone().into()));
            for layer in 2..40 {
                let from = [layer - 1, rng.word() as usize % (layer - 1)];
                let [first, second] = from.map(|base| &blobs[base][..]);
                let blob = edited(&[&second[second.len() - 2000..], &first[..6000.min(first.len())]].concat(), rng);
                let delta = encode(&blob, &[first, second]).unwrap();
                let bases: Vec<usize> = delta.used.iter().map(|&used| from[used]).collect();
                stack.push_delta(delta.payload.into(), &bases, blob.len()).unwrap();
                blobs.push(blob);
            }
            assert!((0..40).all(|layer| stack.bytes_of(layer) == blobs[layer]), "seed {seed}");
        }
    }

    #[test]
    fn what_is_written_over_is_not_inherited() {
        let with_noise =
            |blob: &[u8], at: usize, seed| [&blob[..at], &Rng::new(seed).bytes(1000), &blob[at + 1000..]].concat();
        let first = Rng::new(1).bytes(20_000);
        let second = with_noise(&first, 5000, 2);
        let base_payload = encode(&second, &[&first]).unwrap().payload;
        let hundreds_inherited = |at| {
            let payload = encode(&with_noise(&second, at, 3), &[&second]).unwrap().payload;
            (inherited_bytes(&payload, 20_000, &base_payload, 20_000) + 50) / 100
        };
        assert_eq!([5000, 5600, 9000].map(hundreds_inherited), [0, 6, 10]);
    }
}
