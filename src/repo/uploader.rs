//! Finishing full packs, storing them and telling the index.

use anyhow::Result;
use bytes::Bytes;
use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use serde::Serialize;

use super::files::pack_name;
use super::pending::PendingPacks;
use super::{Repository, parallel};
use crate::format::pack::{PackBuilder, PackKind};
use crate::store::Store;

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
    repo: &'r Repository,
    pending: PendingPacks,
    pub written: Mutex<Written>,
    /// The buffer of a data pack that is stored. A new one would cost a page fault for each 4 KiB.
    spare_buffer: Mutex<Vec<u8>>,
}

impl Uploader<'_> {
    pub fn new(repo: &Repository) -> Uploader<'_> {
        Uploader {
            repo,
            pending: PendingPacks::for_saving(),
            written: Mutex::default(),
            spare_buffer: Mutex::default(),
        }
    }

    pub fn new_pack(&self, kind: PackKind) -> Result<PackBuilder> {
        let buffer = if kind == PackKind::Data { std::mem::take(&mut *self.spare_buffer.lock()) } else { Vec::new() };
        PackBuilder::new(&self.repo.files.keys, kind, buffer)
    }

    pub fn run(&self, queue: Receiver<PackBuilder>) -> Result<()> {
        // Each holds a pack in memory. A second hides a remote's latency, unless the line is limited anyway.
        let threads = if self.repo.is_remote() && self.repo.files.store.upload_limit().is_none() { 2 } else { 1 };
        parallel::for_each(threads, queue, || Ok(()), |(), pack| self.upload(pack)).map(drop)
    }

    fn upload(&self, builder: PackBuilder) -> Result<()> {
        let (pack, file) = builder.finish(self.repo.settings.parity_percent)?;
        let file = Bytes::from(file);
        self.repo.files.store.write(&pack_name(&pack.id), file.clone())?;
        self.repo.blocks.keep_written(&pack, &file);
        match pack.trailer.kind {
            PackKind::Data => {
                self.written.lock().data_bytes += pack.size;
                *self.spare_buffer.lock() = file.try_into_mut().map(Vec::from).unwrap_or_default();
            }
            PackKind::Metadata => self.written.lock().metadata_bytes += pack.size,
        }
        self.pending.add(&self.repo.index, pack)
    }

    /// Indexes what is stored, which is worth doing after a failure too.
    pub fn finish(self) -> Result<Written> {
        drop(self.spare_buffer);
        self.pending.finish(&self.repo.index).map(|()| self.written.into_inner())
    }
}
