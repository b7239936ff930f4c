//! The index of one open repository, and what the last sync found that the index does not keep.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Error, Result};
use parking_lot::Mutex;

use super::{LocalIndex, UnreadableSnapshot};
use crate::format::Id;
use crate::index::{self, Generation, Index};
use crate::monitor::Monitor;
use crate::repo::read::{BlobReader, Blocks};
use crate::repo::storage::Storage;

pub struct Catalog {
    pub(super) storage: Arc<Storage>,
    pub(in crate::repo) blocks: Arc<Blocks>,
    pub(in crate::repo) local: LocalIndex,
    /// Held through a sync of the snapshots, so that threads take turns.
    pub(super) last_sync: Mutex<LastSync>,
    pub(super) last_pack_sync: Mutex<LastPackSync>,
}

#[derive(Default)]
pub(super) struct LastPackSync {
    /// The generation in which it began, if it found nothing to change.
    pub settled_in: Option<Generation>,
    /// `None` without removal marks, as in format 1. Then only a new listing can tell whether a pack has been removed.
    pub listing: Option<Listing>,
    /// The packs that the store lists and will not give.
    pub withheld: Vec<Id>,
    /// The packs that claim to be from a later release. They are not in the index.
    pub too_new: Vec<Id>,
}

/// A listing of the packs, and what the store showed just before it.
#[derive(Clone)]
pub(super) struct Listing {
    pub marks: HashSet<String>,
    pub noticed: HashSet<Id>,
    /// The digest of the packs' ids.
    pub packs: Id,
}

impl Listing {
    pub fn digest(mut packs: Vec<Id>) -> Id {
        packs.sort_unstable();
        let mut hasher = blake3::Hasher::new();
        for pack in packs {
            hasher.update(&pack.0);
        }
        Id(hasher.finalize().into())
    }
}

#[derive(Default)]
pub(super) struct LastSync {
    pub finished_at: Option<Instant>,
    /// How long a sync stays good; only long-lived readers set it.
    pub good_for: Duration,
    pub unreadable: Vec<UnreadableSnapshot>,
    pub missing: BTreeSet<Id>,
    pub snapshot_file_bytes: u64,
}

impl LastSync {
    pub fn is_of_long_lived_reader(&self) -> bool {
        !self.good_for.is_zero()
    }
}

impl Catalog {
    pub fn new(storage: Arc<Storage>, blocks: Arc<Blocks>, local: LocalIndex) -> Catalog {
        Catalog { storage, blocks, local, last_sync: Mutex::default(), last_pack_sync: Mutex::default() }
    }

    pub fn index(&self) -> &Index {
        &self.local.index
    }

    pub fn monitor(&self) -> &dyn Monitor {
        self.storage.monitor()
    }

    pub fn blob_reader(&self) -> Result<BlobReader<'_>> {
        Ok(BlobReader { index: self.index().view()?, keys: &self.storage.keys, blocks: &self.blocks })
    }

    /// Lets a long-lived reader answer from the last sync for this long.
    pub fn set_sync_interval(&self, interval: Duration) {
        self.last_sync.lock().good_for = interval;
    }

    pub fn sync_interval(&self) -> Duration {
        self.last_sync.lock().good_for
    }

    /// Deletes the index's files, so that the next run builds it anew.
    pub fn discard_index(&self) {
        Index::delete(self.index().path());
    }

    pub fn discard_index_if_corrupt(&self, error: &Error) {
        if index::is_corrupt(error) {
            self.discard_index();
        }
    }
}
