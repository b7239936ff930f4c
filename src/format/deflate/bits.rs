//! Reading and writing bits, the lowest of each byte first.

use serde::{Deserialize, Serialize};

/// Fewer than eight bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bits {
    pub count: u8,
    pub value: u8,
}

/// The eight bytes from `position` on, as a little-endian number. Past the end there are zeros.
#[inline]
pub fn word_at(bytes: &[u8], position: usize) -> u64 {
    match bytes.get(position..position + 8) {
        Some(word) => u64::from_le_bytes(word.try_into().unwrap_or_default()),
        None => last_word(bytes, position),
    }
}

#[cold]
fn last_word(bytes: &[u8], position: usize) -> u64 {
    bytes.iter().skip(position).rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

#[inline]
pub fn lowest(word: u64, count: u32) -> u64 {
    word & ((1 << count) - 1)
}

/// Past the end it gives zeros, so its user asks [`has_overrun`](Self::has_overrun).
pub struct BitReader<'a> {
    bytes: &'a [u8],
    /// In bits.
    pub position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8], position: usize) -> BitReader<'a> {
        BitReader { bytes, position }
    }

    /// The next 57 bits or more.
    #[inline]
    pub fn peek(&self) -> u64 {
        word_at(self.bytes, self.position / 8) >> (self.position % 8)
    }

    pub fn take(&mut self, count: u32) -> usize {
        let value = lowest(self.peek(), count);
        self.position += count as usize;
        value as usize
    }

    /// The bits that are left of the present byte.
    pub fn take_padding(&mut self) -> u8 {
        self.take(self.position.wrapping_neg() as u32 % 8) as u8
    }

    /// The reader must be at the start of a byte.
    pub fn take_bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        let bytes = self.bytes.get(self.position / 8..)?.get(..len)?;
        self.position += 8 * len;
        Some(bytes)
    }

    pub fn has_overrun(&self) -> bool {
        self.position > 8 * self.bytes.len()
    }
}

/// A [`BitWriter`] needs this much room beyond the bytes that it keeps.
pub const WRITER_SLACK_BYTES: usize = size_of::<u64>();

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    /// Fewer than 8 bits, which follow `bytes`.
    waiting: u64,
    waiting_count: u32,
}

impl BitWriter {
    pub fn after(bytes: Vec<u8>) -> BitWriter {
        BitWriter { bytes, waiting: 0, waiting_count: 0 }
    }

    /// `count` is at most 56, and `value` has no higher bit.
    #[inline]
    pub fn put(&mut self, value: u64, count: u32) {
        let bits = self.waiting | value << self.waiting_count;
        let count = self.waiting_count + count;
        // To write too much and take it back is faster than to decide how much.
        let len = self.bytes.len() + count as usize / 8;
        self.bytes.extend_from_slice(&bits.to_le_bytes());
        self.bytes.truncate(len);
        self.waiting = bits >> (count & !7);
        self.waiting_count = count % 8;
    }

    pub fn put_from(&mut self, reader: &mut BitReader, mut count: usize) {
        while count > 0 {
            let step = count.min(32) as u32;
            self.put(reader.take(step) as u64, step);
            count -= step as usize;
        }
    }

    /// Fills the present byte with the lowest bits of `padding`.
    pub fn pad(&mut self, padding: u8) {
        let count = self.waiting_count.wrapping_neg() % 8;
        self.put(lowest(padding.into(), count), count);
    }

    /// Leaves out the bits of a byte that is not full.
    pub fn into_whole_bytes(self) -> Vec<u8> {
        self.bytes
    }

    pub fn into_padded_bytes(mut self) -> Vec<u8> {
        self.pad(0);
        self.into_whole_bytes()
    }
}
