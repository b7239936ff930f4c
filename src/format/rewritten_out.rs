//! What rewrites have taken out of a snapshot. With this, its lost directories can be made again from a copy of the
//! original. It holds hashes and not names, since a name may be the very secret that was to go.

use std::collections::BTreeSet;

use super::extras::Field;
use super::snapshot::Snapshot;
use super::{Id, RawPath};

/// Every host holds every snapshot's record in memory, so a longer list is not kept.
const MAX_PATHS: usize = 4096;

pub struct RewrittenOut {
    origin: Id,
    hashes: BTreeSet<[u8; 8]>,
}

impl RewrittenOut {
    /// Empty if the snapshot has no such list.
    pub fn of(snapshot: &Snapshot) -> RewrittenOut {
        RewrittenOut::decode(snapshot.origin, snapshot.extras.get(Field::REWRITTEN_OUT).unwrap_or_default())
    }

    pub fn decode(origin: Id, stored: &[u8]) -> RewrittenOut {
        RewrittenOut { origin, hashes: stored.as_chunks().0.iter().copied().collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.hashes.is_empty()
    }

    pub fn contains(&self, path: &RawPath) -> bool {
        !self.is_empty() && self.hashes.contains(&self.hash(path))
    }

    /// A directory stands for all that is below it.
    pub fn add(&mut self, path: &RawPath) {
        if self.hashes.len() <= MAX_PATHS {
            self.hashes.insert(self.hash(path));
        }
    }

    pub fn record_in(&self, snapshot: &mut Snapshot) {
        if self.hashes.len() <= MAX_PATHS {
            snapshot.extras.set(Field::REWRITTEN_OUT, self.hashes.iter().flatten().copied().collect());
        } else {
            snapshot.extras.unset(Field::REWRITTEN_OUT);
        }
    }

    fn hash(&self, path: &RawPath) -> [u8; 8] {
        Id(blake3::keyed_hash(&self.origin.0, path.as_bytes()).into()).prefix()
    }
}
