//! Walking snapshots in search of a pattern, without reading twice what they share.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use parking_lot::Mutex;

use super::pattern::Pattern;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::repo::read::{TreeWalk, Visit};
use crate::repo::{Reader, Repository, StoredSnapshot};

pub struct Search {
    pattern: Pattern,
    repeats: Repeats,
    /// Directories with no match below them, by [`Search::dir_key`]. Most recur in the next snapshot.
    without_matches: Mutex<HashSet<Id>>,
    /// Directories whose matches have been handed out, by [`place_key`]. Empty if repeats are wanted.
    handed_out: Mutex<HashSet<Id>>,
    has_stopped: AtomicBool,
}

/// Whether to search a directory again that a later snapshot of its host has just as it is.
#[derive(Clone, Copy, PartialEq)]
pub enum Repeats {
    Wanted,
    Skipped,
}

#[derive(Clone, Copy, PartialEq)]
enum Walker {
    /// It only finds out which directories have no match.
    Scout,
    Main,
}

/// A directory that is being searched.
struct OpenDir {
    key: Id,
    /// How many matches and failures there had been before its first entry.
    findings_before: u64,
}

impl Search {
    pub fn new(pattern: Pattern, repeats: Repeats) -> Search {
        Search {
            pattern,
            repeats,
            without_matches: Mutex::default(),
            handed_out: Mutex::default(),
            has_stopped: false.into(),
        }
    }

    /// The same for two directories that must give the same matches. `None` for anything but a directory.
    fn dir_key(&self, path: &RawPath, entry: &Entry) -> Option<Id> {
        let tree = entry.tree()?;
        Some(if self.pattern.is_by_path() { Id::of(&[&tree.0, path.as_bytes()].concat()) } else { tree })
    }

    /// Whether this walker is to search a directory. If the main one is, no other will.
    fn claim(&self, place: impl FnOnce() -> Id, walker: Walker) -> bool {
        match (self.repeats, walker) {
            (Repeats::Wanted, _) => true,
            (Repeats::Skipped, Walker::Scout) => !self.handed_out.lock().contains(&place()),
            (Repeats::Skipped, Walker::Main) => self.handed_out.lock().insert(place()),
        }
    }

    /// Hands `each` the matches, and the directories that cannot be read.
    fn walk(
        &self,
        reader: &Reader,
        snapshot: &StoredSnapshot,
        walker: Walker,
        mut each: impl FnMut(Visit) -> Result<()>,
    ) -> Result<()> {
        let mut walk = TreeWalk::new(reader);
        let mut open_dirs = Vec::new();
        let mut findings = 0;
        walk.descend(&RawPath::root(), &snapshot.root);
        while !self.has_stopped.load(Ordering::Relaxed)
            && let Some(visit) = walk.next()
        {
            match &visit {
                Visit::Entry(path, entry) => {
                    let is_match = !entry.is_implied() && self.pattern.is_match(path, &entry.name);
                    findings += u64::from(is_match);
                    if let Some(key) = self.dir_key(path, entry)
                        && !self.without_matches.lock().contains(&key)
                    {
                        reader.monitor().check_interrupt()?;
                        if self.claim(|| place_key(snapshot, path, &key), walker) {
                            open_dirs.push(OpenDir { key, findings_before: findings });
                            walk.descend(path, entry);
                        } else {
                            // It has matches, and so have the directories above it.
                            findings += 1;
                        }
                    }
                    if is_match {
                        each(visit)?;
                    }
                }
                Visit::Leave => {
                    if let Some(dir) = open_dirs.pop()
                        && dir.findings_before == findings
                    {
                        self.without_matches.lock().insert(dir.key);
                    }
                }
                Visit::Failed(..) => {
                    findings += 1;
                    each(visit)?;
                }
            }
        }
        Ok(())
    }

    /// While the first snapshot is searched, scouts find the directories without matches in the rest.
    pub fn run(
        &self,
        repo: &Repository,
        snapshots: &[StoredSnapshot],
        mut each: impl FnMut(&StoredSnapshot, Visit) -> Result<()>,
    ) -> Result<()> {
        let Some((first, rest)) = snapshots.split_first() else { return Ok(()) };
        let reader = repo.reader()?;
        let mut search = |snapshot| self.walk(&reader, snapshot, Walker::Main, |visit| each(snapshot, visit));
        std::thread::scope(|scope| {
            for snapshot in rest {
                // What fails for a scout fails again, and is reported, in the real search.
                scope.spawn(move || self.walk(&repo.reader()?, snapshot, Walker::Scout, |_| Ok(())));
            }
            search(first).inspect_err(|_| self.has_stopped.store(true, Ordering::Relaxed))
        })?;
        rest.iter().try_for_each(search)
    }
}

fn place_key(snapshot: &StoredSnapshot, path: &RawPath, dir_key: &Id) -> Id {
    Id::of(&[&dir_key.0, path.as_bytes(), b"\0", snapshot.host.as_bytes()].concat())
}
