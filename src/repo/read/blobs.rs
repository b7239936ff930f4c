//! Reading blobs. Each is checked against its id before a byte of it is handed out.

use anyhow::Result;
use bytes::Bytes;

use super::source::not_in_any_pack;
use super::{BlobName, Blocks};
use crate::error::{Failure, NameObject, is_loss};
use crate::format::seal::Keys;
use crate::format::{Id, delta};
use crate::index::{BlobCopy, View};
use crate::repo::storage::names::pack_name;

/// One thread's access to blobs, at the places that the index gives. A read that finds its pack gone fails with
/// [`PackGone`](super::PackGone).
pub struct BlobReader<'r> {
    pub index: View<'r>,
    pub keys: &'r Keys,
    pub blocks: &'r Blocks,
}

impl BlobReader<'_> {
    pub fn read(&self, id: &Id) -> Result<Bytes> {
        self.read_first_intact(id, &self.index.copies(id)?)
    }

    /// Only a full copy serves as a base, so that no read follows a chain.
    pub fn read_base(&self, id: &Id) -> Result<Bytes> {
        self.read_first_intact(id, &self.index.full_copies(id)?)
    }

    /// If all are lost, the error is that of the first.
    fn read_first_intact(&self, id: &Id, copies: &[BlobCopy]) -> Result<Bytes> {
        let mut first_loss = None;
        for copy in copies {
            match self.read_copy(copy) {
                Err(error) if is_loss(&error) => first_loss = first_loss.or(Some(error)),
                bytes => return bytes,
            }
        }
        Err(first_loss.unwrap_or_else(|| not_in_any_pack("blob", id)))
    }

    /// Bases need no check of their own, since the result has one. Only if that fails are other copies of them tried.
    pub fn read_copy(&self, copy: &BlobCopy) -> Result<Bytes> {
        match self.read_copy_with(copy, |base| self.unchecked_base(base)) {
            Err(error) if is_loss(&error) && !copy.is_full() => self.read_copy_with(copy, |base| self.read_base(base)),
            bytes => bytes,
        }
    }

    fn unchecked_base(&self, id: &Id) -> Result<Bytes> {
        match self.index.usable_full_copy(id)? {
            Some(copy) => self.payload(&copy),
            None => self.read_base(id),
        }
    }

    fn read_copy_with(&self, copy: &BlobCopy, read_base: impl FnMut(&Id) -> Result<Bytes>) -> Result<Bytes> {
        let mut bytes = self.payload(copy)?;
        if !copy.is_full() {
            let bases: Vec<Bytes> = copy.bases.iter().map(read_base).collect::<Result<_>>()?;
            let bases: Vec<&[u8]> = bases.iter().map(|base| &base[..]).collect();
            bytes = delta::decode(&bytes, &bases, copy.len as usize).naming(BlobName(&copy.id))?.into();
        }
        if self.keys.blob_id(&bytes) != copy.id {
            let message = format!("blob {} in {} does not match its id", copy.id.short(), pack_name(&copy.block.pack));
            return Err(Failure::damaged(BlobName(&copy.id), message));
        }
        Ok(bytes)
    }

    /// A copy's bytes in its block, unchecked.
    pub fn payload(&self, copy: &BlobCopy) -> Result<Bytes> {
        let plain = self.blocks.plain(&copy.block, None)?;
        Ok(plain.slice_ref(payload_in(&plain, copy)?))
    }
}

/// `plain` is the copy's block.
pub fn payload_in<'a>(plain: &'a [u8], copy: &BlobCopy) -> Result<&'a [u8]> {
    let outside = || Failure::damaged(pack_name(&copy.block.pack), "a blob lies outside its block");
    plain.get(copy.payload_range()).ok_or_else(outside)
}
