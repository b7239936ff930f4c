//! A delta's payload: how its ops are written, and how they are read back.

use std::ops::Range;

use super::matcher::Alignment;

// An op is a varint with one of these kinds in its low bits. Above them is a length, or for `ALIGN` a base.
const KIND_BITS: u32 = 2;
const COPY: usize = 0;
const CORRECT: usize = 1;
const LITERAL: usize = 2;
const ALIGN: usize = 3;

const MAX_VARINT_BYTES: usize = 5;

#[derive(Default)]
pub struct OpWriter {
    ops: Vec<u8>,
    literals: Vec<u8>,
    /// The one that a decoder has after the ops so far.
    alignment: Alignment,
}

impl OpWriter {
    fn op(&mut self, kind: usize, number: usize) {
        put_varint(&mut self.ops, number << KIND_BITS | kind);
    }

    pub fn copy(&mut self, len: usize) {
        self.op(COPY, len);
    }

    pub fn literal(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.op(LITERAL, bytes.len());
            self.literals.extend_from_slice(bytes);
        }
    }

    pub fn align(&mut self, alignment: Alignment) {
        if alignment != self.alignment {
            self.op(ALIGN, alignment.base);
            put_varint(&mut self.ops, to_zigzag(alignment.shift - self.alignment.shift));
            self.alignment = alignment;
        }
    }

    pub fn correct(&mut self, new: &[u8], old: &[u8]) {
        self.op(CORRECT, new.len());
        self.ops.extend(new.iter().zip(old).map(|(new, old)| new.wrapping_sub(*old)));
    }

    pub fn literal_bytes(&self) -> usize {
        self.literals.len()
    }

    pub fn payload(&self) -> Vec<u8> {
        let mut payload = Vec::with_capacity(4 + self.ops.len() + self.literals.len());
        put_varint(&mut payload, self.ops.len());
        payload.extend_from_slice(&self.ops);
        payload.extend_from_slice(&self.literals);
        payload
    }
}

/// Where one stretch of a blob comes from. It starts where the op before it ends.
#[derive(Clone, Copy)]
pub struct Op {
    pub kind: OpKind,
    /// The number of the base that the old bytes lie in, and where they start there. A literal has none.
    pub base: u8,
    pub old_start: u32,
    /// Where the literal bytes or the corrections start in the payload.
    pub own_start: u32,
    pub end: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub enum OpKind {
    Copy,
    Correct,
    Literal,
}

/// `None` unless the ops are well formed, stay inside their bases, use up the literals, and give exactly `len` bytes.
pub fn parse(payload: &[u8], base_lens: &[usize], len: usize) -> Option<Vec<Op>> {
    let mut rest = payload;
    let ops_len = take_varint(&mut rest)?;
    let (mut ops, mut literals) = rest.split_at_checked(ops_len)?;
    let ops_end = payload.len() - literals.len();
    let mut parsed = Vec::new();
    let mut alignment = Alignment::default();
    let mut position = 0;
    while !ops.is_empty() {
        let op = take_varint(&mut ops)?;
        let number = op >> KIND_BITS;
        let (kind, own_start) = match op % (1 << KIND_BITS) {
            COPY => (OpKind::Copy, 0),
            CORRECT => {
                ops.split_off(..number)?;
                (OpKind::Correct, ops_end - ops.len() - number)
            }
            LITERAL => {
                literals.split_off(..number)?;
                (OpKind::Literal, payload.len() - literals.len() - number)
            }
            // Only `ALIGN` is left.
            _ => {
                let change = from_zigzag(take_varint(&mut ops)?);
                alignment = Alignment { base: number, shift: alignment.shift.checked_add(change)? };
                continue;
            }
        };
        let range = position..position + number;
        position = range.end;
        if position > len {
            return None;
        }
        if !range.is_empty() {
            let (base, old_start) = if kind == OpKind::Literal { (0, 0) } else { facing(range, alignment, base_lens)? };
            parsed.push(Op { kind, base, old_start, own_start: own_start as u32, end: position as u32 });
        }
    }
    (position == len && literals.is_empty()).then_some(parsed)
}

/// The base that faces a range of the blob, and the start of the old bytes in it. `None` if they lie outside it.
fn facing(range: Range<usize>, alignment: Alignment, base_lens: &[usize]) -> Option<(u8, u32)> {
    let start = range.start.checked_add_signed(alignment.shift)?;
    let is_inside = start.checked_add(range.len())? <= *base_lens.get(alignment.base)?;
    is_inside.then_some((alignment.base as u8, start as u32))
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
