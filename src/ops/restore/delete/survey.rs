//! Finding the surplus, by walking the target beside the snapshot. Nothing is changed here.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::roots::{Root, roots};
use super::rules::{excludes_of, stored_ignore_rules};
use super::spare::{DirRecord, Sparing, shape_of};
use super::surplus::{Doomed, Surplus, When, count_failure};
use crate::error::is_loss;
use crate::format::RawPath;
use crate::format::omitted::Omitted;
use crate::format::tree::Entry;
use crate::fs::exclude::Excludes;
use crate::fs::walk::{Found, Step, Walk};
use crate::fs::{Dir, DirCache, Source, Stat};
use crate::ops::common::stored_rules::StoredRules;
use crate::ops::restore::job::Job;
use crate::ops::restore::shared::Shared;
use crate::ops::restore::{DeleteOptions, Kept, includes};
use crate::repo::Reader;
use crate::repo::read::{Followed, Follower, OnLoss};

/// A source whose listings cannot all be read gives no surplus at all.
pub fn survey(shared: &Shared, reader: &Reader, job: &Job, delete: &DeleteOptions) -> Result<Surplus> {
    shared.protected.refuse_as_target(&job.target)?;
    let mut surplus = Surplus::default();
    let roots = roots(reader, job)?;
    if roots.is_empty() {
        return Ok(surplus);
    }
    let excludes = excludes_of(shared, job, delete)?;
    let includes = includes::parse(&shared.options.include)?;
    let mut sparing = Sparing::new(shared, job)?;
    for Root { entry, source } in roots {
        let Some(source) = source.filter(|source| shared.protected.around(&source.on_disk.parent()).is_none()) else {
            continue;
        };
        let survey = Survey {
            shared,
            reader,
            job,
            excludes: &excludes,
            includes: includes::bind(&includes, job.snapshot),
            sparing: &mut sparing,
            when: if delete.before { When::BeforeWriting } else { When::AfterWriting },
            stored: Follower::new(Some(entry), OnLoss::Fail),
            open_dirs: Vec::new(),
            dirs: DirCache::default(),
            dirs_entered: 0,
            doomed: Vec::new(),
            dirs_with_aliases: HashSet::new(),
        };
        match survey.run(&source) {
            Ok(doomed) => surplus.add(doomed),
            Err(error) if is_loss(&error) || error.is::<std::io::Error>() => {
                count_failure(
                    shared,
                    &source.on_disk,
                    error.context(format!("nothing in {} is deleted", source.on_disk)),
                );
            }
            Err(error) => return Err(error),
        }
    }
    Ok(surplus)
}

const MAY_BE_ALIAS: &str = "may be something of the snapshot, in another case or spelling";

/// Directories are numbered as they are entered.
type DirNumber = u64;

/// A directory on disk that the walk is in.
struct OpenDir {
    found: Found,
    dir: Dir,
    number: DirNumber,
    record: DirRecord,
    /// `None` if the snapshot has it as a directory too.
    lacked: Option<Lacked>,
    /// An include pattern matches it or a directory above it, or there are none.
    is_included: bool,
    is_searched: bool,
    /// Something in it stays, so it must too.
    keeps_something: bool,
}

/// What is known of something that the snapshot lacks, from the outermost directory that it lacks.
#[derive(Clone, Copy)]
struct Lacked {
    /// The nearest directory above it that the snapshot holds.
    holder: DirNumber,
    when: When,
}

struct Survey<'a, 's> {
    shared: &'a Shared<'a>,
    reader: &'a Reader<'a>,
    job: &'a Job<'a>,
    excludes: &'a Excludes,
    includes: Vec<StoredRules<'a>>,
    sparing: &'a mut Sparing<'s>,
    when: When,
    stored: Follower,
    open_dirs: Vec<OpenDir>,
    dirs: DirCache,
    dirs_entered: DirNumber,
    /// Each with the nearest directory above it that the snapshot holds.
    doomed: Vec<(DirNumber, Doomed)>,
    /// In these, a name of the snapshot exists although it is not listed, as where the file system ignores case. So one
    /// of the listed names is that very file. Which one cannot be told, since FUSE gives each spelling its own inode.
    dirs_with_aliases: HashSet<DirNumber>,
}

impl Survey<'_, '_> {
    fn run(mut self, source: &Source) -> Result<Vec<Doomed>> {
        let mut walk = Walk::new(source, self.excludes, &[])?;
        let mut unreadable: Option<(RawPath, Error)> = None;
        while let Some(step) = walk.next() {
            self.shared.monitor().check_interrupt()?;
            // A directory that cannot be listed fails first, and is then entered as an empty one.
            let unlisted =
                unreadable.take_if(|(path, _)| matches!(&step, Step::Enter(found, _) if found.path == *path));
            if let Some((path, error)) = unreadable.take() {
                self.pass_unreadable(&path, error)?;
            }
            match step {
                Step::Enter(found, _) => {
                    if !self.enter(found, unlisted.map(|(_, error)| error))? {
                        walk.skip_dir();
                    }
                }
                Step::Leave => self.leave()?,
                Step::File(found) | Step::Special(found, ..) => self.visit_file(found)?,
                Step::Excluded { path, rule } => self.pass_excluded(&path, rule)?,
                Step::Failed { path, error } => unreadable = Some((path, error)),
                Step::PassedOver { .. } | Step::Remark(_) => {}
            }
        }
        let mut surplus = Vec::new();
        for (holder, doomed) in self.doomed {
            if self.dirs_with_aliases.contains(&holder) {
                self.shared.report().kept.push(Kept { path: doomed.path(), reason: MAY_BE_ALIAS.into() });
            } else {
                surplus.push(doomed);
            }
        }
        Ok(surplus)
    }

    /// The snapshot's entry of a name in the open directory. Names must come in order.
    fn find(&mut self, name: &RawPath) -> Result<Option<Entry>> {
        self.pass_unlisted_names(Some(name))?;
        Ok(self.stored.find(self.reader, name)?.into_entry())
    }

    fn pass_unlisted_names(&mut self, before: Option<&RawPath>) -> Result<()> {
        let Some(open) = self.open_dirs.last().filter(|open| open.is_searched) else { return Ok(()) };
        while let Some((_, entry)) = self.stored.next_before(self.reader, before)? {
            if self.dirs.open(&open.dir).and_then(|dir| Stat::at(&dir, &entry.name)).is_ok() {
                self.dirs_with_aliases.insert(open.number);
            }
        }
        Ok(())
    }

    /// Returns whether the directory is to be searched. `unlisted` says why it cannot be.
    fn enter(&mut self, found: Found, unlisted: Option<Error>) -> Result<bool> {
        let stored = self.find(&found.path.name())?;
        let held = stored.clone().filter(Entry::is_dir);
        let mut is_searched = self.job.named.concerns(&found.path);
        if is_searched {
            let reason = match &held {
                Some(entry) => self.sparing.reason_for_held_dir(&*self.dirs.open(&found.dir)?, &found, entry),
                None => self.reason_to_spare_dir(&found, stored.as_ref())?,
            };
            is_searched = reason.is_none();
            if let Some(reason) = reason {
                self.report_kept(found.dir.path_of(&found.name), &found.path, reason);
            }
        }
        let mut record = DirRecord::default();
        if let Some(entry) = held.as_ref().filter(|_| is_searched) {
            record.omitted = Omitted::of(&entry.metadata);
            record.is_invented = self.job.snapshot.has_invented(entry);
            record.ignore_rules = stored_ignore_rules(self.reader, self.excludes, &found.path, entry)?;
        }
        if let Some(error) = unlisted.filter(|_| is_searched) {
            is_searched = false;
            // Nothing would be deleted in a directory that the snapshot could not list either.
            if record.omitted != Omitted::Everything {
                count_failure(self.shared, &found.dir.path_of(&found.name), error.context("--delete cannot search it"));
            }
        }

        let lacked = match &held {
            Some(_) => None,
            None if stored.is_some() => Some(Lacked { when: When::BeforeWriting, ..self.lacked() }),
            None => Some(self.lacked()),
        };
        let followed = held.filter(|_| is_searched).map_or(Followed::Absent, Followed::Found);
        self.stored.enter(self.reader, &found.path, &followed)?;
        // A directory that is where a wanted file goes is in the way with all that it holds.
        let is_in_the_way = lacked.is_some() && stored.is_some() && self.job.wanted.holds(&found.path);
        let is_included = is_in_the_way || self.is_included(&found);
        let dir = found.dir.child(found.name.clone());
        let keeps_something = !is_searched;
        self.dirs_entered += 1;
        let number = self.dirs_entered;
        self.open_dirs.push(OpenDir { found, dir, number, record, lacked, is_included, is_searched, keeps_something });
        Ok(is_searched)
    }

    fn leave(&mut self) -> Result<()> {
        self.pass_unlisted_names(None)?;
        self.stored.leave();
        let Some(OpenDir { found, lacked, is_included, keeps_something, .. }) = self.open_dirs.pop() else {
            return Ok(());
        };
        match lacked {
            Some(lacked) if is_included && !keeps_something && self.job.named.holds(&found.path) => {
                self.doom(found, lacked)
            }
            _ => self.keep_open_dir(),
        }
        Ok(())
    }

    fn visit_file(&mut self, found: Found) -> Result<()> {
        let is_held = self.find(&found.path.name())?.is_some();
        if is_held || !self.job.named.holds(&found.path) || !self.is_included(&found) {
            self.keep_open_dir();
        } else if let Some(reason) = self.reason_to_spare(&found)? {
            self.keep_open_dir();
            self.report_kept(found.dir.path_of(&found.name), &found.path, reason);
        } else {
            self.doom(found, self.lacked());
        }
        Ok(())
    }

    fn pass_excluded(&mut self, path: &RawPath, rule: String) -> Result<()> {
        self.keep_open_dir();
        let is_held_file = self.find(&path.name())?.is_some_and(|entry| !entry.is_dir());
        if !is_held_file && let Some(open) = self.open_dirs.last() {
            self.report_kept(open.dir.path_of(&path.name()), path, rule);
        }
        Ok(())
    }

    fn pass_unreadable(&mut self, path: &RawPath, error: Error) -> Result<()> {
        self.keep_open_dir();
        let name = path.name();
        let is_held_file = self.find(&name)?.is_some_and(|entry| !entry.is_dir());
        let Some(open) = self.open_dirs.last().filter(|_| !is_held_file && self.job.named.holds(path)) else {
            return Ok(());
        };
        if open.record.omitted.contains(&name) {
            self.report_kept(open.dir.path_of(&name), path, "left out of the snapshot".into());
        } else {
            count_failure(self.shared, &open.dir.path_of(&name), error.context("--delete passes over it"));
        }
        Ok(())
    }

    /// `stored` is the file that the snapshot has in its place. If that is not to be restored, nothing is in its way.
    fn reason_to_spare_dir(&mut self, found: &Found, stored: Option<&Entry>) -> Result<Option<String>> {
        match stored.and_then(|file| self.sparing.rule_against_restoring(&found.path, file)) {
            Some(rule) => Ok(Some(rule)),
            None => self.reason_to_spare(found),
        }
    }

    fn reason_to_spare(&mut self, found: &Found) -> Result<Option<String>> {
        let parent = self.dirs.open(&found.dir)?;
        Ok(self.sparing.reason_for_surplus(&parent, found, self.open_dirs.iter().map(|open| &open.record)))
    }

    fn is_included(&mut self, found: &Found) -> bool {
        if self.includes.is_empty() || self.open_dirs.last().is_some_and(|open| open.is_included) {
            return true;
        }
        self.includes.iter_mut().any(|include| include.rule_matching(&found.path, shape_of(&found.stat)).is_some())
    }

    /// For an entry of the open directory.
    fn lacked(&self) -> Lacked {
        let open = self.open_dirs.last();
        let from_above = open.and_then(|open| open.lacked);
        from_above.unwrap_or(Lacked { holder: open.map_or(0, |open| open.number), when: self.when })
    }

    fn doom(&mut self, Found { dir, name, stat, .. }: Found, Lacked { holder, when }: Lacked) {
        self.doomed.push((holder, Doomed::new(dir, name, &stat, when)));
    }

    fn keep_open_dir(&mut self) {
        if let Some(open) = self.open_dirs.last_mut() {
            open.keeps_something = true;
        }
    }

    /// `recorded` is the path that it has, or would have, in the snapshot.
    fn report_kept(&self, path: RawPath, recorded: &RawPath, reason: String) {
        if self.job.named.concerns(recorded) {
            self.shared.report().kept.push(Kept { path, reason });
        }
    }
}
