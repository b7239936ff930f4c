//! Reading again the trailer of each pack that is to go, if only an earlier prune has read it.

use anyhow::Result;

use crate::error::unless_lost;
use crate::format::pack::PackInfo;
use crate::index::{BlobCopy, PackKey, PackRow};
use crate::parallel;
use crate::repo::Repository;

/// A trailer no longer says what the index does. Nothing has been changed yet.
#[derive(Debug, thiserror::Error)]
#[error("a pack has changed since the last prune")]
pub struct PackChanged;

/// `last_inherited` is the last pack that the index had before this prune's first sync.
pub fn confirm(repo: &Repository, last_inherited: Option<PackKey>, mut packs: Vec<PackRow>) -> Result<()> {
    packs.retain(|pack| Some(pack.key) <= last_inherited);
    parallel::for_each(repo.files().parallel_reads(), packs, |pack| {
        repo.monitor().check_interrupt()?;
        let copies = repo.index().view()?.copies_in_pack(pack.key)?;
        match unless_lost(repo.storage.read_pack_info(&pack.id, pack.size))? {
            Some((stored, _)) if lists_just(&stored, &copies) => Ok(()),
            _ => Err(PackChanged.into()),
        }
    })
}

fn lists_just(pack: &PackInfo, copies: &[BlobCopy]) -> bool {
    let blobs = pack.trailer.blocks.iter().flat_map(|block| block.blobs.iter().map(|blob| (block.offset, blob)));
    let stored = blobs.map(|(offset, blob)| (offset, blob.id, blob.payload_len, &blob.bases));
    stored.eq(copies.iter().map(|copy| (copy.block.offset, copy.id, copy.payload_len, &copy.bases)))
}
