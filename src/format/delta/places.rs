//! A hash table of where short stretches of bytes lie in the bases.

use crate::format::limits::{MAX_BLOB_BYTES, MAX_CANDIDATES};

/// The bases are hashed this many bytes at a time.
const STRIDE: usize = 16;
/// A slot holds a base's number, an offset in strides, and some bits of the hash. Those turn most
/// misses away without a look at the base.
const CHECK_BITS: u32 = 7;
const OFFSET_BITS: u32 = (MAX_BLOB_BYTES / STRIDE).ilog2();
const _: () = assert!(MAX_CANDIDATES <= 1 << (u32::BITS - OFFSET_BITS - CHECK_BITS));
const MIN_SLOTS: usize = 256;
const MAX_SLOTS: usize = 1 << 22;

pub struct Places {
    slots: Vec<u32>,
    slot_bits: u32,
}

impl Places {
    #[cold]
    pub fn new(bases: &[&[u8]]) -> Places {
        let entries = bases.iter().map(|base| base.len() / STRIDE).sum::<usize>();
        let slot_bits = entries.clamp(MIN_SLOTS, MAX_SLOTS).next_power_of_two().ilog2();
        let mut places = Places { slots: vec![0; 1 << slot_bits], slot_bits };
        // The likeliest base goes last, and so wins shared slots.
        for (number, base) in (0..bases.len() as u32).zip(bases).rev() {
            for (stride, window) in (0..).zip(base.as_chunks::<STRIDE>().0) {
                let (slot, check) = places.slot_and_check(window);
                places.slots[slot] = (number << OFFSET_BITS | stride) << CHECK_BITS | check;
            }
        }
        places
    }

    /// A base and an offset at which it probably starts like `bytes`.
    #[inline]
    pub fn find(&self, bytes: &[u8]) -> Option<(usize, usize)> {
        let (slot, check) = self.slot_and_check(bytes.first_chunk()?);
        let place = (self.slots[slot] >> CHECK_BITS) as usize;
        let own_check = self.slots[slot] % (1 << CHECK_BITS);
        let base = place >> OFFSET_BITS;
        let offset = place % (1 << OFFSET_BITS) * STRIDE;
        (own_check == check).then_some((base, offset))
    }

    #[inline]
    fn slot_and_check(&self, window: &[u8; STRIDE]) -> (usize, u32) {
        let wide = u128::from_le_bytes(*window);
        let folded = (wide as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ (wide >> 64) as u64;
        let hash = folded.wrapping_mul(0xD6E8_FEB8_6659_FD93);
        ((hash >> (64 - self.slot_bits)) as usize, (hash >> 32) as u32 % (1 << CHECK_BITS))
    }
}
