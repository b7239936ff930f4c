//! Walks one source in name order, applying the excludes. It works through directory handles, since
//! a walk by paths stops at 4,096 bytes.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::io::{self, ErrorKind};

use anyhow::{Error, Result, anyhow};
use rustix::fs::FileType;

use super::exclude::Excludes;
use super::patterns::Matcher;
use super::{Dir, DirCache, Source, Stat, read};
use crate::format::RawPath;
use crate::format::tree::{Kind, MAX_DEPTH, Metadata};

pub struct Found {
    /// As it is recorded.
    pub path: RawPath,
    pub stat: Stat,
    /// Where it is on disk.
    pub dir: Dir,
    pub name: RawPath,
}

pub enum Step {
    /// A directory; its entries follow, and then `Leave`.
    Enter(Found, Metadata),
    Leave,
    File(Found),
    Special(Found, Metadata, Kind),
    Excluded {
        path: RawPath,
        rule: String,
    },
    /// `path` is as it would be recorded.
    Failed {
        path: RawPath,
        error: Error,
    },
}

struct Level {
    dir: Dir,
    path: RawPath,
    device: u64,
    names: std::vec::IntoIter<RawPath>,
    rules: Option<Matcher>,
    /// The rule that excludes it, if it is entered only on the way to a nested source.
    excluded_by: Option<String>,
}

pub struct Walk<'a> {
    source: &'a Source,
    excludes: &'a Excludes,
    /// Devices and inodes of cdcbak's own directories.
    own_dirs: &'a [(u64, u64)],
    patterns: Option<Matcher>,
    nested: HashSet<&'a RawPath>,
    ways_to_nested: HashSet<RawPath>,
    levels: Vec<Level>,
    ready: VecDeque<Step>,
    dirs: DirCache,
}

fn dir_and_name(path: &RawPath) -> (Dir, RawPath) {
    (Dir::root(path.parent()), path.names().last().unwrap_or_else(|| RawPath::of(".")))
}

impl<'a> Walk<'a> {
    pub fn new(source: &'a Source, excludes: &'a Excludes, own_dirs: &'a [(u64, u64)]) -> Result<Walk<'a>> {
        let mut walk = Walk {
            source,
            excludes,
            own_dirs,
            patterns: None,
            nested: source.nested.iter().collect(),
            ways_to_nested: source.nested.iter().flat_map(RawPath::ancestors).collect(),
            levels: Vec::new(),
            ready: VecDeque::new(),
            dirs: DirCache::default(),
        };
        let (dir, name) = dir_and_name(&source.on_disk);
        let visited = walk.visit(dir, name, source.recorded.clone());
        visited.map_err(|error| anyhow!(error).context(format!("cannot save {}", source.on_disk)))?;
        if let Some(Step::Excluded { rule, .. }) = walk.ready.front() {
            return Err(anyhow!("cannot save {}: it is {rule}", source.on_disk));
        }
        if !walk.levels.is_empty() {
            walk.patterns = Some(excludes.patterns.in_source(&source.recorded, &source.on_disk)?);
        }
        Ok(walk)
    }

    /// The user's own patterns come first, then ignore files from the nearest outwards.
    fn pattern_rule(&self, path: &RawPath, stat: &Stat) -> Option<String> {
        let mut matchers =
            self.patterns.iter().chain(self.levels.iter().rev().filter_map(|level| level.rules.as_ref()));
        let verdict = matchers.find_map(|matcher| matcher.verdict(path, stat.is_dir()))?;
        verdict.excluding_rule()
    }

    fn visit(&mut self, mut dir: Dir, mut name: RawPath, path: RawPath) -> io::Result<()> {
        let mut handle = self.dirs.open_source(&dir)?;
        let mut stat = Stat::at(&handle, &name)?;
        let asked_for = self.levels.is_empty() || self.nested.contains(&path);
        if asked_for && stat.file_type == FileType::Symlink {
            (dir, name) = dir_and_name(&RawPath::of(dir.path_of(&name).as_path().canonicalize()?));
            handle = self.dirs.open(&dir)?;
            stat = Stat::at(&handle, &name)?;
        }
        let rule = match stat.file_type {
            FileType::Directory if self.own_dirs.contains(&(stat.device, stat.inode)) => {
                Some("cdcbak's own directory".into())
            }
            FileType::Socket | FileType::Unknown => Some("a socket".into()),
            _ if asked_for => None,
            _ => (self.levels.last().and_then(|level| level.excluded_by.clone()))
                .or_else(|| self.pattern_rule(&path, &stat))
                .or_else(|| self.excludes.size_rule(stat.size).filter(|_| stat.is_file())),
        };
        let found = Found { path, stat, dir, name };
        match rule {
            Some(rule) if asked_for || !self.ways_to_nested.contains(&found.path) => self.exclude(found.path, rule),
            rule if stat.is_dir() => self.enter(&handle, found, rule, asked_for)?,
            _ => {
                let step = match read::special(&handle, &found.name, &stat)? {
                    Some(kind) => {
                        let metadata = stat.metadata(read::xattrs_at(&handle, &found.name)?);
                        Step::Special(found, metadata, kind)
                    }
                    None => Step::File(found),
                };
                self.ready.push_back(step);
            }
        }
        Ok(())
    }

    fn exclude(&mut self, path: RawPath, rule: String) {
        self.ready.push_back(Step::Excluded { path, rule });
    }

    fn enter(
        &mut self,
        parent: &File,
        found: Found,
        mut excluded_by: Option<String>,
        asked_for: bool,
    ) -> io::Result<()> {
        if self.levels.len() + self.source.recorded.names().count() >= MAX_DEPTH {
            return Err(io::Error::other(format!("it lies deeper than the limit of {MAX_DEPTH} directories")));
        }
        let (dir, path, device) = (found.dir.child(found.name.clone()), found.path.clone(), found.stat.device);
        let handle = self.dirs.open(&dir)?;
        let leads_on = self.ways_to_nested.contains(&path);
        if let Some(rule) = self.excludes.marker_rule(&handle).filter(|_| !asked_for) {
            if !leads_on {
                self.exclude(path, rule);
                return Ok(());
            }
            excluded_by = Some(rule);
        }
        let is_mount = self.excludes.one_file_system
            && !asked_for
            && self.levels.last().is_some_and(|level| level.device != device);
        let mount_rule = is_mount.then(|| "on another file system".to_owned());

        let listing = match &mount_rule {
            Some(_) if !leads_on => Ok((Vec::new(), Vec::new())),
            _ => read::open(parent, &found.name).and_then(|opened| Ok((read::xattrs(&opened)?, read::names(opened)?))),
        };
        // A directory that cannot be listed is still kept, empty.
        let (xattrs, names) = listing.unwrap_or_else(|error| {
            let error = anyhow!(error).context(format!("cannot read {}", found.dir.path_of(&found.name)));
            self.ready.push_back(Step::Failed { path: path.clone(), error });
            Default::default()
        });
        let rules = self.excludes.rules_in(&handle, &path, &names).unwrap_or_else(|error| {
            let error = error.context("an ignore file was not applied");
            self.ready.push_back(Step::Failed { path: path.clone(), error });
            None
        });
        let metadata = found.stat.metadata(xattrs);
        self.ready.push_back(Step::Enter(found, metadata));
        if let Some(rule) = mount_rule.clone().filter(|_| !leads_on) {
            self.exclude(path.join(&RawPath::of("*")), rule);
        }
        self.levels.push(Level {
            dir,
            path,
            device,
            names: names.into_iter(),
            rules,
            excluded_by: excluded_by.or(mount_rule),
        });
        Ok(())
    }
}

impl Iterator for Walk<'_> {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        while self.ready.is_empty() {
            let level = self.levels.last_mut()?;
            let Some(name) = level.names.next() else {
                self.levels.pop();
                return Some(Step::Leave);
            };
            let (dir, path) = (level.dir.clone(), level.path.join(&name));
            match self.visit(dir.clone(), name.clone(), path.clone()) {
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
