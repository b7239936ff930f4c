//! Counting what an operation adds to the repository.

use serde::Serialize;

use super::Lane;
use crate::format::block::Block;
use crate::format::unpacked::Unpacked;
use crate::units::ratio;

/// What an operation added to the repository.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// File data that dedup did not find. Of an unpacked file, that is the same share as of its text.
    pub new_bytes: u64,
    /// The same after deltas.
    pub after_delta_bytes: u64,
    /// The same after compression, as whole packs with their parity.
    pub data_bytes: u64,
    /// Directory listings, chunk lists and the snapshot's own file.
    pub metadata_bytes: u64,
    /// The compressed data, in files that were not stored yet, that was unpacked.
    pub unpacked_bytes: u64,
    /// About how much of `data_bytes` that became.
    pub unpacked_stored_bytes: u64,
}

impl Written {
    pub(crate) fn added_bytes(&self) -> u64 {
        self.data_bytes + self.metadata_bytes
    }

    pub(crate) fn include(&mut self, more: &Written) {
        self.new_bytes += more.new_bytes;
        self.after_delta_bytes += more.after_delta_bytes;
        self.data_bytes += more.data_bytes;
        self.metadata_bytes += more.metadata_bytes;
        self.unpacked_bytes += more.unpacked_bytes;
        self.unpacked_stored_bytes += more.unpacked_stored_bytes;
    }
}

/// Those of one unpacked file, or of several. They turn figures about text into figures about files.
#[derive(Clone, Copy, Default)]
pub struct UnpackedSizes {
    file_bytes: u64,
    pub stream_bytes: u64,
    /// Text and recipes.
    opened_bytes: u64,
}

impl UnpackedSizes {
    /// Leaves out the first `raw_bytes`, which hold no stream.
    pub fn of(record: &Unpacked, raw_bytes: u64) -> UnpackedSizes {
        UnpackedSizes {
            file_bytes: record.len().saturating_sub(raw_bytes),
            stream_bytes: record.stream_bytes,
            opened_bytes: record.opened_len().saturating_sub(raw_bytes),
        }
    }

    /// How much of the files this much of their text stands for.
    pub fn as_file_bytes(&self, text_bytes: u64) -> u64 {
        (text_bytes as f64 * ratio(self.file_bytes, self.opened_bytes)) as u64
    }

    /// The share of what the text takes that falls to the streams, and not to what lay between them.
    pub fn share_of_streams(&self, stored_bytes: u64) -> u64 {
        let gap_bytes = self.file_bytes.saturating_sub(self.stream_bytes);
        (stored_bytes as f64 * ratio(self.opened_bytes.saturating_sub(gap_bytes), self.opened_bytes)) as u64
    }
}

#[derive(Default)]
pub struct Tally {
    pub data_bytes: u64,
    pub metadata_bytes: u64,
    raw: BlockSizes,
    unpacked: BlockSizes,
    unpacked_files: UnpackedSizes,
    /// In those of them that were not stored yet.
    new_stream_bytes: u64,
}

#[derive(Default)]
struct BlockSizes {
    blob_bytes: u64,
    payload_bytes: u64,
    compressed_bytes: u64,
}

impl Tally {
    pub fn add_block(&mut self, lane: Lane, block: &Block) {
        let sizes = match lane {
            Lane::Data | Lane::History => &mut self.raw,
            Lane::Unpacked => &mut self.unpacked,
            Lane::Metadata => return,
        };
        sizes.compressed_bytes += block.body.len() as u64;
        for blob in &block.blobs {
            sizes.blob_bytes += u64::from(blob.len);
            sizes.payload_bytes += u64::from(blob.payload_len);
        }
    }

    pub fn add_unpacked(&mut self, sizes: UnpackedSizes, is_new: bool) {
        self.unpacked_files.file_bytes += sizes.file_bytes;
        self.unpacked_files.opened_bytes += sizes.opened_bytes;
        self.unpacked_files.stream_bytes += sizes.stream_bytes;
        self.new_stream_bytes += if is_new { sizes.stream_bytes } else { 0 };
    }

    pub fn written(&self) -> Written {
        let Tally { raw, unpacked, unpacked_files: files, .. } = self;
        let share_of_packs = ratio(unpacked.compressed_bytes, unpacked.compressed_bytes + raw.compressed_bytes);
        Written {
            new_bytes: raw.blob_bytes + files.as_file_bytes(unpacked.blob_bytes),
            after_delta_bytes: raw.payload_bytes + files.as_file_bytes(unpacked.payload_bytes),
            data_bytes: self.data_bytes,
            metadata_bytes: self.metadata_bytes,
            unpacked_bytes: self.new_stream_bytes,
            unpacked_stored_bytes: files.share_of_streams((self.data_bytes as f64 * share_of_packs) as u64),
        }
    }
}
