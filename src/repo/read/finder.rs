//! Looking many paths up in one snapshot.

use anyhow::Result;

use super::dirs::{entries, look_up};
use super::source::BlobSource;
use crate::error::unless_lost;
use crate::format::RawPath;
use crate::format::tree::Entry;

/// It keeps the listings on the way to the last path, since a list of sources may name thousands in one directory.
pub struct Finder<'a> {
    root: &'a Entry,
    /// From the root down: each directory's name, and its entries in order.
    open: Vec<(RawPath, Vec<Entry>)>,
}

impl<'a> Finder<'a> {
    pub fn new(root: &'a Entry) -> Finder<'a> {
        Finder { root, open: Vec::new() }
    }

    /// `None` only if the path is not there. A listing that is lost is an error.
    pub fn find_or_fail(&mut self, blobs: &dyn BlobSource, path: &RawPath) -> Result<Option<Entry>> {
        match self.find(blobs, path)? {
            Some(entry) => Ok(Some(entry)),
            // This tells the two apart, and needs only that part of each listing which has the name.
            None => look_up(blobs, self.root, path),
        }
    }

    /// `None` if the path is not there, or its listing is lost.
    pub fn find(&mut self, blobs: &dyn BlobSource, path: &RawPath) -> Result<Option<Entry>> {
        let mut entry = self.root.clone();
        for (depth, name) in path.names().enumerate() {
            if self.open.get(depth).is_none_or(|(open, _)| *open != entry.name) {
                self.open.truncate(depth);
                let listing = unless_lost(entries(blobs, &entry))?.unwrap_or_default();
                self.open.push((entry.name, listing));
            }
            let (_, listing) = &self.open[depth];
            let Ok(position) = listing.binary_search_by(|entry| entry.name.cmp(&name)) else { return Ok(None) };
            entry = listing[position].clone();
        }
        Ok(Some(entry))
    }
}
