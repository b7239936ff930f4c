//! Decoded blocks that are wanted again and again and do not fit in memory. They wait in a temporary file, from which
//! one copy can be read without the rest of its block.
//!
//! The file has no name, and is sealed under a key that only this process has. When it is full, new blocks are
//! written over the oldest. It is all best effort: a page that fails its seal is a miss, and the block is decoded anew.

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::format::random_bytes;
use crate::format::seal::{Keys, MasterKey, Salt};
use crate::fs::system;
use crate::index::BlockKey;

const PAGE_BYTES: usize = 4096;
const MAX_FILE_BYTES: u64 = 4 << 30;
/// The file takes at most one in this many of the bytes that are free on its disk.
const FREE_SPACE_DIVISOR: u64 = 8;

pub struct Spill {
    dir: PathBuf,
    /// Made when the first block comes. `None` if that failed.
    ring: OnceLock<Option<Ring>>,
}

struct Ring {
    file: File,
    limit_bytes: u64,
    keys: Keys,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    blocks: HashMap<BlockKey, Spilled>,
    next_offset: u64,
}

#[derive(Clone, Copy)]
struct Spilled {
    offset: u64,
    sealed_len: usize,
    salt: Salt,
}

impl Spill {
    pub fn new(dir: PathBuf) -> Spill {
        Spill { dir, ring: OnceLock::new() }
    }

    pub fn put(&self, block: BlockKey, plain: &[u8]) {
        if let Some(ring) = self.ring.get_or_init(|| self.new_ring().ok()) {
            let _ = ring.put(block, plain);
        }
    }

    fn new_ring(&self) -> Result<Ring> {
        Ring::new(
            tempfile::tempfile_in(&self.dir)?,
            MAX_FILE_BYTES.min(system::free_bytes(&self.dir)? / FREE_SPACE_DIVISOR),
        )
    }

    pub fn contains(&self, block: BlockKey) -> bool {
        matches!(self.ring.get(), Some(Some(ring)) if ring.contents.lock().blocks.contains_key(&block))
    }

    /// A range of the block's plain bytes.
    pub fn get(&self, block: BlockKey, range: Range<usize>) -> Option<Bytes> {
        self.ring.get()?.as_ref()?.get(block, range)
    }
}

impl Ring {
    fn new(file: File, limit_bytes: u64) -> Result<Ring> {
        Ok(Ring { file, limit_bytes, keys: Keys::new(Some(MasterKey::generate()?)), contents: Mutex::default() })
    }

    fn put(&self, block: BlockKey, plain: &[u8]) -> Result<()> {
        let salt = random_bytes()?;
        let sealer = self.keys.sealer("spill", &salt)?;
        let mut sealed = Vec::with_capacity(plain.len().div_ceil(PAGE_BYTES) * (PAGE_BYTES + sealer.tag_bytes()));
        for page in plain.chunks(PAGE_BYTES) {
            let start = sealed.len();
            sealed.extend_from_slice(page);
            sealer.seal(&mut sealed, start, &[])?;
        }
        ensure!(sealed.len() as u64 <= self.limit_bytes, "there is no room for a block");
        let offset = self.make_room(sealed.len() as u64);
        self.file.write_all_at(&sealed, offset)?;
        self.contents.lock().blocks.insert(block, Spilled { offset, sealed_len: sealed.len(), salt });
        Ok(())
    }

    fn make_room(&self, len: u64) -> u64 {
        let mut contents = self.contents.lock();
        let start = if contents.next_offset + len > self.limit_bytes { 0 } else { contents.next_offset };
        contents.next_offset = start + len;
        contents.blocks.retain(|_, block| !(start..start + len).contains(&block.offset));
        start
    }

    fn get(&self, block: BlockKey, range: Range<usize>) -> Option<Bytes> {
        let spilled = *self.contents.lock().blocks.get(&block)?;
        let bytes = self.read(spilled, range);
        if bytes.is_err() {
            self.contents.lock().blocks.remove(&block);
        }
        bytes.ok()
    }

    fn read(&self, block: Spilled, range: Range<usize>) -> Result<Bytes> {
        let sealer = self.keys.sealer("spill", &block.salt)?;
        let sealed_page_bytes = PAGE_BYTES + sealer.tag_bytes();
        let first_page = range.start / PAGE_BYTES;
        let start = first_page * sealed_page_bytes;
        let end = block.sealed_len.min(range.end.div_ceil(PAGE_BYTES) * sealed_page_bytes);
        let mut sealed = vec![0; end.saturating_sub(start)];
        self.file.read_exact_at(&mut sealed, block.offset + start as u64)?;

        let mut plain = Vec::with_capacity(sealed.len());
        for (number, page) in sealed.chunks_mut(sealed_page_bytes).enumerate() {
            plain.extend_from_slice(sealer.unseal(page, start + number * sealed_page_bytes, &[])?);
        }
        let plain = Bytes::from(plain);
        let skipped = first_page * PAGE_BYTES;
        let wanted = plain.get(range.start - skipped..range.end - skipped).context("a range lies outside its block")?;
        Ok(plain.slice_ref(wanted))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;
    use crate::index::examples::{Example, full, pack};

    fn ring_and_blocks() -> (Ring, [BlockKey; 3]) {
        let names = ["a", "b", "c"];
        let example = Example::of(names.map(|name| pack(name, &[full(name, 1)])));
        (Ring::new(tempfile::tempfile().unwrap(), 25_000).unwrap(), names.map(|name| example.best_copy(name).block.key))
    }

    #[test]
    fn any_range_comes_back_until_its_block_is_written_over() {
        let (ring, [a, b, c]) = ring_and_blocks();
        let plain = Rng::new(1).bytes(10_000);
        ring.put(a, &[0; 10_000]).unwrap();
        ring.put(b, &plain).unwrap();
        ring.put(c, &[1; 9000]).unwrap();
        for range in [0..10_000, 0..0, 4095..4097, 4096..8192, 9999..10_000] {
            assert_eq!(ring.get(b, range.clone()).unwrap(), plain[range]);
        }
        assert_eq!(
            [ring.get(a, 0..1), ring.get(c, 0..1), ring.get(b, 9999..10_001)],
            [None, Some([1][..].into()), None]
        );
        assert!(ring.file.metadata().unwrap().len() <= 25_000);
    }

    #[test]
    fn the_file_shows_nothing_and_a_changed_one_gives_nothing() {
        let (ring, [a, ..]) = ring_and_blocks();
        ring.put(a, b"the launch codes").unwrap();
        let mut stored = [0; 16];
        ring.file.read_exact_at(&mut stored, 0).unwrap();
        assert_ne!(&stored, b"the launch codes");
        ring.file.write_all_at(&[!stored[0]], 0).unwrap();
        assert_eq!(ring.get(a, 4..10), None);
    }
}
