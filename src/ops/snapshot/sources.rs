//! Snapshots of files on disk.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use serde::Serialize;

use super::{Draft, SnapshotOptions, SnapshotReport, file, plain_metadata};
use crate::format::RawPath;
use crate::format::tree::{Entry, LinkGroup, Metadata, Time, link_group};
use crate::fs::exclude::Excludes;
use crate::fs::walk::{Found, Step, Walk};
use crate::fs::{Source, Stat};
use crate::ops::save::{Feed, FileJob};
use crate::repo::{Failure, LockKind, Monitor, OpenOptions, Repository, parallel};
use crate::store::Location;

/// What to save.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sources {
    /// Each path, and the one to record it under if that is another.
    paths: Vec<(PathBuf, Option<PathBuf>)>,
    pub excludes: Excludes,
}

/// What a snapshot would save.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Preview {
    pub files: u64,
    pub dirs: u64,
    pub logical_bytes: u64,
    pub excluded: u64,
    pub files_failed: u64,
}

/// Sources made ready to walk.
struct Resolved<'a> {
    sources: Vec<Source>,
    excludes: &'a Excludes,
    own_dirs: Vec<(u64, u64)>,
}

impl Sources {
    pub fn new<P: Into<PathBuf>>(paths: impl IntoIterator<Item = P>) -> Sources {
        Sources { paths: paths.into_iter().map(|path| (path.into(), None)).collect(), excludes: Excludes::default() }
    }

    /// Adds a source that is recorded under another path than the one it is read from.
    pub fn add_as(&mut self, path: impl Into<PathBuf>, recorded_as: impl Into<PathBuf>) {
        self.paths.push((path.into(), Some(recorded_as.into())));
    }

    fn resolve(&self, own_dirs: &[PathBuf]) -> Result<Resolved<'_>> {
        if self.paths.is_empty() {
            return Err(Failure::usage("there is nothing to save; name a path, or set `sources` in the config file"));
        }
        Ok(Resolved {
            sources: Source::resolve_all(&self.paths)?,
            excludes: &self.excludes,
            own_dirs: crate::fs::identities(own_dirs),
        })
    }

    /// Fails as a snapshot would if a source is missing.
    pub(crate) fn check(&self) -> Result<()> {
        self.resolve(&[]).map(drop)
    }

    /// Walks the sources without reading or storing anything, and notes each path to the monitor.
    /// The repository at `location` need not exist.
    pub fn preview(&self, location: impl AsRef<OsStr>, options: &OpenOptions) -> Result<Preview> {
        let local = Location::parse(location.as_ref())?.local_path().map(PathBuf::from);
        let resolved = self.resolve(&[local, options.cache_dir.clone()].into_iter().flatten().collect::<Vec<_>>())?;
        let (monitor, mut preview) = (&*options.monitor, Preview::default());
        for source in &resolved.sources {
            for step in resolved.walk(source)? {
                monitor.check_interrupt()?;
                match step {
                    Step::Enter(found, _) => {
                        preview.dirs += 1;
                        monitor.note(format_args!("save      {}/", found.path));
                    }
                    Step::File(found) | Step::Special(found, ..) => {
                        preview.files += 1;
                        preview.logical_bytes += if found.stat.is_file() { found.stat.size } else { 0 };
                        monitor.note(format_args!("save      {}", found.path));
                    }
                    Step::Excluded { path, rule } => {
                        preview.excluded += 1;
                        note_excluded(monitor, &path, &rule);
                    }
                    Step::Failed(error) => {
                        preview.files_failed += 1;
                        monitor.warn_of(&error);
                    }
                    Step::Leave => {}
                }
            }
        }
        Ok(preview)
    }
}

fn note_excluded(monitor: &dyn Monitor, path: &RawPath, rule: &str) {
    monitor.note(format_args!("exclude   {path}: {rule}"));
}

impl Resolved<'_> {
    fn walk<'a>(&'a self, source: &'a Source) -> Result<Walk<'a>> {
        Walk::new(source, self.excludes, &self.own_dirs)
    }

    /// A walk of its own, ahead of the real one, so that the time left can be shown.
    fn measure(&self, monitor: &dyn Monitor, stop: &AtomicBool) {
        let steps = self.sources.iter().flat_map(|source| self.walk(source).into_iter().flatten());
        for step in steps.take_while(|_| !stop.load(Ordering::Relaxed)) {
            if let Step::File(found) = step {
                monitor.add_total(found.stat.size);
            }
        }
    }

    fn feed(&self, feed: &mut Feed) -> Result<()> {
        let mut links: HashMap<(u64, u64), LinkGroup> = HashMap::new();
        let mut link_of = |Found { path, stat, .. }: &Found| {
            stat.has_other_names.then(|| *links.entry((stat.device, stat.inode)).or_insert_with(|| link_group(path)))
        };
        for source in &self.sources {
            feed.lead_to(&source.recorded, implied_metadata)?;
            parallel::ahead(self.walk(source)?, |step| {
                match step {
                    Step::Enter(found, metadata) => feed.enter(&found.path, metadata, false)?,
                    Step::Leave => feed.leave()?,
                    Step::File(found) => {
                        let (link, Found { path, stat, dir, name }) = (link_of(&found), found);
                        let read = Box::new(move |worker: &mut crate::ops::save::Worker, old: &[_]| {
                            file::read(worker, &dir, &name, old)
                        });
                        feed.file(path, FileJob { size: stat.size, fingerprint: stat.fingerprint(), link, read })?;
                    }
                    Step::Special(found, metadata, kind) => {
                        let name = found.path.name();
                        feed.entry(&found.path, Entry { name, metadata, link: link_of(&found), kind })?;
                    }
                    Step::Excluded { path, rule } => note_excluded(feed.worker.monitor(), &path, &rule),
                    Step::Failed(error) => feed.worker.problem(&error),
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// A directory above a source keeps who may enter it, but not its time, which others keep changing.
fn implied_metadata(dir: &RawPath) -> Metadata {
    Stat::of_path(dir)
        .map_or_else(|_| plain_metadata(0o755), |stat| Metadata { mtime: Time::default(), ..stat.metadata(Vec::new()) })
}

impl Repository {
    /// Saves files as a new snapshot.
    pub fn snapshot(&self, sources: &Sources, options: &SnapshotOptions) -> Result<SnapshotReport> {
        sources.check()?;
        let lock = self.lock(LockKind::Shared)?;
        self.despite_index(|repo| {
            let resolved = sources.resolve(&[self.own_dirs(), repo.own_dirs()].concat())?;
            let paths: Vec<_> = resolved.sources.iter().map(|source| source.recorded.clone()).collect();
            repo.sync()?;
            let draft = Draft::new(repo, options)?;
            let make = || {
                let built = repo.build(&draft.plan(&paths), |feed| resolved.feed(feed))?;
                let mut record = draft.record(&paths, &built)?;
                for source in resolved.sources.iter().filter(|source| source.on_disk.as_path().is_dir()) {
                    record.partial |= draft.is_emptied(repo, &built.root, &source.recorded, &source.on_disk)?;
                }
                Ok((record, built))
            };
            let stop = AtomicBool::new(false);
            std::thread::scope(|scope| {
                if repo.monitor().wants_total() {
                    scope.spawn(|| resolved.measure(repo.monitor(), &stop));
                }
                let outcome = repo.publish(&lock, true, draft.unless_same_as(&paths), make);
                stop.store(true, Ordering::Relaxed);
                outcome.map(SnapshotReport::from)
            })
        })
    }
}
