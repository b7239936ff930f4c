//! Reading blobs while a prune may be moving them. This is the one place that syncs and tries again, and it is why
//! commands that only read need no lock.

use anyhow::{Error, Result};
use bytes::Bytes;

use super::catalog::Catalog;
use super::read::{BlobReader, BlobSource, PackGone, Role, Visitor, traverse};
use crate::error::is_missing;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::index::View;
use crate::monitor::Monitor;

/// One thread's access to blobs.
pub struct Reader<'r> {
    /// Reads a copy just where it is, and never syncs.
    pub blobs: BlobReader<'r>,
    catalog: &'r Catalog,
}

impl BlobSource for Reader<'_> {
    fn read(&self, id: &Id) -> Result<Bytes> {
        match self.blobs.read(id) {
            Err(error) if error.is::<PackGone>() => self.catalog.sync_packs()?,
            // Another process may be in the middle of a sync, or have finished one between two of our look-ups.
            Err(error) if is_missing(&error) => self.catalog.sync_packs_if_any_left()?,
            bytes => return bytes,
        }
        // Only a new view of the index is sure to show what another process has put there.
        self.catalog.blob_reader()?.read(id)
    }

    fn check_interrupt(&self) -> Result<()> {
        self.monitor().check_interrupt()
    }
}

impl<'r> Reader<'r> {
    pub fn new(catalog: &'r Catalog) -> Result<Reader<'r>> {
        Ok(Reader { blobs: catalog.blob_reader()?, catalog })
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
