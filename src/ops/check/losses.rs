//! Following every snapshot to the blobs that it needs, and naming the files that lack one.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::{LostFiles, Survey};
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, KeyMap};
use crate::repo::{Filter, Reader, Role, Visitor};

struct Search<'a> {
    reader: &'a Reader<'a>,
    bad_copies: &'a KeyMap<bool>,
    /// Lists and trees with nothing lost below them.
    sound: HashSet<(Id, usize)>,
    faults: u64,
    /// The count of faults when each open list or tree was entered.
    faults_before: Vec<u64>,
    file_is_hit: bool,
    paths: Vec<RawPath>,
}

impl Search<'_> {
    fn sound_copies(&self, id: &Id) -> Result<impl Iterator<Item = BlobCopy>> {
        Ok(self.reader.index.copies(id)?.into_iter().filter(|copy| !copy.damaged && !self.bad_copies.get(copy.key)))
    }

    fn is_readable(&self, id: &Id, len: u64) -> Result<bool> {
        'copies: for copy in self.sound_copies(id)?.filter(|copy| u64::from(copy.len) == len) {
            for base in &copy.bases {
                if !self.sound_copies(base)?.any(|base| base.is_whole()) {
                    continue 'copies;
                }
            }
            return Ok(true);
        }
        Ok(false)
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
                (self.faults, self.file_is_hit) = (self.faults + 1, true);
            }
        } else if !self.sound.contains(&(*id, role.number())) {
            self.faults_before.push(self.faults);
            return Ok(true);
        }
        Ok(false)
    }

    fn lost(&mut self, path: &RawPath, _: Error) -> Result<()> {
        self.faults += 1;
        self.hit(path);
        Ok(())
    }

    fn closed(&mut self, id: &Id, role: Role) -> Result<()> {
        if self.faults_before.pop() == Some(self.faults) {
            self.sound.insert((*id, role.number()));
        }
        Ok(())
    }

    fn leave(&mut self, path: &RawPath, _: bool) -> Result<()> {
        if std::mem::take(&mut self.file_is_hit) {
            self.hit(path);
        }
        Ok(())
    }
}

impl Survey {
    pub fn lost_files(&self) -> Result<Vec<LostFiles>> {
        let (reader, bad_copies) = (self.repo.reader()?, self.bad_copies.lock());
        let mut search = Search {
            reader: &reader,
            bad_copies: &bad_copies,
            sound: HashSet::new(),
            faults: 0,
            faults_before: Vec::new(),
            file_is_hit: false,
            paths: Vec::new(),
        };
        let mut lost = Vec::new();
        for snapshot in self.repo.snapshots(&Filter::default())? {
            reader.traverse(&snapshot.root, &mut search)?;
            let paths = std::mem::take(&mut search.paths);
            // Where no lock could be taken, it may have been forgotten and pruned meanwhile.
            if !paths.is_empty() && self.repo.has_snapshot(&snapshot.id)? {
                lost.push(LostFiles { snapshot: snapshot.id, time: snapshot.time.timestamp(), paths });
            }
        }
        Ok(lost)
    }

    pub fn is_bad(&self, copy: &BlobCopy) -> bool {
        self.bad_copies.lock().get(copy.key)
    }
}
