//! The files that a snapshot is to save.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result};

use super::watch::Watch;
use crate::error::Failure;
use crate::format::RawPath;
use crate::fs::exclude::Excludes;
use crate::fs::git::Repositories;
use crate::fs::walk::Walk;
use crate::fs::{Source, absolute, identities, outermost};
use crate::monitor::Monitor;

/// What to save.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sources {
    /// Each path, and the one to record it under if that is another.
    paths: Vec<(PathBuf, Option<PathBuf>)>,
    /// What to leave out of them.
    pub excludes: Excludes,
    /// So many of the paths, the last ones, come from lists that a program may have made.
    pub(crate) from_lists: usize,
    /// A source that is missing or cannot be opened only makes the snapshot partial, unless all are.
    pub(crate) may_lack_some: bool,
}

/// Sources made ready to walk.
pub(super) struct Resolved<'a> {
    pub sources: Vec<Source>,
    /// The recorded paths of those that are not among them, each with the reason.
    pub missing: Vec<(RawPath, Error)>,
    pub excludes: &'a Excludes,
    /// The sources that do not come from a list, as they were typed.
    pub typed: HashSet<RawPath>,
    /// The devices and inodes of cdcbak's own directories.
    own_dirs: Vec<(u64, u64)>,
    repositories: Repositories,
}

impl Sources {
    /// Each is recorded under its absolute path.
    pub fn new<P: Into<PathBuf>>(paths: impl IntoIterator<Item = P>) -> Sources {
        Sources { paths: paths.into_iter().map(|path| (path.into(), None)).collect(), ..Sources::default() }
    }

    /// Adds a source that is recorded under another path than the one it is read from.
    pub fn add_as(&mut self, path: impl Into<PathBuf>, recorded_as: impl Into<PathBuf>) {
        self.paths.push((path.into(), Some(recorded_as.into())));
    }

    pub(super) fn resolve(&self, own_dirs: &[PathBuf]) -> Result<Resolved<'_>> {
        if self.paths.is_empty() {
            return Err(Failure::usage("there is nothing to save; name a path, or set `sources` in the config file"));
        }
        let typed = &self.paths[..self.paths.len().saturating_sub(self.from_lists)];
        let mut paths = self.paths.clone();
        let missing = if self.may_lack_some { self.take_out_missing(&mut paths)? } else { Vec::new() };
        Ok(Resolved {
            typed: typed.iter().flat_map(|(path, _)| absolute(path)).collect(),
            sources: Source::resolve_all(&paths)?,
            missing,
            excludes: &self.excludes,
            own_dirs: identities(own_dirs),
            repositories: Repositories::default(),
        })
    }

    fn take_out_missing(&self, paths: &mut Vec<(PathBuf, Option<PathBuf>)>) -> Result<Vec<(RawPath, Error)>> {
        let mut missing = Vec::new();
        paths.retain(|(path, _)| {
            let Err(error) = self.try_source(path) else { return true };
            missing.push((Source::recorded_paths(std::slice::from_ref(path)).pop().unwrap_or_default(), error));
            false
        });
        match missing.pop_if(|_| paths.is_empty()) {
            Some((_, error)) => Err(error),
            None => Ok(missing),
        }
    }

    /// Fails if a walk of this source could not even start.
    pub(crate) fn try_source(&self, path: &Path) -> Result<()> {
        for source in Source::resolve_all(&[(path.into(), None)])? {
            Walk::sharing(&source, &self.excludes, &[], &Repositories::default())?;
        }
        Ok(())
    }

    /// Fails as a snapshot would if a source is missing.
    pub(crate) fn check(&self) -> Result<()> {
        self.resolve(&[]).map(drop)
    }
}

impl Resolved<'_> {
    /// The missing sources are among them, so that the snapshot stays in its history.
    pub fn recorded_paths(&self) -> Vec<RawPath> {
        let present = self.sources.iter().map(|source| &source.recorded);
        outermost(present.chain(self.missing.iter().map(|(path, _)| path)).cloned().collect())
    }

    pub fn walk<'a>(&'a self, source: &'a Source) -> Result<Walk<'a>> {
        Walk::sharing(source, self.excludes, &self.own_dirs, &self.repositories)
    }

    pub fn watch<'a>(&'a self, monitor: &'a dyn Monitor) -> Watch<'a> {
        Watch::new(&self.sources, self.excludes, monitor)
    }
}
