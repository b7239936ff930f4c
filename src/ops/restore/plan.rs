//! The walk over the snapshot. It makes the directories itself, and hands the rest on.

use std::collections::BTreeSet;

use anyhow::Result;

use super::existing::{DirPurpose, stat_if_present};
use super::links::HardLinks;
use super::placer::{Level, Placer};
use super::schedule::{Scheduler, with_writers};
use super::shared::Shared;
use crate::format::RawPath;
use crate::format::tree::{Entry, Metadata};
use crate::fs::metadata::{Target, has_default_acl};
use crate::fs::write;
use crate::fs::{Dir, DirCache, read};
use crate::repo::Reader;
use crate::repo::read::{TreeWalk, Visit};

/// What goes where.
pub struct Job {
    /// The directory of the snapshot that the target stands for.
    pub base: RawPath,
    pub base_entry: Entry,
    /// Paths in the snapshot. None means all below the base.
    pub wanted: BTreeSet<RawPath>,
    pub target: Dir,
    pub is_target_new: bool,
}

/// A directory whose metadata is set at the end, since filling it would undo or forbid that.
struct LateDir {
    parent: Dir,
    name: RawPath,
    metadata: Metadata,
    may_have_acl: bool,
}

struct Planner<'a> {
    shared: &'a Shared<'a>,
    job: &'a Job,
    placer: Placer<'a>,
    links: HardLinks,
    late_dirs: Vec<LateDir>,
}

pub fn run(shared: &Shared, reader: &Reader, job: &Job) -> Result<()> {
    let placer = Placer { shared, reader, dirs: DirCache::default() };
    let mut planner = Planner { shared, job, placer, links: HardLinks::default(), late_dirs: Vec::new() };
    let top = planner.enter_target();
    with_writers(shared, |scheduler| planner.walk(scheduler, top))?;
    if planner.links.has_later_names() {
        with_writers(shared, |scheduler| planner.links.link_later_names(&mut planner.placer, scheduler))?;
    }
    planner.finish_dirs()
}

impl Planner<'_> {
    fn enter_target(&mut self) -> Level {
        let Job { base, base_entry, wanted, target, is_target_new } = self.job;
        let itself = RawPath::of(".");
        if let Ok(dir) = self.placer.dirs.open(target) {
            self.shared.clear_leftovers(&dir, &itself);
        }
        let passes_on_acl = self.has_default_acl(target);
        if *is_target_new && !base_entry.is_implied() {
            let metadata = base_entry.metadata.clone();
            self.late_dirs.push(LateDir {
                parent: target.clone(),
                name: itself,
                metadata,
                may_have_acl: passes_on_acl,
            });
        }
        let is_wanted = wanted.is_empty() || wanted.iter().any(|path| base.is_within(path));
        Level { dir: target.clone(), is_new: *is_target_new, is_wanted, passes_on_acl }
    }

    fn has_default_acl(&mut self, dir: &Dir) -> bool {
        self.placer.dirs.open(dir).is_ok_and(|dir| has_default_acl(&dir))
    }

    fn walk(&mut self, scheduler: &mut Scheduler, top: Level) -> Result<()> {
        let wanted_or_on_the_way: BTreeSet<RawPath> = self.job.wanted.iter().flat_map(RawPath::ancestors).collect();
        let mut walk = TreeWalk::new(self.placer.reader);
        let mut levels = vec![top];
        walk.descend(&self.job.base, &self.job.base_entry);
        while let Some(visit) = walk.next()
            && let Some(level) = levels.last()
        {
            self.shared.monitor().check_interrupt()?;
            match visit {
                Visit::Leave => drop(levels.pop()),
                Visit::Failed(_, error) => self.shared.failed(&level.dir, &RawPath::default(), error)?,
                Visit::Entry(path, _) if !level.is_wanted && !wanted_or_on_the_way.contains(&path) => {}
                Visit::Entry(path, entry) if entry.is_dir() => match self.enter(level, &path, &entry) {
                    Ok(Some(inner)) => {
                        levels.push(inner);
                        walk.descend(&path, &entry);
                    }
                    Ok(None) => {}
                    Err(error) => self.shared.failed(&level.dir, &entry.name, error)?,
                },
                Visit::Entry(_, entry) => {
                    let name = entry.name.clone();
                    if let Err(error) = self.links.place(&mut self.placer, scheduler, level, entry) {
                        self.shared.failed(&level.dir, &name, error)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Makes a directory, or takes over the one that is there. `None` if something else is in the way.
    fn enter(&mut self, parent: &Level, path: &RawPath, entry: &Entry) -> Result<Option<Level>> {
        let options = self.shared.options;
        let name = &entry.name;
        let is_wanted = parent.is_wanted || self.job.wanted.contains(path);
        let new_level =
            Level { dir: parent.dir.child(name.clone()), is_new: true, is_wanted, passes_on_acl: parent.passes_on_acl };
        if parent.is_new && options.dry_run {
            return Ok(Some(new_level));
        }
        let purpose = if is_wanted && !entry.is_implied() { DirPurpose::Wanted } else { DirPurpose::OnTheWay };
        let handle = self.placer.dirs.open(&parent.dir)?;
        let existing = if parent.is_new { None } else { stat_if_present(&handle, name)? };

        if let Some(stat) = existing
            && stat.is_dir()
        {
            if self.shared.take_over_dir(&handle, entry, &stat, purpose) {
                self.set_metadata_later(parent, entry, true);
            }
            let passes_on_acl = self.has_default_acl(&new_level.dir);
            return Ok(Some(Level { is_new: false, passes_on_acl, ..new_level }));
        }
        if existing.is_some() && !(options.overwrite && purpose == DirPurpose::Wanted) {
            let advice = if purpose == DirPurpose::Wanted { "; --overwrite replaces it" } else { "" };
            self.shared.conflict(
                &parent.dir,
                name,
                &format!("is not a directory, so nothing below it was restored{advice}"),
            );
            return Ok(None);
        }
        if !options.dry_run {
            if existing.is_some() {
                write::remove(&handle, name)?;
            }
            write::create_dir(&handle, name)?;
        }
        self.set_metadata_later(parent, entry, parent.passes_on_acl);
        Ok(Some(new_level))
    }

    fn set_metadata_later(&mut self, parent: &Level, entry: &Entry, may_have_acl: bool) {
        let metadata = entry.metadata_to_restore();
        self.late_dirs.push(LateDir { parent: parent.dir.clone(), name: entry.name.clone(), metadata, may_have_acl });
    }

    /// Children come before their parents.
    fn finish_dirs(mut self) -> Result<()> {
        if self.shared.options.dry_run {
            return Ok(());
        }
        for LateDir { parent, name, metadata, may_have_acl } in self.late_dirs.into_iter().rev() {
            match self.placer.dirs.open(&parent).and_then(|parent| read::open(&parent, &name)) {
                Ok(dir) => self.shared.metadata.apply(&Target::Open(&dir), &metadata, may_have_acl),
                Err(error) => self.shared.failed(&parent, &name, error.into())?,
            }
        }
        Ok(())
    }
}
