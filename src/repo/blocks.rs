//! Fetching and decoding blocks: from the caches, from the store, or from a pack healed in memory.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use parking_lot::Mutex;

use super::block_cache::BlockCache;
use super::disk_cache::DiskCache;
use super::files::{Files, pack_name};
use crate::format::pack::{PackInfo, PackKind, PackOpener};
use crate::format::{Damage, Id, block, damage};
use crate::index::BlockPlace;

/// The bases of neighbouring deltas lie in many blocks. A larger cache decodes those again less often.
const DATA_CACHE_BYTES: usize = 64 << 20;
const DATA_CACHE_BYTES_PER_THREAD: usize = 4 << 20;
const METADATA_CACHE_BYTES: usize = 24 << 20;

/// File data and metadata are cached apart, so that a stream of the one never pushes out the other.
struct Caches {
    memory: BlockCache,
    disk: Option<DiskCache>,
}

pub struct Blocks {
    files: Arc<Files>,
    data: Caches,
    metadata: Caches,
    /// The last pack that needed healing, and the result.
    last_healed: Mutex<Option<(Id, Option<Bytes>)>>,
    damaged: Mutex<Vec<(Id, u32)>>,
}

impl Blocks {
    pub fn new(files: Arc<Files>, disk_dir: Option<&Path>, disk_bytes: u64) -> Blocks {
        let caches = |name, memory_bytes| Caches {
            memory: BlockCache::new(memory_bytes),
            disk: disk_dir.map(|dir| DiskCache::new(dir.join(name), disk_bytes / 2)),
        };
        let data = caches("data", DATA_CACHE_BYTES + DATA_CACHE_BYTES_PER_THREAD * crate::fs::system::cores());
        let metadata = caches("metadata", METADATA_CACHE_BYTES);
        Blocks { files, data, metadata, last_healed: Mutex::default(), damaged: Mutex::default() }
    }

    fn caches(&self, kind: PackKind) -> &Caches {
        if kind == PackKind::Data { &self.data } else { &self.metadata }
    }

    pub fn is_decoded(&self, block: &BlockPlace) -> bool {
        self.caches(block.kind).memory.contains(block)
    }

    /// Whether reading it would cost no download.
    pub fn is_near(&self, block: &BlockPlace) -> bool {
        let Caches { memory, disk } = self.caches(block.kind);
        !self.files.location.is_remote()
            || memory.contains(block)
            || disk.as_ref().is_some_and(|disk| disk.contains(&block.pack, block.offset))
    }

    /// Keeps the blocks of a pack that this host just uploaded.
    pub fn keep_written(&self, pack: &PackInfo, file: &[u8]) {
        if let Some(disk) = &self.caches(pack.trailer.kind).disk {
            pack.trailer.blocks.iter().for_each(|block| disk.put(&pack.id, block.offset, &file[block.range()]));
        }
    }

    /// A block's plain bytes. `fetched` is its frame, if the caller read that along with others.
    pub fn plain(&self, block: &BlockPlace, fetched: Option<Bytes>) -> Result<Bytes> {
        let decode = || self.open(block, fetched, |body| Ok(block::decompress(body)?.into()));
        self.caches(block.kind).memory.get_or_load(block, decode)
    }

    /// Unseals a block and hands its compressed body to `decode`.
    pub fn open<T>(
        &self,
        block: &BlockPlace,
        fetched: Option<Bytes>,
        decode: impl Fn(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let (name, offset) = (pack_name(&block.pack), block.offset);
        let opener = PackOpener::new(&self.files.keys, &block.salt)?;
        let open = |mut frame: Vec<u8>| decode(opener.unseal(&mut frame, offset as usize)?);
        let disk = self.caches(block.kind).disk.as_ref().filter(|_| fetched.is_none());
        if let Some(Ok(decoded)) = disk.and_then(|disk| disk.get(&block.pack, offset)).map(open) {
            return Ok(decoded);
        }
        let frame = fetched.map_or_else(|| self.files.read_range(&name, block.range()), Ok)?;
        disk.inspect(|disk| disk.put(&block.pack, offset, &frame));
        let decoded = match open(frame.into()) {
            Err(error) if error.is::<Damage>() => {
                let frame = self.healed(&block.pack)?.and_then(|file| file.get(block.range()).map(<[u8]>::to_vec));
                frame.ok_or_else(|| damage("it is damaged beyond what parity can mend")).and_then(open)
            }
            decoded => decoded,
        };
        if decoded.as_ref().is_err_and(|error| error.is::<Damage>()) {
            self.note_damage(block);
        }
        decoded.with_context(|| format!("cannot read the block at byte {offset} of {name}"))
    }

    fn healed(&self, pack: &Id) -> Result<Option<Bytes>> {
        let mut last = self.last_healed.lock();
        if last.as_ref().is_none_or(|(id, _)| id != pack) {
            *last = None;
            *last = match self.files.read_original(&pack_name(pack), Some(pack)) {
                Err(error) if error.is::<Damage>() => Some((*pack, None)),
                file => Some((*pack, Some(file?))),
            };
        }
        Ok(last.as_ref().and_then(|(_, file)| file.clone()))
    }

    pub fn note_damage(&self, block: &BlockPlace) {
        let mut damaged = self.damaged.lock();
        if !damaged.contains(&(block.pack, block.offset)) {
            damaged.push((block.pack, block.offset));
        }
    }

    /// The blocks found damaged since the last call, by pack and offset.
    pub fn take_damaged(&self) -> Vec<(Id, u32)> {
        std::mem::take(&mut self.damaged.lock())
    }
}
