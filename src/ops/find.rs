//! `find`: entries by name, in every snapshot.

use std::collections::HashSet;

use anyhow::Result;
use globset::{GlobBuilder, GlobMatcher};
use jiff::Timestamp;
use serde::Serialize;

use super::EntryInfo;
use crate::format::{Id, RawPath};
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

struct Search<F> {
    glob: GlobMatcher,
    by_path: bool,
    /// Directories with no match below them. Most recur in the next snapshot.
    barren: HashSet<Id>,
    matches: u64,
    unreadable_dirs: u64,
    each: F,
}

impl<F: FnMut(Found) -> Result<()>> Search<F> {
    fn run(&mut self, reader: &Reader, snapshot: &StoredSnapshot) -> Result<()> {
        let (base, mut walk, mut open) = (snapshot.base(), TreeWalk::new(reader), Vec::new());
        walk.descend(&RawPath::root(), &snapshot.root);
        while let Some(visit) = walk.next() {
            match visit {
                Visit::Entry(path, entry) => {
                    let text = if self.by_path { &path } else { &entry.name };
                    if self.glob.is_match(text.as_path()) && !entry.is_implied() {
                        self.matches += 1;
                        let entry = EntryInfo::new(&base, &path, &entry);
                        (self.each)(Found { snapshot: snapshot.id, time: snapshot.time.timestamp(), entry })?;
                    }
                    let key = |tree: Id| if self.by_path { Id::of(&[&tree.0, path.as_bytes()].concat()) } else { tree };
                    if let Some(key) = entry.tree().map(key).filter(|key| !self.barren.contains(key)) {
                        reader.repo.monitor().check_interrupt()?;
                        open.push((key, self.matches));
                        walk.descend(&path, &entry);
                    }
                }
                Visit::Leave => {
                    self.barren.extend(open.pop().filter(|(_, before)| *before == self.matches).map(|(key, _)| key));
                }
                Visit::Failed(path, error) if is_loss(&error) => {
                    self.unreadable_dirs += 1;
                    let context = format!("cannot search {path} in snapshot {}", snapshot.id.short());
                    reader.repo.monitor().warn_of(&error.context(context));
                }
                Visit::Failed(_, error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl Repository {
    /// Hands `each` the entries that match a glob, newest snapshot first. A pattern without a slash
    /// is matched against names, and one with a slash against the ends of paths. Returns how many
    /// directories were too damaged to search.
    pub fn find(&self, pattern: &str, options: &FindOptions, each: impl FnMut(Found) -> Result<()>) -> Result<u64> {
        let bare = pattern.trim_start_matches("./").trim_end_matches('/');
        let by_path = bare.contains('/');
        let whole = if by_path && !bare.starts_with('/') { format!("**/{bare}") } else { bare.to_owned() };
        let glob = GlobBuilder::new(&whole).literal_separator(true).case_insensitive(options.ignore_case).build();
        let glob = glob.map_err(|error| Failure::usage(format!("{pattern:?} is not a pattern: {}", error.kind())))?;
        // A matcher of its own panics on a pattern too large to compile, where a set reports it.
        globset::GlobSet::new([&glob]).map_err(|_| Failure::usage("the pattern is too long"))?;
        let glob = glob.compile_matcher();
        let mut search = Search { glob, by_path, barren: HashSet::new(), matches: 0, unreadable_dirs: 0, each };
        self.streaming(|reader| {
            reader.repo.warn_of_unreadable_snapshots();
            reader.repo.snapshots(&options.filter)?.iter().rev().try_for_each(|snapshot| search.run(reader, snapshot))
        })?;
        Ok(search.unreadable_dirs)
    }
}
