//! A pack's trailer, which lists its blocks and their copies.

use std::borrow::Cow;
use std::ops::Range;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::block::{self, BlobInfo, Rung};
use super::extras::{Extras, Field};
use super::limits::{MAX_BASES, MAX_BLOB_BYTES};
use super::record::{self, Record};
use super::{ensure_intact, parity, sketch};

/// Packs hold one or the other, so that metadata can be fetched and cached alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PackKind {
    Data,
    Metadata,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlockInfo {
    /// Of its frame, in the pack file.
    pub offset: u32,
    pub frame_len: u32,
    /// In the order of their payloads.
    pub blobs: Vec<BlobInfo>,
}

impl BlockInfo {
    pub fn range(&self) -> Range<usize> {
        self.offset as usize..self.offset as usize + self.frame_len as usize
    }

    pub fn payload_bytes(&self) -> u64 {
        self.blobs.iter().map(|blob| u64::from(blob.payload_len)).sum()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trailer {
    pub kind: PackKind,
    pub blocks: Vec<BlockInfo>,
}

impl Trailer {
    fn deltas(&self) -> impl Iterator<Item = &BlobInfo> {
        self.blocks.iter().flat_map(|block| &block.blobs).filter(|blob| !blob.bases.is_empty())
    }

    fn deltas_mut(&mut self) -> impl Iterator<Item = &mut BlobInfo> {
        self.blocks.iter_mut().flat_map(|block| &mut block.blobs).filter(|blob| !blob.bases.is_empty())
    }
}

impl Record for Trailer {
    const NAME: &'static str = "pack trailer";

    /// Without a chain it has no optional field, and so is one of format 1.
    fn encode(&self) -> Result<Vec<u8>> {
        let mut extras = Extras::default();
        let rungs: Vec<Rung> = self.deltas().map(|delta| delta.rung).collect();
        if rungs.iter().any(|rung| *rung != Rung::FIRST) {
            let mut value = Vec::new();
            record::append(&mut value, &rungs)?;
            extras.set(Field::RUNGS, value);
        }
        StoredTrailer { trailer: Cow::Borrowed(self), extras }.encode()
    }

    fn decode(bytes: &[u8]) -> Result<Trailer> {
        let StoredTrailer { trailer, extras } = StoredTrailer::decode(bytes)?;
        let mut trailer = trailer.into_owned();
        let delta_count = trailer.deltas().count();
        let rungs: Vec<Rung> = match extras.get(Field::RUNGS) {
            Some(value) => record::decode_body(value, Self::NAME)?,
            None => vec![Rung::FIRST; delta_count],
        };
        ensure_intact!(rungs.len() == delta_count, "a pack trailer does not give the depth of each delta");
        for (delta, rung) in trailer.deltas_mut().zip(rungs) {
            delta.rung = rung;
        }
        trailer.validate()?;
        Ok(trailer)
    }

    fn validate(&self) -> Result<()> {
        let plausible_blob = |blob: &BlobInfo| {
            blob.len as usize <= MAX_BLOB_BYTES
                && blob.bases.len() <= MAX_BASES
                && blob.sketch.len() <= sketch::MAX_FEATURES
        };
        let plausible_block = |block: &BlockInfo| {
            block.range().end <= parity::MAX_FILE_BYTES
                && block.payload_bytes() <= block::MAX_PLAIN_BYTES as u64
                && block.blobs.iter().all(plausible_blob)
        };
        ensure_intact!(self.blocks.iter().all(plausible_block), "a pack trailer has impossible lengths");
        let is_in_order = |pair: &[BlockInfo]| pair[0].offset < pair[1].offset;
        ensure_intact!(self.blocks.windows(2).all(is_in_order), "a pack trailer lists its blocks out of order");
        Ok(())
    }
}

/// A trailer with its rungs still in their optional field.
#[derive(Serialize, Deserialize)]
struct StoredTrailer<'a> {
    trailer: Cow<'a, Trailer>,
    #[serde(skip)]
    extras: Extras,
}

impl Record for StoredTrailer<'_> {
    const NAME: &'static str = Trailer::NAME;
    const HAS_ROOM_FOR_EXTRAS: bool = true;
    const UNDERSTOOD_FIELDS: &'static [Field] = &[Field::RUNGS];

    fn extras(&self) -> Vec<&Extras> {
        vec![&self.extras]
    }

    fn extras_mut(&mut self) -> Vec<&mut Extras> {
        vec![&mut self.extras]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::is_damage;
    use crate::format::Id;

    fn trailer(rungs: &[Rung]) -> Trailer {
        let mut blobs = vec![BlobInfo::full(Id::of(b"base"), b"base", Vec::new())];
        blobs
            .extend(rungs.iter().map(|&rung| BlobInfo::delta(Id::of(b"edit"), 9, b"ops", vec![Id::of(b"base")], rung)));
        Trailer { kind: PackKind::Data, blocks: vec![BlockInfo { offset: 0, frame_len: 9, blobs }] }
    }

    #[test]
    fn only_a_trailer_with_a_chain_has_version_2() {
        let first = trailer(&[Rung::FIRST; 2]);
        let chained = trailer(&[Rung::FIRST, Rung { depth: 3, step: 17 }]);
        let [plain, grown] = [&first, &chained].map(|trailer| trailer.encode().unwrap());
        assert_eq!((plain[0], grown[0]), (1, 2));
        assert_eq!(grown[1..], [&plain[1..], &[1, 0, 1, 1, 5, 2, 1, 1, 3, 17]].concat());
        assert_eq!([plain, grown].map(|bytes| Trailer::decode(&bytes).unwrap()), [first, chained]);
    }

    #[test]
    fn too_few_depths_are_damage() {
        let plain = trailer(&[Rung::FIRST; 2]).encode().unwrap();
        let forged = [&[2], &plain[1..], &[1, 0, 1, 1, 3, 1, 3, 17]].concat();
        assert!(Trailer::decode(&forged).is_err_and(|error| is_damage(&error)));
    }
}
