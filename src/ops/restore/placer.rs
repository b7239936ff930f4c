//! Putting one entry other than a directory in its place.

use std::collections::HashSet;
use std::sync::atomic::Ordering;

use anyhow::{Error, Result};

use super::existing::{Verdict, stat_if_present};
use super::schedule::Scheduler;
use super::shared::Shared;
use super::write::{IsThere, Place, publish};
use crate::error::{Obstacle, explain};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind};
use crate::fs::durable::FileSystems;
use crate::fs::metadata::{Target, has_default_acl};
use crate::fs::mounts::needs_sync_of_each_file;
use crate::fs::{Dir, DirCache, Stat, write};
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
    pub device: u64,
    pub syncs_each_file: bool,
}

/// What is to become of an entry, and what is in its place now.
#[derive(Clone, Copy)]
pub struct Judgement {
    pub verdict: Verdict,
    pub existing: Option<Stat>,
}

pub struct Placer<'a> {
    pub shared: &'a Shared<'a>,
    pub reader: &'a Reader<'a>,
    pub dirs: DirCache,
    file_systems: FileSystems,
    /// The files on disk that have several names and already stand for an entry, by device and inode.
    claimed: HashSet<(u64, u64)>,
    /// In a dry run, the directories that would be gone by now.
    deleted_dirs: HashSet<(u64, u64)>,
}

impl<'a> Placer<'a> {
    pub fn new(shared: &'a Shared<'a>, reader: &'a Reader<'a>, mut deleted_dirs: HashSet<(u64, u64)>) -> Placer<'a> {
        if !shared.options.dry_run {
            deleted_dirs.clear();
        }
        let file_systems = FileSystems::default();
        Placer { shared, reader, dirs: DirCache::default(), file_systems, claimed: HashSet::new(), deleted_dirs }
    }

    /// If it cannot be opened, each entry that goes into it fails by name.
    pub fn existing_level(&mut self, dir: Dir, is_wanted: bool) -> Level {
        let mut level =
            Level { dir, is_new: false, is_wanted, passes_on_acl: false, device: 0, syncs_each_file: false };
        if let Ok(handle) = self.dirs.open(&level.dir) {
            level.passes_on_acl = has_default_acl(&handle);
            level.device = Stat::of(&handle).map_or(0, |stat| stat.device);
            level.syncs_each_file = needs_sync_of_each_file(&handle);
        }
        level
    }

    pub fn will_write_in(&mut self, level: &Level) {
        self.will_write_on(level.device, &level.dir);
    }

    /// Has the file system synced at the end. `dir` lies on it.
    pub fn will_write_on(&mut self, device: u64, dir: &Dir) {
        if !self.file_systems.has(device)
            && let Ok(handle) = self.dirs.open(dir)
        {
            self.file_systems.add(device, &handle, dir.path_of(&RawPath::default()));
        }
    }

    pub fn sync(&self) -> Result<()> {
        self.file_systems.sync().map_err(|(path, error)| sync_error(path, error))
    }

    /// Writes an entry, unless it is there already or something else is.
    pub fn place(&mut self, scheduler: &mut Scheduler, level: &Level, entry: Entry) -> Result<()> {
        let judgement = self.judge(level, &entry)?;
        let verdict = self.claim(judgement);
        match self.clear_way(level, &entry, verdict, None) {
            Some(place) => self.create(scheduler, place, entry),
            None => Ok(()),
        }
    }

    pub fn judge(&mut self, level: &Level, entry: &Entry) -> Result<Judgement> {
        let existing = self.existing(level, entry)?;
        let verdict = match &existing {
            Some(stat) => self.shared.judge(self.reader, &*self.dirs.open(&level.dir)?, entry, stat)?,
            None => Verdict::Create,
        };
        Ok(Judgement { verdict, existing })
    }

    pub fn existing(&mut self, level: &Level, entry: &Entry) -> Result<Option<Stat>> {
        if level.is_new {
            return Ok(None);
        }
        let stat = stat_if_present(&*self.dirs.open(&level.dir)?, &entry.name)?;
        Ok(stat.filter(|stat| !self.deleted_dirs.contains(&stat.identity())))
    }

    /// Lets a file that is kept stand for its entry. One file cannot stand for two that are separate in the snapshot.
    pub fn claim(&mut self, judgement: Judgement) -> Verdict {
        match judgement {
            Judgement { verdict: Verdict::Keep(mismatch), existing: Some(stat) }
                if stat.has_other_names && !self.claimed.insert(stat.identity()) =>
            {
                self.shared.judge_wrongly_linked(&stat, mismatch)
            }
            _ => judgement.verdict,
        }
    }

    pub fn is_claimed(&self, stat: &Stat) -> bool {
        self.claimed.contains(&stat.identity())
    }

    /// Where to write an entry. `None` if nothing is to be written, and then the entry has been counted.
    /// `is_there` is raised once it is written.
    pub fn clear_way(
        &mut self,
        level: &Level,
        entry: &Entry,
        verdict: Verdict,
        is_there: Option<IsThere>,
    ) -> Option<Place> {
        let shared = self.shared;
        // Even a file that stays may come from a restore that was killed before its sync.
        self.will_write_in(level);
        match verdict {
            Verdict::Keep(mismatch) => shared.kept(&level.dir, &entry.name, mismatch),
            Verdict::Conflict(reason) => shared.conflict(&level.dir, &entry.name, reason),
            Verdict::Create | Verdict::Replace if shared.options.dry_run => {
                shared.restored(&level.dir, &entry.name, entry.size());
                if let Some(is_there) = is_there {
                    is_there.store(true, Ordering::Relaxed);
                }
            }
            Verdict::Create | Verdict::Replace => {
                return Some(Place {
                    dir: level.dir.clone(),
                    name: entry.name.clone(),
                    temp: shared.temp_names.next(),
                    replace: verdict == Verdict::Replace,
                    may_have_acl: level.passes_on_acl,
                    needs_own_sync: level.syncs_each_file,
                    is_there,
                });
            }
        }
        shared.monitor().advance(entry.size());
        None
    }

    /// A file is scheduled, and anything else is made at once.
    pub fn create(&mut self, scheduler: &mut Scheduler, place: Place, entry: Entry) -> Result<()> {
        if let Kind::File { content, unstable } = entry.kind {
            if unstable {
                self.shared.monitor().on_warning(&Warning::FileWasChanging { path: &place.dir.path_of(&place.name) });
            }
            return scheduler.add(self.reader, place, entry.metadata, content);
        }
        let dir = self.dirs.open(&place.dir)?;
        write::create_special(&dir, &place.temp, &entry.kind)?;
        let is_symlink = matches!(entry.kind, Kind::Symlink { .. });
        let target = Target::Special { dir: &dir, name: &place.temp, is_symlink };
        self.shared.metadata.apply(&target, &entry.metadata, place.may_have_acl);
        publish(self.shared, &dir, &place, 0)
    }
}

fn sync_error(path: &RawPath, error: std::io::Error) -> Error {
    let obstacle = Obstacle::of(&error);
    let message = format!(
        "the disk of {path} has failed to write something, so restored files may be wrong. Once it works, restore again \
         with --overwrite and --verify"
    );
    explain(error, obstacle, path, message)
}
