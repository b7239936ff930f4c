//! Learning what a pack holds from its blocks, when it is beyond healing and its trailer cannot be found.

use anyhow::Result;
use bytes::Bytes;

use crate::error::unless_lost;
use crate::format::block::{self, BlobInfo, Rung, Table, TableRow};
use crate::format::pack::{self, BlockInfo, PackInfo, PackKind, PackOpener, Trailer};
use crate::format::record::Record;
use crate::format::sketch::sketch;
use crate::format::tree::Tree;
use crate::format::{Id, delta};
use crate::index::BlobCopy;
use crate::repo::read::BlobReader;
use crate::repo::storage::Storage;
use crate::repo::storage::names::pack_name;

/// The id given to a salvaged delta whose bases cannot be found. It matches no blob.
pub const UNIDENTIFIED: Id = Id([0; 32]);

/// Falls as more of a salvaged pack's deltas are identified, or are found to rest on shallower copies. At 0 no other
/// pack can change what is known of this one.
pub fn doubt(pack: &PackInfo) -> usize {
    let of_blob = |blob: &BlobInfo| if blob.id == UNIDENTIFIED { u8::MAX } else { blob.rung.depth.saturating_sub(1) };
    pack.trailer.blocks.iter().flat_map(|block| &block.blobs).map(|blob| usize::from(of_blob(blob))).sum()
}

/// Lists the blocks that can still be read.
pub fn salvage_pack(storage: &Storage, blobs: &BlobReader, id: &Id, size: u64) -> Result<PackInfo> {
    let max_depth = storage.format().max_depth(PackKind::Data);
    let file = storage.files.read_raw(&pack_name(id))?;
    let salt = pack::likeliest_salt(blobs.keys, &file);
    let mut trailer = Trailer { kind: PackKind::Data, blocks: Vec::new() };
    for (range, body) in PackOpener::new(blobs.keys, &salt)?.scan(&file) {
        let Ok(plain) = block::decompress(&body) else { continue };
        // Only the pointer to the real trailer may have been lost.
        if let Ok(real) = Trailer::decode(&plain) {
            trailer = real;
            break;
        }
        let Ok(table) = Table::of(&plain) else { continue };
        let mut block = BlockInfo { offset: range.start as u32, frame_len: range.len() as u32, blobs: Vec::new() };
        let mut rest = &plain[..];
        for row in table.0 {
            let payload = rest.split_off(..row.payload_len as usize).unwrap_or_default();
            if row.base_prefixes.is_empty() && Tree::decode(payload).is_ok() {
                trailer.kind = PackKind::Metadata;
            }
            block.blobs.push(identify(blobs, &row, payload, max_depth)?);
        }
        trailer.blocks.push(block);
    }
    Ok(PackInfo { id: *id, size, salt, trailer })
}

/// Computes what the trailer would have said about a blob.
fn identify(blobs: &BlobReader, row: &TableRow, payload: &[u8], max_depth: u8) -> Result<BlobInfo> {
    if row.base_prefixes.is_empty() {
        let sketch = sketch(payload, blobs.keys.sketch_key());
        return Ok(BlobInfo::full(blobs.keys.blob_id(payload), payload, sketch));
    }
    let delta = identify_delta(blobs, row, payload, max_depth)?;
    Ok(delta.unwrap_or_else(|| BlobInfo::full(UNIDENTIFIED, payload, Vec::new())))
}

/// `None` if a base is lost, or does not fit.
fn identify_delta(blobs: &BlobReader, row: &TableRow, payload: &[u8], max_depth: u8) -> Result<Option<BlobInfo>> {
    let mut base_ids = Vec::new();
    let mut bases = Vec::new();
    let mut depth = 0;
    for &prefix in &row.base_prefixes {
        let Some((copy, bytes)) = shallowest_readable(blobs, prefix, max_depth)? else { return Ok(None) };
        depth = depth.max(copy.rung.depth + 1);
        base_ids.push(copy.id);
        bases.push(bytes);
    }
    let Ok(bytes) = delta::decode(payload, &bases, row.len as usize) else { return Ok(None) };
    let rung = Rung { depth, step: depth.into() };
    Ok(Some(BlobInfo::delta(blobs.keys.blob_id(&bytes), bytes.len(), payload, base_ids, rung)))
}

/// The depth that the trailer gave is lost. Once all packs are indexed, the least that holds is no greater, so the
/// deltas above still count.
fn shallowest_readable(blobs: &BlobReader, prefix: [u8; 8], below: u8) -> Result<Option<(BlobCopy, Bytes)>> {
    let mut copies = blobs.index.copies_with_prefix(prefix)?;
    copies.retain(|copy| copy.rung.depth < below);
    copies.sort_by_key(|copy| copy.rung.depth);
    for copy in copies {
        if let Some(bytes) = unless_lost(blobs.read_copy(&copy))? {
            return Ok(Some((copy, bytes)));
        }
    }
    Ok(None)
}
