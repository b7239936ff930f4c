//! The walk over the snapshot. It makes directories and special files itself, and schedules the rest.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;

use super::Shared;
use super::existing::{Verdict, stat_if_present};
use super::schedule::{Scheduler, with_writers};
use super::write::{Place, publish};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, LinkGroup, Metadata};
use crate::fs::write::{self, Target};
use crate::fs::{Dir, DirCache, read};
use crate::repo::{Reader, TreeWalk, Visit};

/// A directory on disk that entries are going into.
#[derive(Clone)]
struct Level {
    dir: Dir,
    /// It was not there before, so nothing in it can be in the way.
    is_new: bool,
    /// All below it is wanted.
    is_wanted: bool,
    passes_on_acl: bool,
}

/// A directory whose metadata is set at the end, since filling it would undo or forbid that.
struct LateDir {
    parent: Level,
    name: RawPath,
    metadata: Metadata,
}

/// The first name of a hard-linked file.
struct LinkSource {
    dir: Dir,
    entry: Entry,
    is_there: Arc<AtomicBool>,
}

struct Planner<'a> {
    shared: &'a Shared<'a>,
    reader: &'a Reader<'a>,
    dirs: DirCache,
    late_dirs: Vec<LateDir>,
    link_sources: HashMap<LinkGroup, LinkSource>,
    /// Later names, which wait until the first is written.
    links: Vec<(Level, Entry)>,
}

/// Restores what is `wanted` below `base`, or all of it, into the target directory.
pub fn run(
    shared: &Shared,
    reader: &Reader,
    base: (&RawPath, &Entry),
    wanted: BTreeSet<RawPath>,
    (target, existed): (Dir, bool),
) -> Result<()> {
    let mut planner = Planner {
        shared,
        reader,
        dirs: DirCache::default(),
        late_dirs: Vec::new(),
        link_sources: HashMap::new(),
        links: Vec::new(),
    };
    let passes_on_acl = planner.dirs.open(&target).is_ok_and(|dir| write::has_default_acl(&dir));
    if let Ok(dir) = planner.dirs.open(&target) {
        shared.clear_leftovers(&dir, &RawPath::of("."));
    }
    let is_wanted = wanted.is_empty() || wanted.iter().any(|path| base.0.is_within(path));
    let top = Level { dir: target, is_new: !existed, is_wanted, passes_on_acl };
    if !existed && !base.1.is_implied() {
        planner.late_dirs.push(LateDir {
            parent: top.clone(),
            name: RawPath::of("."),
            metadata: base.1.metadata.clone(),
        });
    }
    with_writers(shared, |scheduler| planner.walk(scheduler, base, &wanted, top))?;
    if !planner.links.is_empty() {
        with_writers(shared, |scheduler| planner.make_links(scheduler))?;
    }
    planner.finish_dirs()
}

impl<'a> Planner<'a> {
    fn walk(
        &mut self,
        scheduler: &mut Scheduler,
        base: (&RawPath, &Entry),
        wanted: &BTreeSet<RawPath>,
        top: Level,
    ) -> Result<()> {
        let on_the_way: BTreeSet<_> = wanted.iter().flat_map(RawPath::ancestors).collect();
        let (mut walk, mut levels) = (TreeWalk::new(self.reader), vec![top]);
        walk.descend(base.0, base.1);
        while let Some((visit, level)) = walk.next().zip(levels.last()) {
            self.shared.repo.monitor().check_interrupt()?;
            match visit {
                Visit::Leave => drop(levels.pop()),
                Visit::Failed(_, error) => self.shared.failed(&level.dir, &RawPath::default(), error)?,
                Visit::Entry(path, _) if !level.is_wanted && !on_the_way.contains(&path) => {}
                Visit::Entry(path, entry @ Entry { kind: Kind::Dir { .. }, .. }) => {
                    match self.enter(level, &entry, level.is_wanted || wanted.contains(&path)) {
                        Ok(Some(inner)) => {
                            levels.push(inner);
                            walk.descend(&path, &entry);
                        }
                        Ok(None) => {}
                        Err(error) => self.shared.failed(&level.dir, &entry.name, error)?,
                    }
                }
                Visit::Entry(_, entry) => {
                    let name = entry.name.clone();
                    self.place(scheduler, level, entry)
                        .or_else(|error| self.shared.failed(&level.dir, &name, error))?;
                }
            }
        }
        Ok(())
    }

    /// `None` if something else is in the way.
    fn enter(&mut self, parent: &Level, entry: &Entry, is_wanted: bool) -> Result<Option<Level>> {
        let (name, options) = (&entry.name, self.shared.options);
        let mut level =
            Level { dir: parent.dir.child(name.clone()), is_new: true, is_wanted, passes_on_acl: parent.passes_on_acl };
        if parent.is_new && options.dry_run {
            return Ok(Some(level));
        }
        let handle = self.dirs.open(&parent.dir)?;
        // A directory that only leads to what is wanted is made if need be, but never changed or replaced.
        let mut is_own = is_wanted && !entry.is_implied();
        match if parent.is_new { None } else { stat_if_present(&handle, name)? } {
            Some(stat) if stat.is_dir() => {
                level.is_new = false;
                is_own = self.shared.take_over_dir(&handle, entry, &stat, is_own);
                level.passes_on_acl = self.dirs.open(&level.dir).is_ok_and(|dir| write::has_default_acl(&dir));
            }
            Some(_) if !(options.overwrite && is_own) => {
                let advice = if is_own { "; --overwrite replaces it" } else { "" };
                self.shared.conflict(
                    &parent.dir,
                    name,
                    &format!("is not a directory, so nothing below it was restored{advice}"),
                );
                return Ok(None);
            }
            _ if options.dry_run => {}
            obstacle => {
                obstacle.map_or(Ok(()), |_| write::remove(&handle, name))?;
                write::create_dir(&handle, name)?;
            }
        }
        if is_own || level.is_new {
            let mut metadata = entry.metadata.clone();
            if entry.is_implied() {
                metadata.mtime = jiff::Timestamp::now().into();
            }
            let parent = Level { passes_on_acl: parent.passes_on_acl || !level.is_new, ..parent.clone() };
            self.late_dirs.push(LateDir { parent, name: name.clone(), metadata });
        }
        Ok(Some(level))
    }

    fn place(&mut self, scheduler: &mut Scheduler, level: &Level, entry: Entry) -> Result<()> {
        let mut is_there = None;
        if let Some(group) = entry.link {
            match self.link_sources.get(&group) {
                // A file edited between the reads of its two names was saved as two.
                Some(source) if source.entry.kind != entry.kind => {}
                Some(_) => {
                    self.links.push((level.clone(), entry));
                    return Ok(());
                }
                None => {
                    let flag = is_there.insert(Arc::new(AtomicBool::new(false))).clone();
                    self.link_sources
                        .insert(group, LinkSource { dir: level.dir.clone(), entry: entry.clone(), is_there: flag });
                }
            }
        }
        match self.clear_way(level, &entry, &is_there)? {
            Some(place) => self.create(scheduler, Place { is_there, ..place }, entry),
            None => Ok(()),
        }
    }

    /// Where to write an entry, or `None` if nothing is to be written.
    fn clear_way(&mut self, level: &Level, entry: &Entry, is_there: &Option<Arc<AtomicBool>>) -> Result<Option<Place>> {
        let shared = self.shared;
        let verdict = if level.is_new {
            Verdict::Create
        } else {
            shared.judge(self.reader, &*self.dirs.open(&level.dir)?, entry)?
        };
        match verdict {
            Verdict::Keep => {
                shared.report.lock().files_unchanged += 1;
                is_there.iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
            }
            Verdict::Conflict(what) => shared.conflict(&level.dir, &entry.name, what),
            _ if shared.options.dry_run => shared.restored(&level.dir, &entry.name, entry.size()),
            _ => return Ok(Some(self.place_of(level, entry, verdict == Verdict::Replace))),
        }
        shared.repo.monitor().advance(entry.size());
        Ok(None)
    }

    fn place_of(&self, level: &Level, entry: &Entry, replace: bool) -> Place {
        let temp = self.shared.temp_names.next();
        Place {
            dir: level.dir.clone(),
            name: entry.name.clone(),
            temp,
            replace,
            may_have_acl: level.passes_on_acl,
            is_there: None,
        }
    }

    fn create(&mut self, scheduler: &mut Scheduler, place: Place, entry: Entry) -> Result<()> {
        if let Kind::File { content, unstable } = entry.kind {
            if unstable {
                let path = place.dir.path_of(&place.name);
                self.shared
                    .repo
                    .monitor()
                    .warn(&format!("{path} was changing when it was saved, so it may be inconsistent"));
            }
            return scheduler.add(self.reader, place, entry.metadata, &content);
        }
        let dir = self.dirs.open(&place.dir)?;
        write::create_special(&dir, &place.temp, &entry.kind)?;
        let target =
            Target::Special { dir: &dir, name: &place.temp, is_symlink: matches!(entry.kind, Kind::Symlink { .. }) };
        self.shared.metadata.apply(&target, &entry.metadata, place.may_have_acl);
        publish(self.shared, &dir, &place, 0)
    }

    fn make_links(&mut self, scheduler: &mut Scheduler) -> Result<()> {
        for (level, entry) in std::mem::take(&mut self.links) {
            self.shared.repo.monitor().check_interrupt()?;
            let name = entry.name.clone();
            self.make_link(scheduler, &level, entry).or_else(|error| self.shared.failed(&level.dir, &name, error))?;
        }
        Ok(())
    }

    fn make_link(&mut self, scheduler: &mut Scheduler, level: &Level, entry: Entry) -> Result<()> {
        let source = entry
            .link
            .and_then(|group| self.link_sources.get(&group))
            .filter(|source| source.is_there.load(Ordering::Relaxed));
        let source =
            source.map(|source| self.dirs.open(&source.dir).map(|dir| (dir, source.entry.name.clone()))).transpose()?;
        // With --overwrite, an equal but separate file is joined to its other names again.
        let mut is_separate = false;
        if let Some((source_dir, source_name)) =
            source.as_ref().filter(|_| self.shared.options.overwrite && !self.shared.options.dry_run)
        {
            let inode = |dir: &std::fs::File, name| stat_if_present(dir, name).map(|stat| stat.map(|stat| stat.inode));
            is_separate = inode(&*self.dirs.open(&level.dir)?, &entry.name)? != inode(source_dir, source_name)?;
        }
        let place =
            if is_separate { Some(self.place_of(level, &entry, true)) } else { self.clear_way(level, &entry, &None)? };
        let Some(place) = place else { return Ok(()) };
        let dir = self.dirs.open(&place.dir)?;
        // Where a link cannot be made, as across file systems, a copy serves.
        if source.is_none_or(|(source_dir, source_name)| {
            write::create_link(&source_dir, &source_name, &dir, &place.temp).is_err()
        }) {
            return self.create(scheduler, place, entry);
        }
        self.shared.repo.monitor().advance(entry.size());
        publish(self.shared, &dir, &place, entry.size())
    }

    /// Children come before their parents.
    fn finish_dirs(mut self) -> Result<()> {
        for LateDir { parent, name, metadata } in
            self.late_dirs.into_iter().rev().filter(|_| !self.shared.options.dry_run)
        {
            match self.dirs.open(&parent.dir).and_then(|dir| read::open(&dir, &name)) {
                Ok(dir) => self.shared.metadata.apply(&Target::Open(&dir), &metadata, parent.passes_on_acl),
                Err(error) => self.shared.failed(&parent.dir, &name, error.into())?,
            }
        }
        Ok(())
    }
}
