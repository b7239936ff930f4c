//! Learning what a pack holds: from its trailer, or failing that from its blocks.

use anyhow::Result;

use super::Reader;
use super::files::{Files, is_loss, pack_name};
use crate::format::block::{self, BlobInfo, Table, TableRow};
use crate::format::pack::{self, BlockInfo, PackInfo, PackKind, PackOpener, TRAILER_GUESS_BYTES, Trailer};
use crate::format::record::Record;
use crate::format::tree::Tree;
use crate::format::{Damage, Id, delta, sketch};

/// The id given to a salvaged delta whose bases cannot be found. It matches no blob.
pub const UNIDENTIFIED: Id = Id([0; 32]);

impl Files {
    /// Reads a pack's trailer, healing the pack in memory if need be.
    pub fn read_pack_info(&self, id: &Id, size: u64) -> Result<PackInfo> {
        let name = pack_name(id);
        let (salt, trailer) = if size as usize <= TRAILER_GUESS_BYTES {
            // One run can replace both salts here, so the hash comes first. Beyond healing, the trailer may still be sound.
            match self.read_original(&name, Some(id)) {
                Err(error) if error.is::<Damage>() => pack::trailer_in(&self.keys, &self.read_raw(&name)?)?,
                file => pack::trailer_in(&self.keys, &file?)?,
            }
        } else {
            match pack::read_trailer(&self.keys, size as usize, |range| self.read_range(&name, range)) {
                Err(error) if error.is::<Damage>() => {
                    pack::trailer_in(&self.keys, &self.read_original(&name, Some(id))?)?
                }
                found => found?,
            }
        };
        Ok(PackInfo { id: *id, size, salt, trailer })
    }
}

impl Reader<'_> {
    /// Lists the blocks that can still be read in a pack that is beyond healing.
    pub fn salvage_pack(&self, id: &Id, size: u64) -> Result<PackInfo> {
        let files = &self.repo.files;
        let file = files.read_raw(&pack_name(id))?;
        let salt = pack::likeliest_salt(&files.keys, &file);
        let mut info = PackInfo { id: *id, size, salt, trailer: Trailer { kind: PackKind::Data, blocks: Vec::new() } };
        for (range, body) in PackOpener::new(&files.keys, &salt)?.scan(&file) {
            let Ok(plain) = block::decompress(&body) else { continue };
            if let Ok(trailer) = Trailer::decode(&plain) {
                info.trailer = trailer;
                break;
            }
            let Ok(table) = Table::of(&plain) else { continue };
            let (mut blobs, mut rest) = (Vec::new(), &plain[..]);
            for row in table.0 {
                let payload = rest.split_off(..row.payload_len as usize).unwrap_or_default();
                if row.base_prefixes.is_empty() && Tree::decode(payload).is_ok() {
                    info.trailer.kind = PackKind::Metadata;
                }
                blobs.push(self.identify(&row, payload)?);
            }
            info.trailer.blocks.push(BlockInfo { offset: range.start as u32, frame_len: range.len() as u32, blobs });
        }
        Ok(info)
    }

    /// Computes what the trailer would have said about a blob.
    fn identify(&self, row: &TableRow, payload: &[u8]) -> Result<BlobInfo> {
        let keys = &self.repo.files.keys;
        let mut blob = BlobInfo {
            id: UNIDENTIFIED,
            len: row.payload_len,
            payload_len: row.payload_len,
            bases: Vec::new(),
            sketch: Vec::new(),
        };
        if row.base_prefixes.is_empty() {
            return Ok(BlobInfo {
                id: keys.blob_id(payload),
                sketch: sketch::sketch(payload, keys.sketch_key()),
                ..blob
            });
        }
        let (mut ids, mut bases) = (Vec::new(), Vec::new());
        for &prefix in &row.base_prefixes {
            let Some(copy) = self.index.copies_with_prefix(prefix)?.pop() else { return Ok(blob) };
            match self.read_base(&copy.id) {
                Err(error) if is_loss(&error) => return Ok(blob),
                base => bases.push(base?),
            }
            ids.push(copy.id);
        }
        if let Ok(bytes) =
            delta::decode(payload, &bases.iter().map(|base| &base[..]).collect::<Vec<_>>(), row.len as usize)
        {
            (blob.id, blob.len, blob.bases) = (keys.blob_id(&bytes), row.len, ids);
        }
        Ok(blob)
    }
}
