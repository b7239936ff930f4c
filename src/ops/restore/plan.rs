//! The walk over the snapshot, which hands each wanted entry to whoever puts it in its place.

use std::collections::HashSet;

use anyhow::Result;

use super::RestoreTarget;
use super::case_twins::{CaseTwins, IS_CASE_TWIN};
use super::dirs::{DirPurpose, Dirs};
use super::job::Job;
use super::links::HardLinks;
use super::placer::{Level, Placer};
use super::schedule::{Scheduler, with_writers};
use super::shared::Shared;
use crate::error::unless_lost;
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind};
use crate::fs::Dir;
use crate::ops::common::stored_rules::StoredRules;
use crate::repo::Reader;
use crate::repo::read::{TreeWalk, Visit, look_up};
use crate::warning::Warning;

pub struct Planner<'a> {
    shared: &'a Shared<'a>,
    job: &'a Job<'a>,
    pub placer: Placer<'a>,
    excludes: StoredRules<'a>,
    /// The sources that a restore in place may find to be symlinks now.
    sources: HashSet<&'a RawPath>,
    links: HardLinks,
    dirs: Dirs,
}

impl<'a> Planner<'a> {
    /// `deleted_dirs` are the devices and inodes of directories that are to make way for files.
    pub fn new(
        shared: &'a Shared<'a>,
        reader: &'a Reader<'a>,
        job: &'a Job<'a>,
        deleted_dirs: HashSet<(u64, u64)>,
    ) -> Planner<'a> {
        let mut sources = HashSet::new();
        if matches!(shared.options.target, RestoreTarget::InPlace) && shared.options.overwrites() {
            sources.extend(&job.snapshot.sources);
            sources.extend(job.scope.iter().flat_map(|scope| &scope.links).map(|link| &link.source));
        }
        Planner {
            shared,
            job,
            placer: Placer::new(shared, reader, deleted_dirs),
            excludes: StoredRules::for_restore(&shared.options.exclude, job.snapshot),
            sources,
            links: HardLinks::default(),
            dirs: Dirs::default(),
        }
    }

    /// Makes all that is wanted. The directories still lack their metadata.
    pub fn write_all(&mut self) -> Result<()> {
        let shared = self.shared;
        with_writers(shared, |scheduler| self.walk(scheduler))?;
        if self.links.has_waiting_names() {
            with_writers(shared, |scheduler| self.links.place_originals(&mut self.placer, scheduler))?;
            with_writers(shared, |scheduler| self.links.place_other_names(&mut self.placer, scheduler))?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.shared.options.dry_run {
            return Ok(());
        }
        self.dirs.set_metadata(&mut self.placer)?;
        self.placer.sync()
    }

    fn walk(&mut self, scheduler: &mut Scheduler) -> Result<()> {
        let mut walk = TreeWalk::new(self.placer.reader);
        let mut levels = vec![(self.dirs.enter_target(&mut self.placer, self.job), CaseTwins::default())];
        walk.descend(&self.job.base, &self.job.base_entry);
        while let Some(visit) = walk.next()
            && let Some((level, twins)) = levels.last_mut()
        {
            self.shared.monitor().check_interrupt()?;
            match visit {
                Visit::Leave => drop(levels.pop()),
                Visit::Failed(_, error) => self.shared.failed(&level.dir, &RawPath::default(), error)?,
                Visit::Entry(path, entry) if !self.is_wanted_or_on_the_way(level, &path, &entry)? => {}
                Visit::Entry(_, entry)
                    if !level.is_new && twins.clashes(&mut self.placer.dirs, &level.dir, &entry.name) =>
                {
                    self.shared.conflict(&level.dir, &entry.name, IS_CASE_TWIN);
                    self.shared.monitor().advance(entry.size());
                }
                Visit::Entry(path, entry) => {
                    let name = entry.name.clone();
                    match self.visit(scheduler, level, &path, entry) {
                        Ok(Some((inner, entry))) => {
                            levels.push((inner, CaseTwins::default()));
                            walk.descend(&path, &entry);
                        }
                        Ok(None) => {}
                        Err(error) => self.shared.failed(&level.dir, &name, error)?,
                    }
                }
            }
        }
        Ok(())
    }

    fn is_wanted_or_on_the_way(&mut self, level: &Level, path: &RawPath, entry: &Entry) -> Result<bool> {
        if !level.is_wanted && !self.job.wanted.is_on_way(path) {
            return Ok(false);
        }
        let Some(rule) = self.excludes.rule_against(path, entry) else { return Ok(true) };
        self.shared.monitor().note(format_args!("exclude   {}: {rule}", self.job.place_of(path)));
        if entry.is_dir() && self.job.snapshot.source_of(path) == Some(path) {
            self.shared.monitor().on_warning(&Warning::SourceNotRestored { source: path, rule: &rule });
        }
        self.shared.monitor().advance(entry.size());
        Ok(false)
    }

    /// Returns the directory to go into, if there is one.
    fn visit(
        &mut self,
        scheduler: &mut Scheduler,
        level: &Level,
        path: &RawPath,
        mut entry: Entry,
    ) -> Result<Option<(Level, Entry)>> {
        let behind_link;
        let mut level = level;
        if let Some(end) = self.job.source_links.end_of(path) {
            if self.is_restored_anyway(end, &entry)? {
                return Ok(None);
            }
            behind_link = self.placer.existing_level(Dir::root(end.parent()), level.is_wanted);
            level = &behind_link;
            entry.name = end.name();
        } else if self.sources.contains(path)
            && !matches!(entry.kind, Kind::Symlink { .. })
            && path.as_path().is_symlink()
        {
            self.shared.monitor().on_warning(&Warning::SourceLinkReplaced { path });
        }

        if !entry.is_dir() {
            self.links.place(&mut self.placer, scheduler, level, entry, self.job.is_target_new)?;
            return Ok(None);
        }
        let is_wanted = level.is_wanted || self.job.wanted.names(path);
        let purpose = if !is_wanted || entry.is_implied() {
            DirPurpose::OnTheWay
        } else if self.job.snapshot.has_invented(&entry) {
            DirPurpose::Invented
        } else {
            DirPurpose::Wanted
        };
        let inner = self.dirs.enter(&mut self.placer, level, &entry, purpose)?;
        Ok(inner.map(|inner| (Level { is_wanted, ..inner }, entry)))
    }

    /// A source's link may lead into another source, which holds the same.
    fn is_restored_anyway(&self, end: &RawPath, entry: &Entry) -> Result<bool> {
        let there = unless_lost(look_up(self.placer.reader, &self.job.snapshot.root, end))?.flatten();
        Ok(self.job.wanted.holds(end) && there.is_some_and(|there| there.kind == entry.kind))
    }
}
