//! Reading blobs while a prune may be moving them. This is the one place that syncs and tries again, and it is why
//! commands that only read need no lock.

use anyhow::{Error, Result};
use bytes::Bytes;

use super::catalog::Catalog;
use super::read::{BlobReader, BlobSource, PackGone, RebuiltCache, Role, Visitor, traverse};
use crate::error::{is_damage, is_missing};
use crate::format::tree::{Entry, Kind, Metadata, Piece};
use crate::format::{Id, RawPath};
use crate::index::View;
use crate::monitor::Monitor;

/// A prune may move a blob again while a reader is catching up with it.
const MAX_SYNCS_FOR_A_BLOB: usize = 8;

/// One thread's access to blobs.
pub struct Reader<'r> {
    /// Reads a copy just where it is, and never syncs.
    pub blobs: BlobReader<'r>,
    catalog: &'r Catalog,
}

impl BlobSource for Reader<'_> {
    fn read(&self, id: &Id) -> Result<Bytes> {
        let result = match self.blobs.read(id) {
            Err(error) if is_missing(&error) => self.look_again(id, error),
            result => result,
        };
        if result.as_ref().is_err_and(is_damage) {
            // A mount may run for weeks before it would tell. The damage matters more than a failure to do so.
            let _ = self.catalog.share_damage();
        }
        result
    }

    fn read_listing(&self, id: &Id) -> Result<Bytes> {
        match self.blobs.blocks.listings.get() {
            Some(cache) => cache.get_or_read(id, || self.read(id)),
            None => self.read(id),
        }
    }

    fn check_interrupt(&self) -> Result<()> {
        self.monitor().check_interrupt()
    }

    fn rebuilt_cache(&self) -> Option<&RebuiltCache> {
        Some(&self.blobs.blocks.rebuilt)
    }
}

impl<'r> Reader<'r> {
    pub fn new(catalog: &'r Catalog) -> Result<Reader<'r>> {
        Ok(Reader { blobs: catalog.blob_reader()?, catalog })
    }

    /// Syncs and reads, until the blob is found or a sync changes nothing.
    fn look_again(&self, id: &Id, mut error: Error) -> Result<Bytes> {
        let mut gone_before = None;
        for _ in 0..MAX_SYNCS_FOR_A_BLOB {
            let gone = error.downcast_ref::<PackGone>().map(|gone| gone.0);
            if let Some(pack) = gone
                && gone == gone_before
            {
                self.catalog.stop_relying_on(&pack)?;
            }
            gone_before = gone;
            let is_last_try = gone.is_none() && self.catalog.is_settled()?;
            if !is_last_try {
                self.catalog.sync_packs_with_care()?;
            }
            // Only a new view of the index is sure to show what another process has put there.
            match self.catalog.blob_reader()?.read(id) {
                Err(again) if is_missing(&again) && (!is_last_try || again.is::<PackGone>()) => error = again,
                result => return result,
            }
        }
        Err(error)
    }

    pub fn index(&self) -> &View<'r> {
        &self.blobs.index
    }

    pub fn monitor(&self) -> &'r dyn Monitor {
        self.catalog.monitor()
    }

    /// Whether every blob at and below `entry` is known, so that a new snapshot may rely on it.
    pub fn is_all_known(&self, entry: &Entry) -> Result<bool> {
        let mut visitor = AllKnown { index: self.index(), is_so: true };
        traverse(self, entry, &mut visitor)?;
        Ok(visitor.is_so)
    }

    /// The same for a file that has no entry yet.
    pub fn is_content_known(&self, content: Vec<Piece>) -> Result<bool> {
        let kind = Kind::File { content, unstable: false };
        self.is_all_known(&Entry { name: RawPath::default(), metadata: Metadata::default(), link: None, kind })
    }
}

struct AllKnown<'a> {
    index: &'a View<'a>,
    is_so: bool,
}

impl Visitor for AllKnown<'_> {
    fn blob(&mut self, id: &Id, _: Role) -> Result<bool> {
        self.is_so = self.is_so && self.index.is_known(id)?;
        Ok(self.is_so)
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        self.is_so = false;
        Ok(())
    }
}
