//! Reading blobs. Each is checked against its id before a byte of it is handed out.

use std::collections::HashSet;

use anyhow::{Error, Result};
use bytes::Bytes;

use super::source::not_in_any_pack;
use super::{BlobName, Blocks};
use crate::error::{Failure, NameObject, is_loss};
use crate::format::Id;
use crate::format::delta::Stack;
use crate::format::seal::Keys;
use crate::index::{BlobCopy, Break, Chain, View};
use crate::repo::storage::names::pack_name;

/// One thread's access to blobs, at the places that the index gives. A read that finds its pack gone fails with
/// [`PackGone`](super::PackGone).
pub struct BlobReader<'r> {
    pub index: View<'r>,
    pub keys: &'r Keys,
    pub blocks: &'r Blocks,
}

/// What of a chain is compared with its id.
#[derive(Clone, Copy, PartialEq)]
enum Check {
    Outcome,
    EveryLink,
}

impl BlobReader<'_> {
    pub fn read(&self, id: &Id) -> Result<Bytes> {
        self.read_first_intact(id, &self.index.copies(id)?)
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

    /// If a link of its chain is lost, other copies of that link are tried.
    pub fn read_copy(&self, copy: &BlobCopy) -> Result<Bytes> {
        self.read_copy_checking(copy, Check::Outcome)
    }

    /// Like [`read_copy`](Self::read_copy), and each link must be the blob that it claims to be. A forged delta can
    /// give the right bytes from a forged base, and would stop doing so once the true base took that one's place.
    pub fn prove_copy(&self, copy: &BlobCopy) -> Result<()> {
        self.read_copy_checking(copy, Check::EveryLink).map(drop)
    }

    fn read_copy_checking(&self, copy: &BlobCopy, check: Check) -> Result<Bytes> {
        if copy.is_full() {
            return self.checked(copy, self.payload(copy)?);
        }
        let mut lost_links = HashSet::new();
        let mut first_loss = None;
        loop {
            let chain = match self.index.chain(copy, |base| !lost_links.contains(&base.key))? {
                Ok(chain) => chain,
                Err(why) => return Err(first_loss.unwrap_or_else(|| error_of(why))),
            };
            self.blocks.decode_at_once(chain.copies().map(|copy| &copy.block));
            match self.read_links(&chain, check, |copy| self.payload(copy)) {
                Ok(bytes) => return Ok(bytes),
                Err(BadLink { copy: link, error }) if is_loss(&error) && link.key != copy.key => {
                    lost_links.insert(link.key);
                    first_loss.get_or_insert(error);
                }
                Err(BadLink { error, .. }) => return Err(error),
            }
        }
    }

    /// The bases need no check of their own, since the result has one. Only if that fails is the culprit sought.
    pub fn read_chain<'c>(&self, chain: &'c Chain) -> Result<Bytes, BadLink<'c>> {
        self.blocks.decode_at_once(chain.copies().map(|copy| &copy.block));
        self.read_chain_from(chain, |copy| self.payload(copy))
    }

    /// Like [`read_chain`](Self::read_chain), for a caller that has gathered payloads itself.
    pub fn read_chain_from<'c>(
        &self,
        chain: &'c Chain,
        payload_of: impl Fn(&BlobCopy) -> Result<Bytes>,
    ) -> Result<Bytes, BadLink<'c>> {
        self.read_links(chain, Check::Outcome, payload_of)
    }

    fn read_links<'c>(
        &self,
        chain: &'c Chain,
        check: Check,
        payload_of: impl Fn(&BlobCopy) -> Result<Bytes>,
    ) -> Result<Bytes, BadLink<'c>> {
        let top = chain.links.len() - 1;
        let mut stack = Stack::default();
        for (position, link) in chain.links.iter().enumerate() {
            let copy = &link.copy;
            let payload = payload_of(copy).map_err(|error| BadLink { copy, error })?;
            if copy.is_full() {
                stack.push_full(payload);
                continue;
            }
            // A slice would keep its whole block in memory, and a chain can reach into many.
            let payload = if position < top { Bytes::copy_from_slice(&payload) } else { payload };
            let pushed = stack.push_delta(payload, &link.bases, copy.len as usize).naming(BlobName(&copy.id));
            pushed.map_err(|error| self.first_wrong_link(chain, &stack).unwrap_or(BadLink { copy, error }))?;
        }
        if check == Check::EveryLink
            && let Some(wrong) = self.first_wrong_link(chain, &stack)
        {
            return Err(wrong);
        }
        let copy = chain.top();
        let bytes = self.checked(copy, stack.bytes_of(top));
        bytes.map_err(|error| self.first_wrong_link(chain, &stack).unwrap_or(BadLink { copy, error }))
    }

    /// The lowest link in the stack that does not give its blob.
    fn first_wrong_link<'c>(&self, chain: &'c Chain, stack: &Stack) -> Option<BadLink<'c>> {
        for (position, copy) in chain.copies().enumerate().take(stack.layer_count()) {
            if let Err(error) = self.checked(copy, stack.bytes_of(position)) {
                return Some(BadLink { copy, error });
            }
        }
        None
    }

    fn checked(&self, copy: &BlobCopy, bytes: Bytes) -> Result<Bytes> {
        if bytes.len() != copy.len as usize || self.keys.blob_id(&bytes) != copy.id {
            let message = format!("blob {} in {} does not match its id", copy.id.short(), pack_name(&copy.block.pack));
            return Err(Failure::damaged(BlobName(&copy.id), message));
        }
        Ok(bytes)
    }

    /// A copy's bytes in its block, unchecked.
    pub fn payload(&self, copy: &BlobCopy) -> Result<Bytes> {
        let payload = match self.blocks.spilled(&copy.block, copy.payload_range()) {
            Some(payload) => payload,
            None => {
                let plain = self.blocks.plain(&copy.block, None)?;
                plain.slice_ref(payload_in(&plain, copy)?)
            }
        };
        self.blocks.note_read(&copy.block);
        Ok(payload)
    }
}

/// The copy that a read of a chain failed at.
pub struct BadLink<'c> {
    pub copy: &'c BlobCopy,
    pub error: Error,
}

fn error_of(why: Break) -> Error {
    match why {
        Break::Lacks(base) => not_in_any_pack("blob", &base),
        Break::WrongDepth(delta) => {
            let message = format!("the chain of deltas below blob {} is too long, or a cycle", delta.short());
            Failure::damaged(BlobName(&delta), message)
        }
    }
}

/// `plain` is the copy's block.
pub fn payload_in<'a>(plain: &'a [u8], copy: &BlobCopy) -> Result<&'a [u8]> {
    let outside = || Failure::damaged(pack_name(&copy.block.pack), "a blob lies outside its block");
    plain.get(copy.payload_range()).ok_or_else(outside)
}
