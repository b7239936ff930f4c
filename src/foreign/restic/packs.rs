//! Reading blobs out of pack files. Each is checked against its hash before a byte of it is handed out.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use super::crypto::{Key, OVERHEAD_BYTES};
use super::encoding::{Hash, decompress};
use super::index::Place;
use super::listed::{ListedBlob, parse_pack_header};
use crate::format::{damage, ensure_intact};
use crate::repo::ForeignFiles;

/// A piece of a file has at most 8 MiB, and this is enough for a directory of two million entries.
const MAX_BLOB_BYTES: u32 = 1 << 30;
const MAX_HEADER_BYTES: usize = 16 << 20;
/// Small blobs mostly lie in the order of their files, so a remote pack is fetched in windows of this size.
const WINDOW_BYTES: usize = 1 << 20;
const WINDOWS_KEPT: usize = 16;

struct Pack {
    id: Hash,
    size: u64,
    /// Early repositories on S3 have no subdirectories.
    is_in_subdirectory: bool,
}

/// Locked while it is being fetched, so that two threads never fetch one window.
type Window = Arc<Mutex<Option<Bytes>>>;

pub struct Packs {
    packs: Vec<Pack>,
    /// By the number of the pack, and the offset.
    windows: Mutex<LruCache<(u32, usize), Window>>,
}

impl Pack {
    fn name(&self) -> String {
        let id = self.id;
        if self.is_in_subdirectory { format!("data/{id:.2}/{id}") } else { format!("data/{id}") }
    }
}

impl Packs {
    pub fn list(files: &ForeignFiles) -> Result<Packs> {
        let pack = |(name, size): (String, u64)| {
            Some(Pack { id: Hash::in_name(&name)?, size, is_in_subdirectory: name.matches('/').count() > 1 })
        };
        let packs = files.list("data")?.into_iter().filter_map(pack).collect();
        Ok(Packs { packs, windows: Mutex::new(LruCache::unbounded()) })
    }

    pub fn numbers_by_id(&self) -> HashMap<Hash, u32> {
        self.packs.iter().map(|pack| pack.id).zip(0..).collect()
    }

    pub fn total_bytes(&self) -> u64 {
        self.packs.iter().fold(0, |total, pack| total.saturating_add(pack.size))
    }

    /// A pack ends with its header, and then the length of that.
    pub fn read_header(&self, files: &ForeignFiles, key: &Key, number: u32) -> Result<Vec<ListedBlob>> {
        let pack = &self.packs[number as usize];
        let cut_short = || damage("it is cut short");
        let end = (pack.size as usize).checked_sub(4).ok_or_else(cut_short)?;
        let len =
            u32::from_le_bytes(*files.read(&pack.name(), end..end + 4)?.first_chunk().ok_or_else(cut_short)?) as usize;
        ensure_intact!(len <= end.min(MAX_HEADER_BYTES), "its header has an impossible length");
        parse_pack_header(&key.open(&files.read(&pack.name(), end - len..end)?)?)
    }

    pub fn read_blob(&self, files: &ForeignFiles, key: &Key, id: &Hash, place: &Place) -> Result<Vec<u8>> {
        let read = || {
            ensure_intact!(
                place.sealed_len.max(place.uncompressed_len) <= MAX_BLOB_BYTES,
                "it is over the limit of 1 GiB"
            );
            let start = place.offset as usize;
            let mut blob = key.open(&self.fetch(files, place.pack, start..start + place.sealed_len as usize)?)?;
            if place.uncompressed_len > 0 {
                blob = decompress(&blob, place.uncompressed_len as usize)?;
            }
            ensure_intact!(Hash::of(&blob) == *id, "it has the wrong hash");
            Ok(blob)
        };
        read().with_context(|| format!("cannot read blob {id:.8} in {}", self.packs[place.pack as usize].name()))
    }

    fn fetch(&self, files: &ForeignFiles, pack: u32, range: Range<usize>) -> Result<Bytes> {
        let name = self.packs[pack as usize].name();
        let start = range.start / WINDOW_BYTES * WINDOW_BYTES;
        if !files.location().is_remote() || range.end > start + WINDOW_BYTES {
            return files.read(&name, range);
        }
        let window = self.window(pack, start);
        let mut window = window.lock();
        let bytes = match &*window {
            Some(bytes) => bytes,
            None => window.insert(files.read(&name, start..start + WINDOW_BYTES)?),
        };
        ensure_intact!(range.end - start <= bytes.len(), "the pack is cut short");
        Ok(bytes.slice(range.start - start..range.end - start))
    }

    fn window(&self, pack: u32, start: usize) -> Window {
        let mut windows = self.windows.lock();
        let window = windows.get_or_insert((pack, start), Window::default).clone();
        if windows.len() > WINDOWS_KEPT {
            windows.pop_lru();
        }
        window
    }
}

pub fn plain_len(place: &Place) -> u64 {
    match place.uncompressed_len {
        0 => u64::from(place.sealed_len).saturating_sub(OVERHEAD_BYTES as u64),
        len => len.into(),
    }
}
