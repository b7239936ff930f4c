//! Finishing full packs, storing them and telling the index.

use anyhow::Result;
use bytes::Bytes;
use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use serde::Serialize;

use crate::format::block::BlobInfo;
use crate::format::pack::{PackBuilder, PackKind};
use crate::index::Index;
use crate::parallel;
use crate::repo::catalog::PendingPacks;
use crate::repo::read::Blocks;
use crate::repo::storage::Storage;

/// What an operation added to the repository.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// File data that dedup did not find.
    pub new_bytes: u64,
    /// The same after deltas.
    pub after_delta_bytes: u64,
    /// The same after compression, as whole packs with their parity.
    pub data_bytes: u64,
    /// Directory listings, chunk lists and the snapshot's own file.
    pub metadata_bytes: u64,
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
    }
}

pub struct Uploader<'r> {
    storage: &'r Storage,
    blocks: &'r Blocks,
    index: &'r Index,
    pending: PendingPacks,
    written: Mutex<Written>,
    /// The buffer of a data pack that is stored. A new one would cost a page fault for each 4 KiB.
    spare_buffer: Mutex<Vec<u8>>,
}

impl<'r> Uploader<'r> {
    pub fn new(storage: &'r Storage, blocks: &'r Blocks, index: &'r Index) -> Uploader<'r> {
        let pending = PendingPacks::for_saving();
        Uploader { storage, blocks, index, pending, written: Mutex::default(), spare_buffer: Mutex::default() }
    }

    pub fn new_pack(&self, kind: PackKind) -> Result<PackBuilder> {
        let buffer = match kind {
            PackKind::Data => std::mem::take(&mut *self.spare_buffer.lock()),
            PackKind::Metadata => Vec::new(),
        };
        PackBuilder::new(&self.storage.keys, kind, buffer)
    }

    pub fn count_data(&self, blobs: &[BlobInfo]) {
        let mut written = self.written.lock();
        for blob in blobs {
            written.new_bytes += u64::from(blob.len);
            written.after_delta_bytes += u64::from(blob.payload_len);
        }
    }

    /// Stores packs until the queue ends.
    pub fn run(&self, queue: Receiver<PackBuilder>) -> Result<()> {
        parallel::for_each(self.storage.files.parallel_uploads(), queue, |pack| self.upload(pack))
    }

    fn upload(&self, builder: PackBuilder) -> Result<()> {
        let (pack, file) = builder.finish(self.storage.settings.parity_percent)?;
        let file = Bytes::from(file);
        self.storage.add_pack(&pack.id, file.clone())?;
        self.blocks.keep_written(&pack, &file);
        match pack.trailer.kind {
            PackKind::Data => {
                self.written.lock().data_bytes += pack.size;
                *self.spare_buffer.lock() = file.try_into_mut().map(Vec::from).unwrap_or_default();
            }
            PackKind::Metadata => self.written.lock().metadata_bytes += pack.size,
        }
        self.pending.add(self.index, pack)
    }

    /// Indexes what is stored, which is worth doing after a failure too.
    pub fn finish(self) -> Result<Written> {
        drop(self.spare_buffer);
        self.pending.finish(self.index)?;
        Ok(self.written.into_inner())
    }
}
