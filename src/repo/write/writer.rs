//! What the threads of one writing operation share: who stores which blob, and the open packs.

use std::collections::HashSet;

use anyhow::{Error, Result, anyhow};
use crossbeam_channel::Sender;
use parking_lot::Mutex;

use super::base_budget::BaseBudget;
use super::uploader::Uploader;
use super::{Lane, WriteOptions, Written};
use crate::error::Failure;
use crate::format::Id;
use crate::format::block::Block;
use crate::format::config::Format;
use crate::format::pack::PackKind;
use crate::index::{BlockKey, BlockPlace, CopyKey};
use crate::parallel;
use crate::repo::catalog::{Catalog, MAX_PENDING_BLOBS};
use crate::repo::read::Blocks;
use crate::repo::storage::{OpenPack, Storage};
use crate::warning::Warning;

pub struct Writer<'r> {
    pub(super) catalog: &'r Catalog,
    pub(super) format: Format,
    pub(super) options: WriteOptions,
    /// Copies with later keys are from this very run.
    pub(super) last_old_copy: CopyKey,
    pub(super) base_budget: BaseBudget,
    claims: Mutex<Claims>,
    /// For each lane: none, one, or one and its twin.
    open_packs: [Mutex<Vec<OpenPack>>; Lane::ALL.len()],
    full_packs: Sender<OpenPack>,
    pub(super) uploader: &'r Uploader<'r>,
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
        let last_old_copy = catalog.index().view()?.last_copy_key()?;
        let writer = Writer {
            catalog,
            format: storage.format(),
            options,
            last_old_copy,
            base_budget: BaseBudget::new(options.delta, last_old_copy),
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
            self.send(&mut open.lock())?;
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

    pub(super) fn add_block(&self, lane: Lane, block: Block) -> Result<()> {
        let kind = lane.kind();
        self.uploader.tally.lock().add_block(lane, &block);
        // The lock is kept while a full pack waits for an uploader, which is what bounds memory.
        let mut open = self.open_packs[lane.of_packs() as usize].lock();
        let has_twin = kind == PackKind::Metadata && self.options.twins_metadata;
        while open.len() < 1 + usize::from(has_twin) {
            open.push(self.uploader.new_pack(kind)?);
        }
        if has_twin {
            open[1].add(self.uploader.storage, Block { body: block.body, blobs: block.blobs.clone() })?;
        }
        open[0].add(self.uploader.storage, block)?;
        if open[0].is_full() { self.send(&mut open) } else { Ok(()) }
    }

    fn send(&self, packs: &mut Vec<OpenPack>) -> Result<()> {
        for pack in packs.drain(..) {
            self.full_packs.send(pack).map_err(|_| anyhow!("storing a pack failed"))?;
        }
        Ok(())
    }

    pub(super) fn warn_once_of_base(&self, block: &BlockPlace, error: &Error) {
        if self.unreadable_bases.lock().insert(block.key) {
            self.catalog.monitor().on_warning(&Warning::BaseUnreadable { pack: block.pack, error });
        }
    }
}
