//! Whether a candidate base is worth reading. That takes its whole block, perhaps from a remote.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::DeltaMode;
use crate::format::pack::PackKind;
use crate::index::{BlobCopy, BlockKey, CopyKey};

/// Fetching and decoding a byte is taken to cost this many times less than storing and keeping one.
const READING_DISCOUNT: u64 = 8;

/// How good the evidence is that a candidate resembles the new blob.
#[derive(Clone, Copy, PartialEq)]
pub enum Odds {
    Likely,
    Slight,
}

/// Where a candidate's block is now.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Decoded,
    LocalDisk,
    Remote,
}

pub struct BaseBudget {
    mode: DeltaMode,
    /// Copies with later keys are from this very run.
    last_old_copy: CopyKey,
    /// For each block that is dear to read, the bytes that it could have saved so far.
    missed_savings: Mutex<HashMap<BlockKey, u64>>,
}

impl BaseBudget {
    pub fn new(mode: DeltaMode, last_old_copy: CopyKey) -> BaseBudget {
        BaseBudget { mode, last_old_copy, missed_savings: Mutex::default() }
    }

    /// Whether to read `base` for a new blob of `blob_len` bytes.
    pub fn may_read(&self, base: &BlobCopy, reach: Reach, odds: Odds, blob_len: usize) -> bool {
        if self.mode == DeltaMode::Always || reach == Reach::Decoded {
            return true;
        }
        let is_old = base.key <= self.last_old_copy;
        let is_cheap = reach == Reach::LocalDisk || base.block.kind == PackKind::Metadata;
        match odds {
            Odds::Likely if is_old && is_cheap => true,
            // Within one run, slight resemblance is mostly boilerplate, which compresses away anyhow.
            Odds::Slight if !is_old => false,
            Odds::Likely | Odds::Slight => self.has_paid_for_itself(base, blob_len),
        }
    }

    /// A dear block is read once the bytes that it could have saved so far would have paid for it.
    fn has_paid_for_itself(&self, base: &BlobCopy, blob_len: usize) -> bool {
        let mut missed_savings = self.missed_savings.lock();
        let savings = missed_savings.entry(base.block.key).or_default();
        *savings += (blob_len as f64 * base.block.compression()) as u64;
        *savings * READING_DISCOUNT >= base.block.frame_len.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::examples::{Example, full, pack};

    /// For how many blobs of 1,000 bytes a block of 40,000 must be wanted until it is read.
    fn asks_until_read(mode: DeltaMode, base: &str, reach: Reach, odds: Odds) -> Option<u32> {
        let example = Example::of(["old", "new"].map(|name| pack(name, &[full(name, 40_000)])));
        let budget = BaseBudget::new(mode, example.best_copy("old").key);
        let base = example.best_copy(base);
        (1..100).find(|_| budget.may_read(&base, reach, odds, 1000))
    }

    #[test]
    fn a_cheap_block_is_read_at_once_and_a_dear_one_when_it_has_paid_for_itself() {
        for (base, reach, odds, asks) in [
            ("old", Reach::LocalDisk, Odds::Likely, Some(1)),
            ("new", Reach::Decoded, Odds::Slight, Some(1)),
            ("old", Reach::Remote, Odds::Likely, Some(5)),
            ("old", Reach::LocalDisk, Odds::Slight, Some(5)),
            ("new", Reach::LocalDisk, Odds::Likely, Some(5)),
            ("new", Reach::LocalDisk, Odds::Slight, None),
        ] {
            assert_eq!(asks_until_read(DeltaMode::Auto, base, reach, odds), asks);
            assert_eq!(asks_until_read(DeltaMode::Always, base, reach, odds), Some(1));
        }
    }
}
