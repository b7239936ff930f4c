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

const MOUNT_RULE: &str = "on another file system";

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

/// How the walk came to an entry.
#[derive(Clone, Copy, PartialEq)]
enum Reached {
    /// The user named it as a source, so the user's excludes do not apply to it.
    AsSource,
    ByListing,
}

/// What is read from a directory on entering it.
#[derive(Default)]
struct Listing {
    xattrs: read::Xattrs,
    names: Vec<RawPath>,
}

/// A directory that has been entered and not yet left.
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
    /// The directories that lead to a nested source. They are entered even if they are excluded.
    ways_to_nested: HashSet<RawPath>,
    levels: Vec<Level>,
    /// Steps that wait to be handed out, since one entry may give several.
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
        let is_source = self.levels.is_empty() || self.nested.contains(&path);
        let reached = if is_source { Reached::AsSource } else { Reached::ByListing };
        if is_source && stat.file_type == FileType::Symlink {
            (dir, name) = dir_and_name(&RawPath::of(dir.path_of(&name).as_path().canonicalize()?));
            handle = self.dirs.open(&dir)?;
            stat = Stat::at(&handle, &name)?;
        }
        let rule = self.excluding_rule(&path, &stat, reached);
        let found = Found { path, stat, dir, name };
        match rule {
            Some(rule) if is_source || !self.ways_to_nested.contains(&found.path) => self.exclude(found.path, rule),
            rule if stat.is_dir() => self.enter(&handle, found, rule, reached)?,
            _ => self.ready.push_back(file_or_special(&handle, found)?),
        }
        Ok(())
    }

    /// Why an entry is left out, as far as can be told without opening it.
    fn excluding_rule(&self, path: &RawPath, stat: &Stat, reached: Reached) -> Option<String> {
        if stat.is_dir() && self.own_dirs.contains(&(stat.device, stat.inode)) {
            return Some("cdcbak's own directory".into());
        }
        if matches!(stat.file_type, FileType::Socket | FileType::Unknown) {
            return Some("a socket".into());
        }
        if reached == Reached::AsSource {
            return None;
        }
        if let Some(Level { excluded_by: Some(rule), .. }) = self.levels.last() {
            return Some(rule.clone());
        }
        if let Some(rule) = self.pattern_rule(path, stat) {
            return Some(rule);
        }
        if stat.is_file() { self.excludes.size_rule(stat.size) } else { None }
    }

    fn exclude(&mut self, path: RawPath, rule: String) {
        self.ready.push_back(Step::Excluded { path, rule });
    }

    fn enter(
        &mut self,
        parent: &File,
        found: Found,
        mut excluded_by: Option<String>,
        reached: Reached,
    ) -> io::Result<()> {
        if self.levels.len() + self.source.recorded.names().count() >= MAX_DEPTH {
            return Err(io::Error::other(format!("it lies deeper than the limit of {MAX_DEPTH} directories")));
        }
        let dir = found.dir.child(found.name.clone());
        let path = found.path.clone();
        let device = found.stat.device;
        let handle = self.dirs.open(&dir)?;
        let leads_to_nested = self.ways_to_nested.contains(&path);
        if let Some(rule) = self.excludes.marker_rule(&handle)
            && reached == Reached::ByListing
        {
            if !leads_to_nested {
                self.exclude(path, rule);
                return Ok(());
            }
            excluded_by = Some(rule);
        }
        let is_excluded_mount = reached == Reached::ByListing && self.is_on_excluded_file_system(device);
        if is_excluded_mount && excluded_by.is_none() {
            excluded_by = Some(MOUNT_RULE.into());
        }
        let stays_empty = is_excluded_mount && !leads_to_nested;

        let Listing { xattrs, names } =
            if stays_empty { Listing::default() } else { self.list_or_report(parent, &found) };
        let rules = self.ignore_rules_or_report(&handle, &path, &names);
        let metadata = found.stat.metadata(xattrs);
        self.ready.push_back(Step::Enter(found, metadata));
        if stays_empty {
            self.exclude(path.join(&RawPath::of("*")), MOUNT_RULE.into());
        }
        self.levels.push(Level { dir, path, device, names: names.into_iter(), rules, excluded_by });
        Ok(())
    }

    fn is_on_excluded_file_system(&self, device: u64) -> bool {
        self.excludes.one_file_system && self.levels.last().is_some_and(|level| level.device != device)
    }

    /// A directory that cannot be listed is still kept, empty.
    fn list_or_report(&mut self, parent: &File, found: &Found) -> Listing {
        list(parent, &found.name).unwrap_or_else(|error| {
            let error = anyhow!(error).context(format!("cannot read {}", found.dir.path_of(&found.name)));
            self.ready.push_back(Step::Failed { path: found.path.clone(), error });
            Listing::default()
        })
    }

    fn ignore_rules_or_report(&mut self, dir: &File, path: &RawPath, names: &[RawPath]) -> Option<Matcher> {
        self.excludes.rules_in(dir, path, names).unwrap_or_else(|error| {
            let error = error.context("an ignore file was not applied");
            self.ready.push_back(Step::Failed { path: path.clone(), error });
            None
        })
    }
}

fn list(parent: &File, name: &RawPath) -> io::Result<Listing> {
    let dir = read::open(parent, name)?;
    let xattrs = read::xattrs(&dir)?;
    let names = read::names(dir)?;
    Ok(Listing { xattrs, names })
}

fn file_or_special(parent: &File, found: Found) -> io::Result<Step> {
    let Some(kind) = read::special(parent, &found.name, &found.stat)? else { return Ok(Step::File(found)) };
    let metadata = found.stat.metadata(read::xattrs_at(parent, &found.name)?);
    Ok(Step::Special(found, metadata, kind))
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
            let dir = level.dir.clone();
            let path = level.path.join(&name);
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
