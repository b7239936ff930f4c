//! Finishing full packs, storing them and telling the index.

use anyhow::Result;
use crossbeam_channel::Receiver;
use parking_lot::Mutex;

use super::written::{Tally, Written};
use crate::format::pack::PackKind;
use crate::index::Index;
use crate::parallel;
use crate::repo::catalog::PendingPacks;
use crate::repo::read::Blocks;
use crate::repo::storage::{OpenPack, Storage};

pub struct Uploader<'r> {
    pub storage: &'r Storage,
    blocks: &'r Blocks,
    index: &'r Index,
    pending: PendingPacks,
    pub tally: Mutex<Tally>,
    /// The buffer of a data pack that is stored. A new one would cost a page fault for each 4 KiB.
    spare_buffer: Mutex<Vec<u8>>,
}

impl<'r> Uploader<'r> {
    pub fn new(storage: &'r Storage, blocks: &'r Blocks, index: &'r Index) -> Uploader<'r> {
        let pending = PendingPacks::for_saving();
        Uploader { storage, blocks, index, pending, tally: Mutex::default(), spare_buffer: Mutex::default() }
    }

    pub fn new_pack(&self, kind: PackKind) -> Result<OpenPack> {
        let buffer = match kind {
            PackKind::Data => std::mem::take(&mut *self.spare_buffer.lock()),
            PackKind::Metadata => Vec::new(),
        };
        OpenPack::new(self.storage, kind, buffer)
    }

    /// Stores packs until the queue ends.
    pub fn run(&self, queue: Receiver<OpenPack>) -> Result<()> {
        parallel::for_each(self.storage.files.parallel_uploads(), queue, |pack| self.upload(pack))
    }

    fn upload(&self, pack: OpenPack) -> Result<()> {
        let (pack, file) = pack.store(self.storage)?;
        if let Some(file) = file {
            self.blocks.keep_written(&pack, &file);
            if pack.trailer.kind == PackKind::Data {
                *self.spare_buffer.lock() = file.try_into_mut().map(Vec::from).unwrap_or_default();
            }
        }
        match pack.trailer.kind {
            PackKind::Data => self.tally.lock().data_bytes += pack.size,
            PackKind::Metadata => self.tally.lock().metadata_bytes += pack.size,
        }
        self.pending.add(self.index, pack)
    }

    /// Indexes what is stored, which is worth doing after a failure too.
    pub fn finish(self) -> Result<Written> {
        drop(self.spare_buffer);
        self.pending.finish(self.index)?;
        Ok(self.tally.into_inner().written())
    }
}
