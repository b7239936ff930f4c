//! What the threads of one writing operation share: who stores which blob, and the open packs.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, anyhow};
use crossbeam_channel::Sender;
use parking_lot::Mutex;

use super::pending::MAX_PENDING_BLOBS;
use super::uploader::Uploader;
use super::{Failure, Repository, Written, parallel};
use crate::format::Id;
use crate::format::block::Block;
use crate::format::pack::{PackBuilder, PackKind};
use crate::index::BlobCopy;

/// Fetching and decoding a byte is taken to cost this many times less than storing and keeping one.
const READING_DISCOUNT: u64 = 8;

/// When to store a changed chunk as its difference from a stored one.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DeltaMode {
    /// Unless fetching the base from a remote would cost more than it saves
    #[default]
    Auto,
    /// Whatever must be fetched
    Always,
    /// Never
    Off,
}

/// How new data is stored.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WriteOptions {
    /// A zstd level, or 0 for none.
    pub compression: i32,
    pub delta: DeltaMode,
}

impl WriteOptions {
    pub(crate) const LEVELS: std::ops::RangeInclusive<i64> = -7..=22;
}

impl Default for WriteOptions {
    fn default() -> WriteOptions {
        WriteOptions { compression: 3, delta: DeltaMode::Auto }
    }
}

pub struct Writer<'r> {
    pub repo: &'r Repository,
    pub(super) options: WriteOptions,
    /// Blobs that some thread has taken on, newer and older. By the time that the older ones are
    /// dropped, the index has them.
    claimed: Mutex<[HashSet<Id>; 2]>,
    open_packs: [Mutex<Option<PackBuilder>>; 2],
    uploads: Sender<PackBuilder>,
    uploader: &'r Uploader<'r>,
    /// For each dear block, the bytes that it could have saved so far.
    missed_savings: Mutex<HashMap<i64, u64>>,
    /// Blocks of which the user has been told that they cannot serve as bases.
    pub(super) bad_bases: Mutex<HashSet<i64>>,
    /// Copies with later keys are from this very run.
    last_old_copy: i64,
}

impl Repository {
    /// Runs `work` with a writer. On success, all that it added is durable and indexed.
    pub(crate) fn write<T>(
        &self,
        options: WriteOptions,
        work: impl FnOnce(&Writer) -> Result<T>,
    ) -> Result<(T, Written)> {
        if !WriteOptions::LEVELS.contains(&options.compression.into()) {
            return Err(Failure::usage("--compression must be from -7 to 22, with 0 for none"));
        }
        let (uploader, (uploads, queue)) = (Uploader::new(self), crossbeam_channel::bounded(0));
        let writer = Writer {
            repo: self,
            options,
            claimed: Mutex::default(),
            open_packs: Default::default(),
            uploads,
            uploader: &uploader,
            missed_savings: Mutex::default(),
            bad_bases: Mutex::default(),
            last_old_copy: self.index.view()?.last_copy_key()?,
        };
        let result = std::thread::scope(|scope| {
            let uploading = scope.spawn(|| uploader.run(queue));
            let result = work(&writer).and_then(|result| writer.send_open_packs().map(|()| result));
            drop(writer);
            parallel::join(uploading).and(result)
        });
        let written = uploader.finish();
        Ok((result?, written?))
    }
}

impl Writer<'_> {
    /// Whether the caller is the first to take this blob on.
    pub(super) fn claim(&self, id: Id) -> bool {
        let [newer, older] = &mut *self.claimed.lock();
        if newer.len() >= 2 * MAX_PENDING_BLOBS {
            std::mem::swap(newer, older);
            newer.clear();
        }
        !older.contains(&id) && newer.insert(id)
    }

    pub fn add_block(&self, kind: PackKind, block: Block) -> Result<()> {
        if kind == PackKind::Data {
            let mut written = self.uploader.written.lock();
            written.new_bytes += block.blobs.iter().map(|blob| u64::from(blob.len)).sum::<u64>();
            written.after_delta_bytes += block.blobs.iter().map(|blob| u64::from(blob.payload_len)).sum::<u64>();
        }
        // The lock is kept while a full pack waits for an uploader, which is what bounds memory.
        let mut open = self.open_packs[kind as usize].lock();
        let mut pack = open.take().map_or_else(|| self.uploader.new_pack(kind), Ok)?;
        pack.add(block)?;
        if pack.is_full() {
            return self.send(pack);
        }
        *open = Some(pack);
        Ok(())
    }

    fn send(&self, pack: PackBuilder) -> Result<()> {
        self.uploads.send(pack).map_err(|_| anyhow!("storing a pack failed"))
    }

    fn send_open_packs(&self) -> Result<()> {
        self.open_packs.iter().filter_map(|open| open.lock().take()).try_for_each(|pack| self.send(pack))
    }

    /// Whether to read a block for a base in it, given that a blob of `len` bytes could use that.
    /// A dear block is read once the bytes that it could have saved so far would have paid for it.
    pub(super) fn may_read(&self, base: &BlobCopy, len: usize, is_likely: bool) -> bool {
        let (block, blocks, is_old) = (&base.block, &self.repo.blocks, base.key <= self.last_old_copy);
        let is_cheap = is_old && is_likely && (block.kind == PackKind::Metadata || blocks.is_near(block));
        if is_cheap || blocks.is_decoded(block) || self.options.delta == DeltaMode::Always {
            return true;
        }
        // Within one run, slight resemblance is mostly boilerplate, which compresses away anyhow.
        if !is_old && !is_likely {
            return false;
        }
        let mut missed = self.missed_savings.lock();
        let savings = missed.entry(block.key).or_default();
        *savings += (len as f64 * block.compression()) as u64;
        *savings * READING_DISCOUNT >= block.frame_len.into()
    }
}
