//! Whether snapshots can be restored, as far as that shows without reading the data that no notice doubts.

use std::cell::Cell;
use std::rc::Rc;

use anyhow::Result;

use crate::error::unless_lost;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::index::Generation;
use crate::repo::read::{BlobReader, Blocks, LossFinder, Role};
use crate::repo::{Reader, Repository, StoredSnapshot};

type IsReadable<'r> = Box<dyn FnMut(&Id, Role) -> Result<bool> + 'r>;

pub struct Restorable<'r> {
    repo: &'r Repository,
    reader: Reader<'r>,
    finder: LossFinder<IsReadable<'r>>,
    generation: Generation,
    /// Whether every blob met so far was known.
    is_all_known: Rc<Cell<bool>>,
}

impl<'r> Restorable<'r> {
    pub fn new(repo: &'r Repository) -> Result<Restorable<'r>> {
        let is_all_known = Rc::new(Cell::new(true));
        let noted = is_all_known.clone();
        let index = repo.index().view()?;
        let generation = index.generation()?;
        // This host's cache may have a block that the store has lost.
        let uncached = Blocks::new(repo.storage.clone(), None, repo.index().dir().into());
        let is_readable = move |id: &Id, _| {
            if index.is_known(id)? {
                return Ok(true);
            }
            noted.set(false);
            let blobs = BlobReader { index: repo.index().view()?, keys: &repo.storage.keys, blocks: &uncached };
            Ok(unless_lost(blobs.read(id))?.is_some())
        };
        let finder = LossFinder::new(Box::new(is_readable) as IsReadable);
        Ok(Restorable { repo, reader: repo.reader()?, finder, generation, is_all_known })
    }

    pub fn is(&mut self, snapshot: &StoredSnapshot) -> Result<bool> {
        Ok(self.lost_paths(snapshot)?.is_empty())
    }

    /// For one entry of the snapshot. The paths are given as if that were the root.
    pub fn lost_below(&mut self, snapshot: &StoredSnapshot, entry: &Entry) -> Result<Vec<RawPath>> {
        if self.reader.index().is_snapshot_all_known(&snapshot.id)? {
            return Ok(Vec::new());
        }
        self.finder.lost_paths(&self.reader, entry)
    }

    /// A directory stands for all that is below it.
    pub fn lost_paths(&mut self, snapshot: &StoredSnapshot) -> Result<Vec<RawPath>> {
        if self.reader.index().is_snapshot_all_known(&snapshot.id)? {
            return Ok(Vec::new());
        }
        let paths = self.finder.lost_paths(&self.reader, &snapshot.root)?;
        if paths.is_empty() && self.is_all_known.get() {
            // This only saves the next run some look-ups.
            let _ = self.repo.index().set_all_known(&snapshot.id, self.generation);
        }
        Ok(paths)
    }
}
