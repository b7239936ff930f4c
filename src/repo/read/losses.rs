//! Following snapshots to the blobs that they need, and naming the files that lack one.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::source::BlobSource;
use super::traverse::{Role, Visitor, traverse};
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};

/// It remembers what it has found intact, so that each further snapshot costs only what is new in it.
pub struct LossFinder<F> {
    is_readable: F,
    /// Lists and trees with nothing lost below them, each with the number of its role. They are not opened again.
    intact: HashSet<(Id, usize)>,
    /// How many blobs were found lost so far, and how many when each open list or tree was entered.
    losses: u64,
    losses_before: Vec<u64>,
    /// What the snapshot being visited lacks.
    paths: Vec<RawPath>,
    /// For each open file or directory, whether a blob of its own is lost.
    is_hit: Vec<bool>,
}

impl<F: FnMut(&Id, Role) -> Result<bool>> LossFinder<F> {
    /// `is_readable` is asked of each blob. A list or tree must also turn out to be so.
    pub fn new(is_readable: F) -> LossFinder<F> {
        let intact = HashSet::new();
        LossFinder { is_readable, intact, losses: 0, losses_before: Vec::new(), paths: Vec::new(), is_hit: Vec::new() }
    }

    /// What cannot be restored at and below `root`. A directory stands for all that is below it.
    pub fn lost_paths(&mut self, blobs: &dyn BlobSource, root: &Entry) -> Result<Vec<RawPath>> {
        traverse(blobs, root, self)?;
        Ok(std::mem::take(&mut self.paths))
    }

    fn note_loss(&mut self) {
        self.losses += 1;
        if let Some(is_hit) = self.is_hit.last_mut() {
            *is_hit = true;
        }
    }
}

impl<F: FnMut(&Id, Role) -> Result<bool>> Visitor for LossFinder<F> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        let is_chunk = matches!(role, Role::Chunk { .. });
        if !is_chunk && self.intact.contains(&(*id, role.number())) {
            return Ok(false);
        }
        if !(self.is_readable)(id, role)? {
            self.note_loss();
            return Ok(false);
        }
        if !is_chunk {
            self.losses_before.push(self.losses);
        }
        Ok(true)
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        self.note_loss();
        Ok(())
    }

    fn closed(&mut self, id: &Id, role: Role) -> Result<()> {
        if self.losses_before.pop() == Some(self.losses) {
            self.intact.insert((*id, role.number()));
        }
        Ok(())
    }

    fn enter(&mut self) {
        self.is_hit.push(false);
    }

    fn leave(&mut self, path: &RawPath, _is_dir: bool) -> Result<()> {
        if self.is_hit.pop() == Some(true) {
            self.paths.push(path.clone());
        }
        Ok(())
    }
}
