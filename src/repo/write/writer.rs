//! What the threads of one writing operation share: who stores which blob, and the open packs.

use std::collections::HashSet;

use anyhow::{Error, Result, anyhow};
use crossbeam_channel::Sender;
use parking_lot::Mutex;

use super::base_budget::BaseBudget;
use super::uploader::Uploader;
use super::{WriteOptions, Written};
use crate::error::Failure;
use crate::format::Id;
use crate::format::block::Block;
use crate::format::pack::{PackBuilder, PackKind};
use crate::index::{BlockKey, BlockPlace};
use crate::parallel;
use crate::repo::catalog::{Catalog, MAX_PENDING_BLOBS};
use crate::repo::read::Blocks;
use crate::repo::storage::Storage;
use crate::warning::Warning;

pub struct Writer<'r> {
    pub(super) catalog: &'r Catalog,
    pub(super) options: WriteOptions,
    pub(super) base_budget: BaseBudget,
    claims: Mutex<Claims>,
    /// One for each kind of pack.
    open_packs: [Mutex<Option<PackBuilder>>; 2],
    full_packs: Sender<PackBuilder>,
    uploader: &'r Uploader<'r>,
    /// Blocks of which the user has been told that they cannot serve as bases.
    unreadable_bases: Mutex<HashSet<BlockKey>>,
}

/// Blobs that some thread has taken on. By the time that the older ones are dropped, the index has them.
#[derive(Default)]
struct Claims {
    newer: HashSet<Id>,
    older: HashSet<Id>,
}

impl Writer<'_> {
    /// Runs `work` with a writer. On success, all that it added is durable and indexed.
    pub fn run<T>(
        storage: &Storage,
        blocks: &Blocks,
        catalog: &Catalog,
        options: WriteOptions,
        work: impl FnOnce(&Writer) -> Result<T>,
    ) -> Result<(T, Written)> {
        if !WriteOptions::LEVELS.contains(&options.compression.into()) {
            return Err(Failure::usage("--compression must be from -7 to 22, with 0 for none"));
        }
        let uploader = Uploader::new(storage, blocks, catalog.index());
        let (full_packs, queue) = crossbeam_channel::bounded(0);
        let writer = Writer {
            catalog,
            options,
            base_budget: BaseBudget::new(options.delta, catalog.index().view()?.last_copy_key()?),
            claims: Mutex::default(),
            open_packs: Default::default(),
            full_packs,
            uploader: &uploader,
            unreadable_bases: Mutex::default(),
        };
        let result = std::thread::scope(|scope| {
            let uploading = scope.spawn(|| uploader.run(queue));
            let worked = writer.work_and_close(work);
            // If uploading fails, the work learns only that it has stopped, so this error comes first.
            parallel::join(uploading).and(worked)
        });
        let written = uploader.finish();
        Ok((result?, written?))
    }

    /// It takes the writer, since dropping that is what ends the uploader's queue.
    fn work_and_close<T>(self, work: impl FnOnce(&Writer) -> Result<T>) -> Result<T> {
        let result = work(&self)?;
        for open in &self.open_packs {
            if let Some(pack) = open.lock().take() {
                self.send(pack)?;
            }
        }
        Ok(result)
    }

    /// Whether the caller is the first to take this blob on.
    pub(super) fn claim(&self, id: Id) -> bool {
        let Claims { newer, older } = &mut *self.claims.lock();
        if newer.len() >= 2 * MAX_PENDING_BLOBS {
            std::mem::swap(newer, older);
            newer.clear();
        }
        !older.contains(&id) && newer.insert(id)
    }

    pub(super) fn add_block(&self, kind: PackKind, block: Block) -> Result<()> {
        if kind == PackKind::Data {
            self.uploader.count_data(&block.blobs);
        }
        // The lock is kept while a full pack waits for an uploader, which is what bounds memory.
        let mut open = self.open_packs[kind as usize].lock();
        let mut pack = match open.take() {
            Some(pack) => pack,
            None => self.uploader.new_pack(kind)?,
        };
        pack.add(block)?;
        if pack.is_full() {
            return self.send(pack);
        }
        *open = Some(pack);
        Ok(())
    }

    fn send(&self, pack: PackBuilder) -> Result<()> {
        self.full_packs.send(pack).map_err(|_| anyhow!("storing a pack failed"))
    }

    pub(super) fn warn_once_of_base(&self, block: &BlockPlace, error: &Error) {
        if self.unreadable_bases.lock().insert(block.key) {
            self.catalog.monitor().on_warning(&Warning::BaseUnreadable { pack: block.pack, error });
        }
    }
}
