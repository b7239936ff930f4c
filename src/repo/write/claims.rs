//! The blobs that some thread has lately taken on, so that none is stored twice before the index has it.

use std::collections::{HashSet, VecDeque};

use crate::format::Id;
use crate::repo::catalog::MAX_PENDING_BLOBS;

/// Claims are dropped a set at a time. This many nearly fill a hash table of 4 MB.
const IDS_PER_SET: usize = 110_000;
/// Beside the blobs that wait for the index, there are those in open packs and on their way to the store.
const IDS_TO_KEEP: usize = MAX_PENDING_BLOBS + 200_000;

/// A claim that is dropped too early costs a second copy of its blob, and nothing else.
#[derive(Default)]
pub struct Claims {
    newest: HashSet<Id>,
    /// Full sets, oldest first.
    earlier: VecDeque<HashSet<Id>>,
}

impl Claims {
    /// Whether the caller is the first to take this blob on.
    pub fn claim(&mut self, id: Id) -> bool {
        if self.newest.len() == IDS_PER_SET {
            self.start_next_set();
        }
        let is_earlier = self.earlier.iter().any(|set| set.contains(&id));
        !is_earlier && self.newest.insert(id)
    }

    fn start_next_set(&mut self) {
        if self.earlier.len() == IDS_TO_KEEP.div_ceil(IDS_PER_SET) {
            self.earlier.pop_front();
        }
        let full = std::mem::replace(&mut self.newest, HashSet::with_capacity(IDS_PER_SET));
        self.earlier.push_back(full);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(number: usize) -> Id {
        let mut bytes = [0; 32];
        bytes[..8].copy_from_slice(&(number as u64).to_le_bytes());
        Id(bytes)
    }

    #[test]
    fn a_claim_outlasts_the_wait_for_the_index_and_is_then_dropped() {
        let mut claims = Claims::default();
        for number in 0..IDS_TO_KEEP + 3 * IDS_PER_SET {
            assert!(claims.claim(id(number)));
            assert!(!claims.claim(id(number.saturating_sub(IDS_TO_KEEP))), "at {number}");
        }
        assert!(claims.claim(id(0)));
    }
}
