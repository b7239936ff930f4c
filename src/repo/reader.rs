//! Reading blobs. Each is checked against its id before a byte of it is handed out.

use anyhow::Result;
use bytes::Bytes;

use super::Repository;
use super::files::{Missing, is_loss, pack_name};
use crate::format::record::Record;
use crate::format::{Id, damage, delta, ensure_intact};
use crate::index::{BlobCopy, BlockPlace, View};

/// Blocks this near each other are fetched in one request, up to a total.
const MERGED_GAP_BYTES: usize = 256 << 10;
const MERGED_BYTES: usize = 6 << 20;

/// One thread's access to blobs.
pub struct Reader<'r> {
    pub repo: &'r Repository,
    pub index: View<'r>,
}

impl Repository {
    pub(crate) fn reader(&self) -> Result<Reader<'_>> {
        Ok(Reader { repo: self, index: self.index.view()? })
    }

    /// Groups items, in the order of their blocks, into runs that are worth one request each.
    pub(crate) fn runs<T>(&self, items: Vec<T>, block_of: impl Fn(&T) -> &BlockPlace) -> Vec<Vec<T>> {
        let extends = |run: &[T], next: &BlockPlace| {
            let (first, last) = (block_of(&run[0]), block_of(&run[run.len() - 1]));
            next.pack == first.pack
                && (last.range().end..last.range().end + MERGED_GAP_BYTES).contains(&next.range().start)
                && next.range().end - first.range().start <= MERGED_BYTES
        };
        let mut runs: Vec<Vec<T>> = Vec::new();
        for item in items {
            match runs.last_mut() {
                Some(run) if self.is_remote() && extends(run, block_of(&item)) => run.push(item),
                _ => runs.push(vec![item]),
            }
        }
        runs
    }

    /// The frames of a run of blocks, from one request. Where that fails or is not needed, the frame is
    /// `None`, and reading that block alone will tell more.
    pub(crate) fn fetch_run(&self, run: &[&BlockPlace]) -> Vec<Option<Bytes>> {
        let mut far = run.iter().filter(|block| !self.blocks.is_near(block));
        let range = far.next().map(|first| first.range().start..far.next_back().unwrap_or(first).range().end);
        let fetched =
            range.and_then(|range| Some((range.start, self.files.read_range(&pack_name(&run[0].pack), range).ok()?)));
        let frame = |block: &&BlockPlace| {
            let (start, bytes) = fetched.as_ref()?;
            let from = block.range().start.checked_sub(*start)?;
            bytes.get(from..from + block.range().len()).map(|frame| bytes.slice_ref(frame))
        };
        run.iter().map(frame).collect()
    }

    /// Decodes a block into the cache, and returns it.
    pub(crate) fn plain_block(&self, block: &BlockPlace, fetched: Option<Bytes>) -> Result<Bytes> {
        self.blocks.plain(block, fetched)
    }

    pub(crate) fn note_damage(&self, block: &BlockPlace) {
        self.blocks.note_damage(block);
    }

    /// A block as it was compressed, for moving it unchanged.
    pub(crate) fn block_body(&self, block: &BlockPlace, fetched: Option<Bytes>) -> Result<Vec<u8>> {
        self.blocks.open(block, fetched, |body| Ok(body.to_vec()))
    }
}

impl Reader<'_> {
    pub fn read(&self, id: &Id) -> Result<Bytes> {
        match self.read_any(id, |_| true) {
            // A prune may have moved it since the index was synced.
            Err(error) if error.is::<Missing>() => {
                self.repo.sync_packs()?;
                self.index.renew()?;
                self.read_any(id, |_| true)
            }
            bytes => bytes,
        }
    }

    pub fn read_record<R: Record>(&self, id: &Id) -> Result<R> {
        R::decode(&self.read(id)?)
    }

    /// Bases are whole, so that no read follows a chain.
    pub fn read_base(&self, id: &Id) -> Result<Bytes> {
        self.read_any(id, BlobCopy::is_whole)
    }

    fn read_any(&self, id: &Id, fits: impl Fn(&BlobCopy) -> bool) -> Result<Bytes> {
        let mut failure = None;
        for copy in self.index.copies(id)?.iter().filter(|copy| fits(copy)) {
            match self.read_copy(copy) {
                Err(error) if is_loss(&error) => failure = failure.or(Some(error)),
                bytes => return bytes,
            }
        }
        Err(failure.unwrap_or_else(|| damage(format!("blob {} is in no pack", id.short()))))
    }

    /// Bases need no check of their own, since the result has one. Only if that fails are other copies of them tried.
    pub fn read_copy(&self, copy: &BlobCopy) -> Result<Bytes> {
        let unchecked =
            |id: &Id| self.index.usable_whole(id)?.map_or_else(|| self.read_base(id), |base| self.payload(&base));
        match self.read_copy_with(copy, unchecked) {
            Err(error) if is_loss(&error) && !copy.is_whole() => self.read_copy_with(copy, |id| self.read_base(id)),
            bytes => bytes,
        }
    }

    fn read_copy_with(&self, copy: &BlobCopy, read_base: impl FnMut(&Id) -> Result<Bytes>) -> Result<Bytes> {
        let mut bytes = self.payload(copy)?;
        if !copy.is_whole() {
            let bases = copy.bases.iter().map(read_base).collect::<Result<Vec<_>>>()?;
            bytes = delta::decode(&bytes, &bases.iter().map(|base| &base[..]).collect::<Vec<_>>(), copy.len as usize)?
                .into();
        }
        let matches = self.repo.files.keys.blob_id(&bytes) == copy.id;
        ensure_intact!(matches, "blob {} in {} does not match its id", copy.id.short(), pack_name(&copy.block.pack));
        Ok(bytes)
    }

    /// A copy's bytes in its block, unchecked.
    pub fn payload(&self, copy: &BlobCopy) -> Result<Bytes> {
        let plain = self.repo.blocks.plain(&copy.block, None)?;
        let payload = plain.get(copy.payload_range()).ok_or_else(|| damage("a blob lies outside its block"))?;
        Ok(plain.slice_ref(payload))
    }
}
