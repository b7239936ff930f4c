//! Learning what a pack holds from its blocks, when it is beyond healing and its trailer cannot be found.

use anyhow::Result;

use crate::error::unless_lost;
use crate::format::block::{self, BlobInfo, Table, TableRow};
use crate::format::pack::{self, BlockInfo, PackInfo, PackKind, PackOpener, Trailer};
use crate::format::record::Record;
use crate::format::sketch::sketch;
use crate::format::tree::Tree;
use crate::format::{Id, delta};
use crate::repo::read::BlobReader;
use crate::repo::storage::Files;
use crate::repo::storage::names::pack_name;

/// The id given to a salvaged delta whose bases cannot be found. It matches no blob.
pub const UNIDENTIFIED: Id = Id([0; 32]);

pub fn has_unidentified(pack: &PackInfo) -> bool {
    pack.trailer.blocks.iter().flat_map(|block| &block.blobs).any(|blob| blob.id == UNIDENTIFIED)
}

/// Lists the blocks that can still be read.
pub fn salvage_pack(files: &Files, blobs: &BlobReader, id: &Id, size: u64) -> Result<PackInfo> {
    let file = files.read_raw(&pack_name(id))?;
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
            block.blobs.push(identify(blobs, &row, payload)?);
        }
        trailer.blocks.push(block);
    }
    Ok(PackInfo { id: *id, size, salt, trailer })
}

/// Computes what the trailer would have said about a blob.
fn identify(blobs: &BlobReader, row: &TableRow, payload: &[u8]) -> Result<BlobInfo> {
    if row.base_prefixes.is_empty() {
        let sketch = sketch(payload, blobs.keys.sketch_key());
        return Ok(BlobInfo::full(blobs.keys.blob_id(payload), payload, sketch));
    }
    let delta = identify_delta(blobs, row, payload)?;
    Ok(delta.unwrap_or_else(|| BlobInfo::full(UNIDENTIFIED, payload, Vec::new())))
}

/// `None` if a base is lost, or does not fit.
fn identify_delta(blobs: &BlobReader, row: &TableRow, payload: &[u8]) -> Result<Option<BlobInfo>> {
    let mut base_ids = Vec::new();
    let mut bases = Vec::new();
    for &prefix in &row.base_prefixes {
        let Some(copy) = blobs.index.copies_with_prefix(prefix)?.pop() else { return Ok(None) };
        let Some(base) = unless_lost(blobs.read_base(&copy.id))? else { return Ok(None) };
        base_ids.push(copy.id);
        bases.push(base);
    }
    let bases: Vec<&[u8]> = bases.iter().map(|base| &base[..]).collect();
    let Ok(bytes) = delta::decode(payload, &bases, row.len as usize) else { return Ok(None) };
    Ok(Some(BlobInfo::delta(blobs.keys.blob_id(&bytes), bytes.len(), payload, base_ids)))
}
