//! Walks one source in name order, applying the excludes. It works through directory handles, since
//! a walk by paths stops at 4,096 bytes.
//!
//! What a pattern excludes is never looked at, since that may hang on a dead mount or wake an automounter.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind};

use anyhow::{Result, anyhow};
use rustix::fs::FileType;

use super::exclude::Excludes;
use super::git::Repositories;
use super::mounts::MountPoints;
use super::nested::Nested;
use super::patterns::Verdict;
use super::read::{self, Listed};
use super::rules::{Place, Rules};
pub use super::step::{Found, Step};
use super::{Attributes, Dir, DirCache, Remark, Source, Stat};
use crate::format::RawPath;
use crate::format::tree::{MAX_DEPTH, Metadata};

pub const MOUNT_RULE: &str = "on another file system";
const UNLISTED_RULE: &str = "in a directory that is hidden from listings";

/// A directory that has been entered and not yet left.
struct Level {
    dir: Dir,
    path: RawPath,
    device: u64,
    entries: std::vec::IntoIter<Listed>,
    rules: Rules,
    /// The rule that excludes it, if it is entered only on the way to a nested source.
    excluded_by: Option<String>,
    /// The entries that lead to nested sources although the file system does not list them, as with ZFS's `.zfs`.
    unlisted: Vec<RawPath>,
}

impl Level {
    /// What excludes it, unless that is only its file system's doing.
    fn users_rule(&self) -> Option<&str> {
        self.excluded_by.as_deref().filter(|rule| ![MOUNT_RULE, UNLISTED_RULE].contains(rule))
    }
}

pub struct Walk<'a> {
    source: &'a Source,
    excludes: &'a Excludes,
    /// Devices and inodes of cdcbak's own directories.
    own_dirs: &'a [(u64, u64)],
    nested: Nested<'a>,
    repositories: Repositories,
    mount_points: MountPoints,
    levels: Vec<Level>,
    /// Steps that wait to be handed out, since one entry may give several.
    ready: VecDeque<Step>,
    dirs: DirCache,
}

impl<'a> Walk<'a> {
    pub fn new(source: &'a Source, excludes: &'a Excludes, own_dirs: &'a [(u64, u64)]) -> Result<Walk<'a>> {
        Walk::sharing(source, excludes, own_dirs, &Repositories::default())
    }

    /// For one of many sources, which may lie in the same git repository.
    pub fn sharing(
        source: &'a Source,
        excludes: &'a Excludes,
        own_dirs: &'a [(u64, u64)],
        repositories: &Repositories,
    ) -> Result<Walk<'a>> {
        let mut walk = Walk {
            source,
            excludes,
            own_dirs,
            nested: Nested::in_source(source),
            repositories: repositories.clone(),
            mount_points: MountPoints::default(),
            levels: Vec::new(),
            ready: VecDeque::new(),
            dirs: DirCache::default(),
        };
        let (dir, name) = dir_and_name(&source.on_disk);
        let visited = walk.visit_source(source, dir, name);
        visited.map_err(|error| anyhow!(error).context(format!("cannot save {}", source.on_disk)))?;
        if let Some(Step::Excluded { rule, .. }) = walk.ready.front() {
            return Err(anyhow!("cannot save {}: it is {rule}", source.on_disk));
        }
        Ok(walk)
    }

    /// Drops the entries of the directory whose `Enter` was the last step. Its `Leave` still comes.
    pub fn skip_dir(&mut self) {
        self.ready.clear();
        if let Some(level) = self.levels.last_mut() {
            level.entries = Default::default();
        }
    }

    /// The user named it, so none of the user's excludes leaves it out.
    fn visit_source(&mut self, source: &Source, mut dir: Dir, mut name: RawPath) -> io::Result<()> {
        let mut parent = self.dirs.open_source(&dir)?;
        let mut stat = Stat::at(&parent, &name)?;
        if stat.file_type == FileType::Symlink {
            (dir, name) = dir_and_name(&source.on_disk);
            parent = self.dirs.open(&dir)?;
            stat = Stat::at(&parent, &name)?;
        }
        let found = Found { path: source.recorded.clone(), stat, dir, name };
        if let Some(rule) = self.why_never_saved(&stat) {
            return self.exclude(found.path, rule);
        }
        if let Some(rule) = self.rule_against_source(&parent, &found) {
            self.remark(Remark::SavedDespiteExclude { source: found.path.clone(), rule });
        }
        if !stat.is_dir() {
            return self.add_file(&parent, found);
        }
        let rules = match self.levels.last() {
            Some(outer) if outer.users_rule().is_none() => {
                outer.rules.for_nested(source, self.excludes, &self.repositories)
            }
            _ => Rules::for_source(source, self.excludes, &self.repositories),
        };
        self.enter(&parent, found, rules, None)
    }

    /// What would have left out a source if it had not been named. To name another file system is no surprise, and
    /// nor is a source that a `!` pattern keeps.
    fn rule_against_source(&self, parent: &File, found: &Found) -> Option<String> {
        if let Some(level) = self.levels.last() {
            if let Some(verdict) = level.rules.verdict(&found.path, found.stat.is_dir()) {
                return verdict.excluding_rule();
            }
            if let Some(rule) = level.users_rule() {
                return Some(rule.into());
            }
        }
        self.excludes.rule_by_content(parent, &found.name, &found.stat)
    }

    fn visit_entry(&mut self, dir: Dir, Listed { name, is_dir }: Listed, path: RawPath) -> io::Result<()> {
        if let Some(source) = self.nested.source_at(&path) {
            return self.visit_source(source, dir, name);
        }
        let leads_to_nested = self.nested.lie_below(&path);
        let mut rule = self.rule_against_entry(&dir, &name, &path, is_dir);
        if !leads_to_nested && let Some(rule) = rule {
            return self.exclude(path, rule);
        }
        let parent = self.dirs.open_source(&dir)?;
        let stat = match self.stat(&parent, &name, is_dir) {
            Ok(stat) => stat,
            Err(error) => return self.exclude_if_mounted(&dir.path_of(&name), path, error),
        };
        if is_dir != Some(stat.is_dir()) {
            rule = self.rule_against_entry(&dir, &name, &path, Some(stat.is_dir()));
        }
        let found = Found { path, stat, dir, name };
        rule = rule.or_else(|| self.why_never_saved(&stat));
        if rule.is_none() && self.is_on_excluded_file_system(&stat) {
            return self.meet_file_system(&parent, found);
        }
        match rule.or_else(|| self.excludes.rule_by_content(&parent, &found.name, &stat)) {
            Some(rule) if !leads_to_nested => self.exclude(found.path, rule),
            rule if stat.is_dir() => self.enter_entry(&parent, found, rule),
            _ => self.add_file(&parent, found),
        }
    }

    fn rule_against_entry(
        &mut self,
        dir: &Dir,
        name: &RawPath,
        path: &RawPath,
        is_dir: Option<bool>,
    ) -> Option<String> {
        let rule = self.rule_by_name(path, is_dir)?;
        let level = self.levels.last()?;
        // A repository that another ignores still has its own files, and what it tracks.
        if is_dir != Some(false)
            && level.excluded_by.is_none()
            && level.rules.is_excluded_only_by_git(path)
            && self.dirs.open_source(dir).is_ok_and(|parent| is_work_tree(&parent, name, level.device))
        {
            return None;
        }
        Some(rule)
    }

    /// Why an entry is left out, as far as the listing tells. Not every file system says there what is a directory.
    fn rule_by_name(&self, path: &RawPath, is_dir: Option<bool>) -> Option<String> {
        let level = self.levels.last()?;
        if level.excluded_by.is_some() {
            return level.excluded_by.clone();
        }
        if !level.unlisted.is_empty() && level.unlisted.binary_search(&path.name()).is_ok() {
            return Some(UNLISTED_RULE.into());
        }
        let rule_as = |is_dir| level.rules.verdict(path, is_dir).and_then(Verdict::excluding_rule);
        match is_dir {
            Some(is_dir) => rule_as(is_dir),
            None => rule_as(false).and(rule_as(true)),
        }
    }

    fn why_never_saved(&self, stat: &Stat) -> Option<String> {
        if stat.is_dir() && self.own_dirs.contains(&(stat.device, stat.inode)) {
            return Some("cdcbak's own directory".into());
        }
        matches!(stat.file_type, FileType::Socket | FileType::Unknown).then(|| "a socket".into())
    }

    /// A file system that is to be passed over is not asked, since its server may never answer.
    fn stat(&self, parent: &File, name: &RawPath, is_dir: Option<bool>) -> io::Result<Stat> {
        if self.excludes.one_file_system
            && is_dir != Some(false)
            && let Ok(stat) = Stat::remembered_at(parent, name)
            && self.is_on_excluded_file_system(&stat)
        {
            return Ok(stat);
        }
        Stat::at(parent, name)
    }

    fn is_on_excluded_file_system(&self, stat: &Stat) -> bool {
        let differs = |level: &Level| level.device != stat.device;
        self.excludes.one_file_system && stat.is_dir() && self.levels.last().is_some_and(differs)
    }

    fn meet_file_system(&mut self, parent: &File, found: Found) -> io::Result<()> {
        let path = found.path.clone();
        let kind = self.mount_points.describe(&found.dir.path_of(&found.name), parent);
        if self.nested.lie_below(&path) {
            let names_on_way = self.nested.names_in(&path).len();
            self.enter_entry(parent, found, Some(MOUNT_RULE.into()))?;
            if self.levels.last().is_some_and(|level| level.entries.len() > names_on_way) {
                self.remark(Remark::FileSystemExcluded { path, kind });
            }
            return Ok(());
        }
        self.check_depth()?;
        let rules = self.rules_for_dir(&path);
        let metadata = found.stat.metadata(Vec::new());
        self.push_level(found, metadata, Vec::new(), rules, None);
        self.ready.push_back(Step::PassedOver { path, kind });
        Ok(())
    }

    /// Another user's FUSE mount tells even root nothing. If it was to be passed over, nothing is lost by that.
    fn exclude_if_mounted(&mut self, on_disk: &RawPath, path: RawPath, error: io::Error) -> io::Result<()> {
        if !self.excludes.one_file_system || self.nested.lie_below(&path) {
            return Err(error);
        }
        let kind = self.mount_points.describe_mount(on_disk).ok_or(error)?;
        self.remark(Remark::FileSystemExcluded { path: path.clone(), kind });
        self.exclude(path, MOUNT_RULE.into())
    }

    fn exclude(&mut self, path: RawPath, rule: String) -> io::Result<()> {
        self.ready.push_back(Step::Excluded { path, rule });
        Ok(())
    }

    fn remark(&mut self, remark: Remark) {
        self.ready.push_back(Step::Remark(remark));
    }

    /// Adds anything but a directory.
    fn add_file(&mut self, parent: &File, found: Found) -> io::Result<()> {
        let step = match read::special(parent, &found.name, &found.stat)? {
            Some(kind) => {
                let metadata = self.metadata(&found, Attributes::at(parent, &found.name));
                Step::Special(found, metadata, kind)
            }
            None => Step::File(found),
        };
        self.ready.push_back(step);
        Ok(())
    }

    fn metadata(&mut self, found: &Found, attributes: Attributes) -> Metadata {
        if let Some(error) = attributes.error(|| found.dir.path_of(&found.name)) {
            self.remark(Remark::AttributesUnreadable { path: found.path.clone(), error });
        }
        found.stat.metadata(attributes.xattrs)
    }

    fn rules_for_dir(&self, path: &RawPath) -> Rules {
        match self.levels.last() {
            Some(level) => level.rules.for_dir(path),
            None => Rules::for_source(self.source, self.excludes, &self.repositories),
        }
    }

    fn enter_entry(&mut self, parent: &File, found: Found, excluded_by: Option<String>) -> io::Result<()> {
        let rules = self.rules_for_dir(&found.path);
        self.enter(parent, found, rules, excluded_by)
    }

    fn enter(&mut self, parent: &File, found: Found, mut rules: Rules, excluded_by: Option<String>) -> io::Result<()> {
        self.check_depth()?;
        let listed = read::open(parent, &found.name).and_then(|handle| Ok((read::entries(&handle)?, handle)));
        let (metadata, entries) = match listed {
            Ok((entries, handle)) => {
                let dir = found.dir.child(found.name.clone());
                let place = Place { path: &found.path, dir: &dir, handle: &handle, entries: &entries };
                self.ready.extend(rules.read_ignore_files(&place).into_iter().map(Step::Remark));
                (self.metadata(&found, Attributes::of(&handle)), entries)
            }
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Err(error),
            // It is still kept, with nothing but the sources in it.
            Err(error) => {
                let error = anyhow!(error).context(format!("cannot read {}", found.dir.path_of(&found.name)));
                self.ready.push_back(Step::Failed { path: found.path.clone(), error });
                let names = self.nested.names_in(&found.path).iter().cloned();
                (found.stat.metadata(Vec::new()), names.map(|name| Listed { name, is_dir: None }).collect())
            }
        };
        self.push_level(found, metadata, entries, rules, excluded_by);
        Ok(())
    }

    fn check_depth(&self) -> io::Result<()> {
        if self.levels.len() + self.source.recorded.names().count() >= MAX_DEPTH {
            return Err(io::Error::other(format!("it lies deeper than the limit of {MAX_DEPTH} directories")));
        }
        Ok(())
    }

    fn push_level(
        &mut self,
        found: Found,
        metadata: Metadata,
        mut entries: Vec<Listed>,
        rules: Rules,
        excluded_by: Option<String>,
    ) {
        let is_unlisted = |name: &&RawPath| entries.binary_search_by(|entry| entry.name.cmp(name)).is_err();
        let unlisted: Vec<RawPath> = self.nested.names_in(&found.path).iter().filter(is_unlisted).cloned().collect();
        if !unlisted.is_empty() {
            entries.extend(unlisted.iter().map(|name| Listed { name: name.clone(), is_dir: None }));
            entries.sort_by(|a, b| a.name.cmp(&b.name));
        }
        let dir = found.dir.child(found.name.clone());
        let (path, device) = (found.path.clone(), found.stat.device);
        self.levels.push(Level { dir, path, device, entries: entries.into_iter(), rules, excluded_by, unlisted });
        self.ready.push_back(Step::Enter(found, metadata));
    }
}

/// Whether a directory on `device` holds a `.git`. Nothing is asked of a mount, which may hang.
fn is_work_tree(parent: &File, name: &RawPath, device: u64) -> bool {
    Stat::remembered_at(parent, name).is_ok_and(|stat| stat.is_dir() && stat.device == device)
        && Stat::at(parent, &name.join(&RawPath::of(".git"))).is_ok()
}

fn dir_and_name(path: &RawPath) -> (Dir, RawPath) {
    (Dir::root(path.parent()), path.names().last().unwrap_or_else(|| RawPath::of(".")))
}

impl Iterator for Walk<'_> {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        while self.ready.is_empty() {
            let level = self.levels.last_mut()?;
            let Some(entry) = level.entries.next() else {
                self.levels.pop();
                return Some(Step::Leave);
            };
            let dir = level.dir.clone();
            let name = entry.name.clone();
            let path = level.path.join(&name);
            match self.visit_entry(dir.clone(), entry, path.clone()) {
                // Deleted since the listing, which is no different from deleted before it.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => {
                    let error = anyhow!(error).context(format!("cannot read {}", dir.path_of(&name)));
                    return Some(Step::Failed { path, error });
                }
                Ok(()) => {}
            }
        }
        self.ready.pop_front()
    }
}
