//! Fetching and decoding blocks: from the caches, from the store, or from a pack healed in memory.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use super::block_cache::BlockCache;
use super::buffers::Buffers;
use super::disk_cache::DiskCache;
use super::healing::Healer;
use super::listing_cache::ListingCache;
use super::rebuilt_cache::RebuiltCache;
use super::runs;
use super::small_packs::SmallPacks;
use super::spill::Spill;
use crate::error::{NameObject, is_damage, is_missing};
use crate::format::Id;
use crate::format::pack::{PackInfo, PackKind, PackOpener};
use crate::index::{BlockKey, BlockPlace};
use crate::parallel;
use crate::parallel::cores;
use crate::repo::storage::Storage;
use crate::repo::storage::names::pack_name;

/// The bases of neighbouring deltas lie in many blocks. A larger cache reads those again less often, which matters more
/// where that is a download, or where files are read in order.
const SMALL_DATA_CACHE_BYTES: usize = 32 << 20;
const LARGE_DATA_CACHE_BYTES: usize = 64 << 20;
const DATA_CACHE_BYTES_PER_THREAD: usize = 2 << 20;
/// Neighbouring threads work on the same blocks, so further ones need no more.
const MOST_THREADS_WITH_CACHE: usize = 16;
const METADATA_CACHE_BYTES: usize = 24 << 20;
/// The most requests that one read has open.
const MAX_REQUESTS_AT_ONCE: usize = 8;

/// The index lists a pack that the store does not have. A prune may have moved its blobs, which a sync would show.
#[derive(Debug, thiserror::Error)]
#[error("a pack is missing")]
pub struct PackGone(pub Id);

/// Where to keep a remote repository's blocks on local disk, and how many bytes of them.
pub struct DiskCacheOptions {
    pub dir: PathBuf,
    pub limit_bytes: u64,
}

/// File data and metadata are cached apart, so that a stream of the one never pushes out the other.
struct Caches {
    memory: BlockCache,
    disk: Option<DiskCache>,
}

impl Caches {
    fn new(name: &str, memory_bytes: usize, patience: u8, disk: Option<&DiskCacheOptions>) -> Caches {
        let disk = disk.map(|disk| DiskCache::new(disk.dir.join(name), disk.limit_bytes / 2));
        Caches { memory: BlockCache::new(memory_bytes, patience), disk }
    }
}

fn with_room_for_threads(shared_bytes: usize) -> usize {
    shared_bytes + DATA_CACHE_BYTES_PER_THREAD * cores().min(MOST_THREADS_WITH_CACHE)
}

pub struct Blocks {
    storage: Arc<Storage>,
    data: Caches,
    metadata: Caches,
    buffers: Buffers,
    spill: Spill,
    small_packs: SmallPacks,
    /// Frames that a caller has in memory anyway.
    lent_frames: Mutex<HashMap<BlockKey, Bytes>>,
    /// The packs of which a block has been opened, since they were last taken.
    packs_read: Mutex<HashSet<Id>>,
    pub healer: Healer,
    pub rebuilt: RebuiltCache,
    /// Only those who need it set it.
    pub listings: OnceLock<ListingCache>,
}

impl Blocks {
    /// `spill_dir` is for a temporary file.
    pub fn new(storage: Arc<Storage>, disk: Option<DiskCacheOptions>, spill_dir: PathBuf) -> Blocks {
        let is_remote = storage.files.location.is_remote();
        // Spilling a block costs about as much as decoding a local one again.
        let patience = if is_remote { 1 } else { 2 };
        let data_bytes = with_room_for_threads(if is_remote { LARGE_DATA_CACHE_BYTES } else { SMALL_DATA_CACHE_BYTES });
        Blocks {
            data: Caches::new("data", data_bytes, patience, disk.as_ref()),
            metadata: Caches::new("metadata", METADATA_CACHE_BYTES, patience, disk.as_ref()),
            buffers: Buffers::default(),
            spill: Spill::new(spill_dir),
            small_packs: SmallPacks::new(),
            lent_frames: Mutex::default(),
            packs_read: Mutex::default(),
            healer: Healer::new(storage.files.clone()),
            rebuilt: RebuiltCache::new(),
            listings: OnceLock::new(),
            storage,
        }
    }

    /// For a reader that cannot choose its order, and so comes back to a block much later.
    pub fn use_large_cache(&self) {
        self.data.memory.set_limit(with_room_for_threads(LARGE_DATA_CACHE_BYTES));
    }

    fn caches(&self, kind: PackKind) -> &Caches {
        match kind {
            PackKind::Data => &self.data,
            PackKind::Metadata => &self.metadata,
        }
    }

    pub fn is_decoded(&self, block: &BlockPlace) -> bool {
        self.caches(block.kind).memory.contains(block) || self.spill.contains(block.key)
    }

    /// Whether reading it would cost no download.
    pub fn is_near(&self, block: &BlockPlace) -> bool {
        let disk = &self.caches(block.kind).disk;
        !self.storage.files.location.is_remote()
            || self.is_decoded(block)
            || self.is_lent(block.key)
            || self.small_packs.frame(block).is_some()
            || disk.as_ref().is_some_and(|disk| disk.contains(&block.pack, block.offset))
    }

    /// Keeps the blocks of a pack that this host just uploaded.
    pub fn keep_written(&self, pack: &PackInfo, file: &[u8]) {
        let Some(disk) = &self.caches(pack.trailer.kind).disk else { return };
        for block in &pack.trailer.blocks {
            disk.put(&pack.id, block.offset, &file[block.range()]);
        }
    }

    /// Keeps, for a while, a pack that had to be fetched whole.
    pub fn keep_fetched(&self, pack: Id, file: Bytes) {
        if self.storage.files.location.is_remote() {
            self.small_packs.put(pack, file);
        }
    }

    /// Groups items, in the order of their blocks, into runs that are worth one request each.
    pub fn runs<T>(&self, items: Vec<T>, block_of: impl Fn(&T) -> &BlockPlace) -> Vec<Vec<T>> {
        if self.storage.files.location.is_remote() {
            runs::of_neighbours(items, block_of)
        } else {
            items.into_iter().map(|item| vec![item]).collect()
        }
    }

    /// The frames of a run of blocks, from one request. Where that fails or is not needed, the frame is
    /// `None`, and reading that block alone will tell more.
    pub fn fetch_run(&self, run: &[&BlockPlace]) -> Vec<Option<Bytes>> {
        let mut far = run.iter().filter(|block| !self.is_near(block));
        let Some(first) = far.next() else { return vec![None; run.len()] };
        let last = far.next_back().unwrap_or(first);
        let start = first.range().start;
        let fetched = self.storage.files.read_range(&pack_name(&first.pack), start..last.range().end);
        let Ok(bytes) = fetched else { return vec![None; run.len()] };
        let frame_of = |block: &&BlockPlace| {
            let from = block.range().start.checked_sub(start)?;
            bytes.get(from..from + block.range().len()).map(|frame| bytes.slice_ref(frame))
        };
        run.iter().map(frame_of).collect()
    }

    /// A block's plain bytes, which stay in the cache. `fetched` is its frame, if the caller has that already.
    pub fn plain(&self, block: &BlockPlace, fetched: Option<Bytes>) -> Result<Bytes> {
        let decode = || self.open(block, fetched, |body| self.buffers.decompress(body, block.payload_bytes));
        let set_aside = |key, plain: &[u8]| {
            if !self.is_lent(key) {
                self.spill.put(key, plain);
            }
        };
        self.caches(block.kind).memory.get_or_load(block, decode, set_aside)
    }

    /// For a reader that plans: each read that it announces keeps its block from being decoded twice.
    pub fn expect_read(&self, block: &BlockPlace) {
        self.caches(block.kind).memory.expect_read(block);
    }

    pub fn note_read(&self, block: &BlockPlace) {
        self.caches(block.kind).memory.note_read(block);
    }

    /// A range of a block's plain bytes, if the block has left memory for the temporary file.
    pub fn spilled(&self, block: &BlockPlace, range: Range<usize>) -> Option<Bytes> {
        self.spill.get(block.key, range)
    }

    /// Fetches from a remote, side by side, blocks that are all about to be read. Whatever fails here fails again,
    /// and is reported, when it is really read.
    pub fn decode_at_once<'b>(&self, blocks: impl Iterator<Item = &'b BlockPlace>) {
        let mut far: Vec<&BlockPlace> = blocks.filter(|block| !self.is_near(block)).collect();
        far.sort_unstable_by_key(|block| block.key);
        far.dedup_by_key(|block| block.key);
        if far.len() > 1 {
            let _ = parallel::for_each(MAX_REQUESTS_AT_ONCE, far, |block| self.plain(block, None).map(drop));
        }
    }

    /// Fetches a run of blocks in one request, and decodes them all. Failures are left to the real reads, too.
    pub fn decode_run(&self, run: &[&BlockPlace]) {
        for (block, frame) in run.iter().zip(self.fetch_run(run)) {
            if frame.is_some() && !self.is_decoded(block) {
                let _ = self.plain(block, frame);
            }
        }
    }

    /// Until it is taken back, this frame stands in for the stored one.
    pub fn lend_frame(&self, block: BlockKey, frame: Bytes) {
        self.lent_frames.lock().insert(block, frame);
    }

    pub fn take_frame_back(&self, block: BlockKey) {
        self.lent_frames.lock().remove(&block);
    }

    fn is_lent(&self, block: BlockKey) -> bool {
        self.lent_frames.lock().contains_key(&block)
    }

    pub fn take_packs_read(&self) -> HashSet<Id> {
        std::mem::take(&mut self.packs_read.lock())
    }

    /// A block as it was compressed, for moving it unchanged.
    pub fn compressed(&self, block: &BlockPlace, fetched: Option<Bytes>) -> Result<Vec<u8>> {
        self.open(block, fetched, |body| Ok(body.to_vec()))
    }

    /// Unseals a block and hands its compressed body to `decode`.
    fn open<T>(&self, block: &BlockPlace, fetched: Option<Bytes>, decode: impl Fn(&[u8]) -> Result<T>) -> Result<T> {
        self.packs_read.lock().insert(block.pack);
        let opener = PackOpener::new(&self.storage.keys, &block.salt)?;
        let open_frame = |mut frame: Vec<u8>| decode(opener.unseal(&mut frame, block.offset as usize)?);
        let name = pack_name(&block.pack);
        let error = match self.open_first_intact_frame(block, fetched, open_frame).naming(&name) {
            Ok(decoded) => return Ok(decoded),
            Err(error) => error,
        };
        if is_missing(&error) {
            return Err(error.context(PackGone(block.pack)));
        }
        if is_damage(&error) {
            self.healer.note_beyond_healing(block);
        }
        Err(error.context(format!("cannot read the block at byte {} of {name}", block.offset)))
    }

    /// Tries the disk cache, then the store, and then the healed pack.
    fn open_first_intact_frame<T>(
        &self,
        block: &BlockPlace,
        fetched: Option<Bytes>,
        open_frame: impl Fn(Vec<u8>) -> Result<T>,
    ) -> Result<T> {
        let fetched = fetched.or_else(|| self.lent_frames.lock().get(&block.key).cloned());
        if fetched.is_none()
            && let Some(cached) = self.frame_on_disk(block)
            && let Ok(decoded) = open_frame(cached)
        {
            return Ok(decoded);
        }
        let frame = match fetched {
            Some(frame) => frame,
            None => self.fetch(block)?,
        };
        match open_frame(frame.into()) {
            Err(error) if is_damage(&error) => open_frame(self.healer.original_frame(block)?),
            decoded => decoded,
        }
    }

    fn frame_on_disk(&self, block: &BlockPlace) -> Option<Vec<u8>> {
        self.caches(block.kind).disk.as_ref()?.get(&block.pack, block.offset)
    }

    fn fetch(&self, block: &BlockPlace) -> Result<Bytes> {
        let frame = match self.small_packs.frame(block) {
            Some(frame) => frame,
            None => self.storage.files.read_range(&pack_name(&block.pack), block.range())?,
        };
        if let Some(disk) = &self.caches(block.kind).disk {
            disk.put(&block.pack, block.offset, &frame);
        }
        Ok(frame)
    }
}
