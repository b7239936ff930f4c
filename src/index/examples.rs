//! Indexes of made-up packs, for the tests of code that decides from the index alone.

use tempfile::TempDir;

use super::{BlobCopy, Index, Sketches};
use crate::format::Id;
use crate::format::block::{BlobInfo, Rung};
use crate::format::pack::{BlockInfo, PackInfo, PackKind, Trailer};

/// Packs and blobs have names here, and their ids are the hashes of those.
pub fn id(name: &str) -> Id {
    Id::of(name.as_bytes())
}

pub fn full(name: &str, len: u32) -> BlobInfo {
    BlobInfo { id: id(name), len, payload_len: len, bases: Vec::new(), sketch: Vec::new(), rung: Rung::FULL }
}

pub fn delta(name: &str, len: u32, payload_len: u32, bases: &[&str]) -> BlobInfo {
    BlobInfo { payload_len, bases: bases.iter().map(|base| id(base)).collect(), rung: Rung::FIRST, ..full(name, len) }
}

/// The same delta further up a chain, in which no version was left out.
pub fn at_depth(depth: u8, delta: BlobInfo) -> BlobInfo {
    BlobInfo { rung: Rung { depth, step: depth.into() }, ..delta }
}

/// A data pack of one block that does not compress, so that a copy costs about its payload.
pub fn pack(name: &str, blobs: &[BlobInfo]) -> PackInfo {
    let frame_len: u32 = blobs.iter().map(|blob| blob.payload_len).sum();
    let listing_bytes: usize = blobs.iter().map(BlobInfo::listing_bytes).sum();
    let blocks = vec![BlockInfo { offset: 0, frame_len, blobs: blobs.to_vec() }];
    let size = u64::from(frame_len) + listing_bytes as u64;
    PackInfo { id: id(name), size, salt: Default::default(), trailer: Trailer { kind: PackKind::Data, blocks } }
}

pub struct Example {
    pub index: Index,
    _dir: TempDir,
}

impl Example {
    pub fn of(packs: impl Into<Vec<PackInfo>>) -> Example {
        let dir = tempfile::tempdir().unwrap();
        let index = Index::open(&dir.path().join("index"), Sketches::Keep).unwrap();
        let packs: Vec<PackInfo> = packs.into();
        index.add_packs(packs).unwrap();
        Example { index, _dir: dir }
    }

    pub fn best_copy(&self, blob: &str) -> BlobCopy {
        self.index.view().unwrap().best_copy(&id(blob)).unwrap().unwrap()
    }

    pub fn leave_notice(&self, pack: &str) {
        self.index.set_noticed(&[id(pack)].into(), &[]).unwrap();
    }
}
