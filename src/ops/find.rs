//! `find`: entries by name, in every snapshot.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use globset::{GlobBuilder, GlobMatcher};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

use super::EntryInfo;
use crate::error::{Failure, is_loss};
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::parallel::cores;
use crate::repo::read::{TreeWalk, Visit};
use crate::repo::{Reader, Repository, StoredSnapshot};
use crate::select::Filter;
use crate::warning::Warning;

/// Where and how to search.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FindOptions {
    /// Which snapshots to search.
    pub filter: Filter,
    /// Let upper and lower case match.
    pub ignore_case: bool,
}

/// An entry that matches, and the snapshot that holds it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// The snapshot that holds it.
    pub snapshot: Id,
    /// That snapshot's time.
    pub time: Timestamp,
    /// What matches.
    #[serde(flatten)]
    pub entry: EntryInfo,
}

/// More threads than this would mostly search the same directories at the same time.
const MAX_SCOUTS: usize = 3;

struct Search {
    glob: GlobMatcher,
    /// The pattern is for whole paths, and not for names.
    by_path: bool,
    /// Directories with no match below them, by [`Search::dir_key`]. Most recur in the next snapshot.
    without_matches: Mutex<HashSet<Id>>,
    has_stopped: AtomicBool,
}

/// A directory that is being searched.
struct OpenDir {
    key: Id,
    /// How many matches and failures there had been before its first entry.
    reported_before: u64,
}

impl Search {
    fn new(pattern: &str, ignore_case: bool) -> Result<Search> {
        let bare = pattern.trim_start_matches("./").trim_end_matches('/');
        let by_path = bare.contains('/');
        let anchored = if by_path && !bare.starts_with('/') { format!("**/{bare}") } else { bare.to_owned() };
        let glob = GlobBuilder::new(&anchored).literal_separator(true).case_insensitive(ignore_case).build();
        let glob = glob.map_err(|error| Failure::usage(format!("{pattern:?} is not a pattern: {}", error.kind())))?;
        // A matcher of its own panics on a pattern too large to compile, where a set reports it.
        globset::GlobSet::new([&glob]).map_err(|_| Failure::usage("the pattern is too long"))?;
        Ok(Search {
            glob: glob.compile_matcher(),
            by_path,
            without_matches: Mutex::default(),
            has_stopped: false.into(),
        })
    }

    fn is_match(&self, path: &RawPath, entry: &Entry) -> bool {
        let text = if self.by_path { path } else { &entry.name };
        !entry.is_implied() && self.glob.is_match(text.as_path())
    }

    /// The same for two directories that must give the same matches. `None` for anything but a directory.
    fn dir_key(&self, path: &RawPath, entry: &Entry) -> Option<Id> {
        let tree = entry.tree()?;
        Some(if self.by_path { Id::of(&[&tree.0, path.as_bytes()].concat()) } else { tree })
    }

    /// Hands `each` the matches, and the directories that cannot be read.
    fn walk(
        &self,
        reader: &Reader,
        snapshot: &StoredSnapshot,
        mut each: impl FnMut(Visit) -> Result<()>,
    ) -> Result<()> {
        let mut walk = TreeWalk::new(reader);
        let mut open_dirs = Vec::new();
        let mut reported = 0;
        walk.descend(&RawPath::root(), &snapshot.root);
        while !self.has_stopped.load(Ordering::Relaxed)
            && let Some(visit) = walk.next()
        {
            match &visit {
                Visit::Entry(path, entry) => {
                    let is_match = self.is_match(path, entry);
                    reported += u64::from(is_match);
                    if let Some(key) = self.dir_key(path, entry)
                        && !self.without_matches.lock().contains(&key)
                    {
                        reader.monitor().check_interrupt()?;
                        open_dirs.push(OpenDir { key, reported_before: reported });
                        walk.descend(path, entry);
                    }
                    if is_match {
                        each(visit)?;
                    }
                }
                Visit::Leave => {
                    if let Some(dir) = open_dirs.pop()
                        && dir.reported_before == reported
                    {
                        self.without_matches.lock().insert(dir.key);
                    }
                }
                Visit::Failed(..) => {
                    reported += 1;
                    each(visit)?;
                }
            }
        }
        Ok(())
    }

    /// While the first snapshot is searched, scouts find the directories without matches in the rest.
    fn run(
        &self,
        repo: &Repository,
        snapshots: &[StoredSnapshot],
        mut each: impl FnMut(&StoredSnapshot, Visit) -> Result<()>,
    ) -> Result<()> {
        let Some((first, rest)) = snapshots.split_first() else { return Ok(()) };
        let reader = repo.reader()?;
        let mut search = |snapshot| self.walk(&reader, snapshot, |visit| each(snapshot, visit));
        std::thread::scope(|scope| {
            for snapshot in rest {
                // What fails for a scout fails again, and is reported, in the real search.
                scope.spawn(move || self.walk(&repo.reader()?, snapshot, |_| Ok(())));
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
        let search = Search::new(pattern, options.ignore_case)?;
        let mut unreadable_dirs = 0;
        let mut bases = HashMap::new();
        let mut report = |snapshot: &StoredSnapshot, visit| match visit {
            Visit::Entry(path, entry) => {
                let base = bases.entry(snapshot.id).or_insert_with(|| snapshot.base());
                let entry = EntryInfo::new(base, &path, &entry);
                each(Found { snapshot: snapshot.id, time: snapshot.time.timestamp(), entry })
            }
            Visit::Failed(_, error) if is_loss(&error) && self.has_been_forgotten(&snapshot.id)? => Ok(()),
            Visit::Failed(path, error) if is_loss(&error) => {
                unreadable_dirs += 1;
                let error = error.context(format!("cannot search {path} in snapshot {}", snapshot.id.short()));
                self.monitor().on_warning(&Warning::PathUnreadable { path: &path, error: &error });
                Ok(())
            }
            Visit::Failed(_, error) => Err(error),
            Visit::Leave => Ok(()),
        };
        self.sync_then_stream(|repo, snapshots| {
            snapshots.warn_of_left_out(repo.monitor());
            let mut newest_first = options.filter.choose(&snapshots);
            newest_first.reverse();
            for group in newest_first.chunks(1 + cores().min(MAX_SCOUTS)) {
                search.run(repo, group, &mut report)?;
            }
            Ok(())
        })?;
        Ok(unreadable_dirs)
    }
}
