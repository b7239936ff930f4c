//! Following every snapshot to the blobs that it needs, and naming the files that lack one.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::{LostFiles, Survey};
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, KeyMap, View};
use crate::repo::SnapshotList;
use crate::repo::read::{Role, Visitor, traverse};
use crate::repo::storage::names::snapshot_name;

impl Survey {
    pub fn lost_files(&self, snapshots: &SnapshotList) -> Result<Vec<LostFiles>> {
        let reader = self.repo.reader()?;
        let mut search = Search {
            index: reader.index(),
            bad_copies: &self.bad_copies.lock(),
            intact: HashSet::new(),
            losses: 0,
            losses_before: Vec::new(),
            file_is_hit: false,
            paths: Vec::new(),
        };
        let mut lost = Vec::new();
        for snapshot in &snapshots.readable {
            traverse(&reader, &snapshot.root, &mut search)?;
            let paths = std::mem::take(&mut search.paths);
            // Where no lock could be taken, it may have been forgotten and pruned meanwhile.
            if !paths.is_empty() && self.repo.files().exists(&snapshot_name(&snapshot.id))? {
                lost.push(LostFiles { snapshot: snapshot.id, time: snapshot.time.timestamp(), paths });
            }
        }
        Ok(lost)
    }
}

struct Search<'a> {
    index: &'a View<'a>,
    bad_copies: &'a KeyMap<bool>,
    /// Lists and trees with nothing lost below them, each with the number of its role. They are not opened again.
    intact: HashSet<(Id, usize)>,
    /// How many blobs were found lost so far, and how many when each open list or tree was entered.
    losses: u64,
    losses_before: Vec<u64>,
    /// The file being visited lacks a chunk.
    file_is_hit: bool,
    /// What the snapshot being visited lacks.
    paths: Vec<RawPath>,
}

impl Search<'_> {
    /// As far as the survey has seen.
    fn is_intact(&self, copy: &BlobCopy) -> bool {
        !copy.damaged && !self.bad_copies.get(copy.key)
    }

    fn is_readable(&self, id: &Id, len: u64) -> Result<bool> {
        for copy in self.index.copies(id)? {
            if self.is_intact(&copy) && u64::from(copy.len) == len && self.has_intact_bases(&copy)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_intact_bases(&self, copy: &BlobCopy) -> Result<bool> {
        for base in &copy.bases {
            if !self.index.full_copies(base)?.iter().any(|base| self.is_intact(base)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn hit(&mut self, path: &RawPath) {
        if self.paths.last() != Some(path) {
            self.paths.push(path.clone());
        }
    }
}

impl Visitor for Search<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        if let Role::Chunk { len, .. } = role {
            if !self.is_readable(id, len)? {
                self.losses += 1;
                self.file_is_hit = true;
            }
            return Ok(false);
        }
        if self.intact.contains(&(*id, role.number())) {
            return Ok(false);
        }
        self.losses_before.push(self.losses);
        Ok(true)
    }

    fn lost(&mut self, path: &RawPath, _: Error) -> Result<()> {
        self.losses += 1;
        self.hit(path);
        Ok(())
    }

    fn closed(&mut self, id: &Id, role: Role) -> Result<()> {
        if self.losses_before.pop() == Some(self.losses) {
            self.intact.insert((*id, role.number()));
        }
        Ok(())
    }

    fn leave(&mut self, path: &RawPath, _is_dir: bool) -> Result<()> {
        if std::mem::take(&mut self.file_is_hit) {
            self.hit(path);
        }
        Ok(())
    }
}
