//! Putting one entry other than a directory in its place.

use std::sync::atomic::Ordering;

use anyhow::Result;

use super::existing::Verdict;
use super::schedule::Scheduler;
use super::shared::Shared;
use super::write::{IsThere, Place, publish};
use crate::format::tree::{Entry, Kind};
use crate::fs::metadata::Target;
use crate::fs::write;
use crate::fs::{Dir, DirCache};
use crate::repo::Reader;
use crate::warning::Warning;

/// A directory on disk that entries are going into.
#[derive(Clone)]
pub struct Level {
    pub dir: Dir,
    /// It was not there before, so nothing in it can be in the way.
    pub is_new: bool,
    /// All below it is wanted.
    pub is_wanted: bool,
    /// What is made in it inherits an ACL, which must be taken off again.
    pub passes_on_acl: bool,
}

pub struct Placer<'a> {
    pub shared: &'a Shared<'a>,
    pub reader: &'a Reader<'a>,
    pub dirs: DirCache,
}

impl Placer<'_> {
    /// Writes an entry, unless it is there already or something else is. `is_there` is raised once it is there.
    pub fn place(
        &mut self,
        scheduler: &mut Scheduler,
        level: &Level,
        entry: Entry,
        is_there: Option<IsThere>,
    ) -> Result<()> {
        match self.clear_way(level, &entry, is_there)? {
            Some(place) => self.create(scheduler, place, entry),
            None => Ok(()),
        }
    }

    /// Where to write an entry. `None` if nothing is to be written, and then the entry has been counted.
    pub fn clear_way(&mut self, level: &Level, entry: &Entry, is_there: Option<IsThere>) -> Result<Option<Place>> {
        let shared = self.shared;
        let verdict = if level.is_new {
            Verdict::Create
        } else {
            shared.judge(self.reader, &*self.dirs.open(&level.dir)?, entry)?
        };
        match verdict {
            Verdict::Keep => {
                shared.unchanged();
                if let Some(is_there) = is_there {
                    is_there.store(true, Ordering::Relaxed);
                }
            }
            Verdict::Conflict(reason) => shared.conflict(&level.dir, &entry.name, reason),
            Verdict::Create | Verdict::Replace if shared.options.dry_run => {
                shared.restored(&level.dir, &entry.name, entry.size());
            }
            Verdict::Create | Verdict::Replace => {
                let replace = verdict == Verdict::Replace;
                return Ok(Some(Place { replace, is_there, ..self.new_place(level, entry) }));
            }
        }
        shared.monitor().advance(entry.size());
        Ok(None)
    }

    /// A place that replaces nothing.
    pub fn new_place(&self, level: &Level, entry: &Entry) -> Place {
        Place {
            dir: level.dir.clone(),
            name: entry.name.clone(),
            temp: self.shared.temp_names.next(),
            replace: false,
            may_have_acl: level.passes_on_acl,
            is_there: None,
        }
    }

    /// A file is scheduled, and anything else is made at once.
    pub fn create(&mut self, scheduler: &mut Scheduler, place: Place, entry: Entry) -> Result<()> {
        if let Kind::File { content, unstable } = entry.kind {
            if unstable {
                self.shared.monitor().on_warning(&Warning::FileWasChanging { path: &place.dir.path_of(&place.name) });
            }
            return scheduler.add(self.reader, place, entry.metadata, &content);
        }
        let dir = self.dirs.open(&place.dir)?;
        write::create_special(&dir, &place.temp, &entry.kind)?;
        let is_symlink = matches!(entry.kind, Kind::Symlink { .. });
        let target = Target::Special { dir: &dir, name: &place.temp, is_symlink };
        self.shared.metadata.apply(&target, &entry.metadata, place.may_have_acl);
        publish(self.shared, &dir, &place, 0)
    }
}
