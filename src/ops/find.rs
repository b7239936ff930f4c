//! `find`: entries by name, in every snapshot.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use globset::{GlobBuilder, GlobMatcher};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

use super::EntryInfo;
use crate::format::{Id, RawPath};
use crate::fs::system::cores;
use crate::repo::files::is_loss;
use crate::repo::{Failure, Filter, Reader, Repository, StoredSnapshot, TreeWalk, Visit};

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FindOptions {
    pub filter: Filter,
    pub ignore_case: bool,
}

/// An entry that matches, and the snapshot that holds it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Found {
    pub snapshot: Id,
    pub time: Timestamp,
    #[serde(flatten)]
    pub entry: EntryInfo,
}

struct Search {
    glob: GlobMatcher,
    by_path: bool,
    /// Directories with no match below them. Most recur in the next snapshot.
    barren: Mutex<HashSet<Id>>,
    has_stopped: AtomicBool,
}

impl Search {
    /// Hands `each` the matches and the directories that cannot be read.
    fn walk(
        &self,
        reader: &Reader,
        snapshot: &StoredSnapshot,
        each: &mut dyn FnMut(Visit) -> Result<()>,
    ) -> Result<()> {
        let (mut walk, mut open, mut reported) = (TreeWalk::new(reader), Vec::new(), 0);
        walk.descend(&RawPath::root(), &snapshot.root);
        while let Some(visit) = walk.next().filter(|_| !self.has_stopped.load(Ordering::Relaxed)) {
            let is_news = match &visit {
                Visit::Entry(path, entry) => {
                    let is_match = self.glob.is_match(if self.by_path { path } else { &entry.name }.as_path())
                        && !entry.is_implied();
                    let key = |tree: Id| if self.by_path { Id::of(&[&tree.0, path.as_bytes()].concat()) } else { tree };
                    if let Some(key) = entry.tree().map(key).filter(|key| !self.barren.lock().contains(key)) {
                        reader.repo.monitor().check_interrupt()?;
                        open.push((key, reported + u64::from(is_match)));
                        walk.descend(path, entry);
                    }
                    is_match
                }
                Visit::Leave => {
                    self.barren.lock().extend(open.pop().filter(|(_, before)| *before == reported).map(|(key, _)| key));
                    false
                }
                Visit::Failed(..) => true,
            };
            if is_news {
                reported += 1;
                each(visit)?;
            }
        }
        Ok(())
    }

    /// While the first snapshot is searched, other threads find the barren directories of the rest.
    fn run(
        &self,
        reader: &Reader,
        snapshots: &[StoredSnapshot],
        mut each: impl FnMut(&StoredSnapshot, Visit) -> Result<()>,
    ) -> Result<()> {
        let mut search = |snapshot| self.walk(reader, snapshot, &mut |visit| each(snapshot, visit));
        let (repo, Some((first, rest))) = (reader.repo, snapshots.split_first()) else { return Ok(()) };
        std::thread::scope(|scope| {
            for snapshot in rest {
                scope.spawn(move || self.walk(&repo.reader()?, snapshot, &mut |_| Ok(())));
            }
            search(first).inspect_err(|_| self.has_stopped.store(true, Ordering::Relaxed))
        })?;
        rest.iter().try_for_each(search)
    }
}

impl Repository {
    /// Hands `each` the entries that match a glob, newest snapshot first. A pattern without a slash
    /// is matched against names, and one with a slash against the ends of paths. Returns how many
    /// directories were too damaged to search.
    pub fn find(&self, pattern: &str, options: &FindOptions, mut each: impl FnMut(Found) -> Result<()>) -> Result<u64> {
        let bare = pattern.trim_start_matches("./").trim_end_matches('/');
        let by_path = bare.contains('/');
        let whole = if by_path && !bare.starts_with('/') { format!("**/{bare}") } else { bare.to_owned() };
        let glob = GlobBuilder::new(&whole).literal_separator(true).case_insensitive(options.ignore_case).build();
        let glob = glob.map_err(|error| Failure::usage(format!("{pattern:?} is not a pattern: {}", error.kind())))?;
        // A matcher of its own panics on a pattern too large to compile, where a set reports it.
        globset::GlobSet::new([&glob]).map_err(|_| Failure::usage("the pattern is too long"))?;
        let search =
            Search { glob: glob.compile_matcher(), by_path, barren: Mutex::default(), has_stopped: false.into() };
        let (mut unreadable_dirs, mut bases) = (0, HashMap::new());
        let mut report = |snapshot: &StoredSnapshot, visit| match visit {
            Visit::Entry(path, entry) => {
                let base = bases.entry(snapshot.id).or_insert_with(|| snapshot.base());
                let entry = EntryInfo::new(base, &path, &entry);
                each(Found { snapshot: snapshot.id, time: snapshot.time.timestamp(), entry })
            }
            Visit::Failed(path, error) if is_loss(&error) => {
                unreadable_dirs += 1;
                self.monitor()
                    .warn_of(&error.context(format!("cannot search {path} in snapshot {}", snapshot.id.short())));
                Ok(())
            }
            Visit::Failed(_, error) => Err(error),
            Visit::Leave => Ok(()),
        };
        self.streaming(|reader| {
            reader.repo.warn_of_unreadable_snapshots();
            let mut snapshots = reader.repo.snapshots(&options.filter)?;
            snapshots.reverse();
            snapshots.chunks(1 + cores().min(3)).try_for_each(|group| search.run(reader, group, &mut report))
        })?;
        Ok(unreadable_dirs)
    }
}
