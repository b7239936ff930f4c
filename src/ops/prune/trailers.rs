//! Reading again the trailers that only an earlier prune has read, where a removal rests on them.
//!
//! That is so for a pack that is to go, and for every pack that this prune has read a block of. The index can open such a
//! block although the pack's ends are lost. No other host could, so it must not pass for the copy that stays.

use std::collections::HashSet;

use anyhow::Result;
use parking_lot::Mutex;

use crate::error::unless_lost;
use crate::format::Id;
use crate::format::pack::PackInfo;
use crate::index::{BlobCopy, PackKey, PackRow};
use crate::parallel;
use crate::repo::Repository;

/// A trailer no longer says what the index does.
#[derive(Debug, thiserror::Error)]
#[error("a pack has changed since the last prune")]
pub struct PackChanged;

pub struct InheritedTrailers {
    /// The last pack that the index had before this prune's first sync.
    last_pack: Option<PackKey>,
    confirmed: Mutex<HashSet<Id>>,
}

impl InheritedTrailers {
    /// Call this before the first sync.
    pub fn of(repo: &Repository) -> Result<InheritedTrailers> {
        Ok(InheritedTrailers { last_pack: repo.index().view()?.last_pack_key()?, confirmed: Mutex::default() })
    }

    /// Those of the packs that are `going`, and of all that have been read from so far.
    pub fn confirm(&self, repo: &Repository, going: &[PackRow]) -> Result<()> {
        let mut wanted = repo.blocks.take_packs_read();
        wanted.extend(going.iter().map(|pack| pack.id));
        let mut confirmed = self.confirmed.lock();
        let mut packs = repo.index().view()?.packs()?;
        packs.retain(|pack| Some(pack.key) <= self.last_pack && wanted.contains(&pack.id) && confirmed.insert(pack.id));
        parallel::for_each(repo.files().parallel_reads(), packs, |pack| {
            repo.monitor().check_interrupt()?;
            let copies = repo.index().view()?.copies_in_pack(pack.key)?;
            match unless_lost(repo.storage.read_pack_info(&pack.id, pack.size))? {
                Some((stored, _)) if lists_just(&stored, &copies) => Ok(()),
                _ => Err(PackChanged.into()),
            }
        })
    }
}

fn lists_just(pack: &PackInfo, copies: &[BlobCopy]) -> bool {
    let blobs = pack.trailer.blocks.iter().flat_map(|block| block.blobs.iter().map(|blob| (block.offset, blob)));
    let stored = blobs.map(|(offset, blob)| (offset, blob.id, blob.payload_len, &blob.bases));
    stored.eq(copies.iter().map(|copy| (copy.block.offset, copy.id, copy.payload_len, &copy.bases)))
}
