//! What directories and files are read through.

use std::fmt;

use anyhow::{Error, Result};
use bytes::Bytes;

use super::rebuilt_cache::RebuiltCache;
use crate::error::{Failure, NameObject};
use crate::format::record::Record;
use crate::format::tree::{Entry, Piece, PieceList, Tree};
use crate::format::unpacked::Unpacked;
use crate::format::{Id, RawPath};

/// Gives blobs by id, each checked against it.
pub trait BlobSource {
    fn read(&self, id: &Id) -> Result<Bytes>;

    /// The same, for a directory's listing.
    fn read_listing(&self, id: &Id) -> Result<Bytes> {
        self.read(id)
    }

    /// Fails once the user has asked for the operation to stop.
    fn check_interrupt(&self) -> Result<()>;

    fn rebuilt_cache(&self) -> Option<&RebuiltCache> {
        None
    }
}

/// A blob as the object of a [`Failure`].
pub struct BlobName<'a>(pub &'a Id);

impl fmt::Display for BlobName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "blob {}", self.0)
    }
}

/// `what` is the word for it in the message.
pub fn not_in_any_pack(what: &str, id: &Id) -> Error {
    Failure::missing(BlobName(id), format!("{what} {} is in no pack", id.short()))
}

/// The chunk is not as long as its file's entry says.
pub fn wrong_length(id: &Id) -> Error {
    Failure::damaged(BlobName(id), format!("chunk {} has the wrong length", id.short()))
}

pub fn nested_too_deeply(tree: &Id) -> Error {
    Failure::damaged(BlobName(tree), "directories are nested too deeply")
}

pub fn read_chunk(blobs: &dyn BlobSource, id: &Id, len: u64) -> Result<Bytes> {
    let bytes = blobs.read(id)?;
    if bytes.len() as u64 == len { Ok(bytes) } else { Err(wrong_length(id)) }
}

pub fn read_tree(blobs: &dyn BlobSource, id: &Id) -> Result<Tree> {
    Tree::decode(&blobs.read_listing(id)?).naming(BlobName(id))
}

/// One part of a huge directory, which must start at the name `first` and end before `next`.
pub fn read_leaf(blobs: &dyn BlobSource, id: &Id, first: &RawPath, next: Option<&RawPath>) -> Result<Vec<Entry>> {
    read_tree(blobs, id)?.into_leaf(first, next).naming(BlobName(id))
}

/// A list of pieces, which must cover `len` bytes, and is reached through `depth` lists in all.
pub fn read_list(blobs: &dyn BlobSource, id: &Id, len: u64, depth: usize) -> Result<Vec<Piece>> {
    PieceList::decode(&blobs.read(id)?).and_then(|list| list.into_pieces(len, depth)).naming(BlobName(id))
}

/// The record of an unpacked file, which must be `len` bytes long.
pub fn read_unpacked(blobs: &dyn BlobSource, id: &Id, len: u64) -> Result<Unpacked> {
    let record = Unpacked::decode(&blobs.read(id)?).naming(BlobName(id))?;
    ensure_len(id, &record, len)?;
    Ok(record)
}

pub fn ensure_len(id: &Id, record: &Unpacked, len: u64) -> Result<()> {
    if record.len() == len {
        return Ok(());
    }
    Err(Failure::damaged(BlobName(id), format!("the unpacked file {} has the wrong length", id.short())))
}
