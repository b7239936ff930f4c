//! Looking a path up in many snapshots, which share most of their directories.

use std::collections::HashMap;

use anyhow::Result;

use crate::error::is_loss;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::repo::read::{Followed, child};
use crate::repo::{Reader, Repository, StoredSnapshot};
use crate::warning::Warning;

pub struct Tracer<'r> {
    repo: &'r Repository,
    pub reader: Reader<'r>,
    /// What each listing that was read has under each name that was sought.
    children: HashMap<(Id, RawPath), Followed>,
}

impl<'r> Tracer<'r> {
    pub fn new(repo: &'r Repository) -> Result<Tracer<'r>> {
        Ok(Tracer { repo, reader: repo.reader()?, children: HashMap::new() })
    }

    /// Damage on the way to `path` is a warning, so that the other snapshots are still looked into.
    pub fn look_up(&mut self, snapshot: &StoredSnapshot, path: &RawPath) -> Result<Followed> {
        let mut entry = snapshot.root.clone();
        for name in path.names() {
            let Some(tree) = entry.tree() else { return Ok(Followed::Absent) };
            let key = (tree, name);
            if !self.children.contains_key(&key) {
                let found = self.read_child(&entry, &key.1, snapshot, path)?;
                self.children.insert(key.clone(), found);
            }
            match &self.children[&key] {
                Followed::Found(found) => entry = found.clone(),
                Followed::Absent => return Ok(Followed::Absent),
                Followed::Unknown => return Ok(Followed::Unknown),
            }
        }
        Ok(Followed::Found(entry))
    }

    fn read_child(&self, dir: &Entry, name: &RawPath, snapshot: &StoredSnapshot, path: &RawPath) -> Result<Followed> {
        match child(&self.reader, dir, name) {
            Err(error) if is_loss(&error) && self.repo.has_been_forgotten(&snapshot.id)? => Ok(Followed::Absent),
            Err(error) if is_loss(&error) => {
                let error = error.context(format!("cannot reach {path} in snapshot {}", snapshot.id.short()));
                self.reader.monitor().on_warning(&Warning::PathUnreadable { path, error: &error });
                Ok(Followed::Unknown)
            }
            found => Ok(found?.map_or(Followed::Absent, Followed::Found)),
        }
    }
}
