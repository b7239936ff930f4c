//! The options of a search, and its results.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::pattern::{Case, Pattern};
use super::search::{Repeats, Search};
use crate::error::is_loss;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::ops::EntryInfo;
use crate::parallel::cores;
use crate::repo::read::Visit;
use crate::repo::{Repository, StoredSnapshot};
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
    /// The pattern is words, each of which may stand anywhere in a name. Case and accents do not count, `*` is any text,
    /// and `?` is any character.
    pub words: bool,
    /// Give each path of each host once, from the newest snapshot that holds it.
    pub newest_only: bool,
}

/// An entry that matches, and the snapshot that holds it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// The snapshot that holds it.
    pub snapshot: Id,
    /// That snapshot's time.
    pub time: Timestamp,
    /// That snapshot's host.
    pub host: String,
    /// What matches.
    #[serde(flatten)]
    pub entry: EntryInfo,
}

impl Found {
    /// `base` is the snapshot's, which takes long to work out if it has many sources.
    pub(crate) fn new(snapshot: &StoredSnapshot, base: &RawPath, path: &RawPath, entry: &Entry) -> Found {
        let entry = EntryInfo::new(base, path, entry);
        Found { snapshot: snapshot.id, time: snapshot.time.timestamp(), host: snapshot.host.clone(), entry }
    }
}

/// More threads than this would mostly search the same directories at the same time.
const MAX_SCOUTS: usize = 3;

fn search_for(typed: &str, options: &FindOptions) -> Result<Search> {
    let case = if options.ignore_case { Case::Ignored } else { Case::Matters };
    let pattern = if options.words { Pattern::words(typed)? } else { Pattern::glob(typed, case)? };
    Ok(Search::new(pattern, if options.newest_only { Repeats::Skipped } else { Repeats::Wanted }))
}

impl Repository {
    /// Hands `each` the entries that match a glob, newest snapshot first. A pattern without a slash
    /// is matched against names, and one with a slash against the ends of paths. Returns how many
    /// directories were too damaged to search.
    pub fn find(&self, pattern: &str, options: &FindOptions, mut each: impl FnMut(Found) -> Result<()>) -> Result<u64> {
        let search = search_for(pattern, options)?;
        let mut unreadable_dirs = 0;
        let mut bases = HashMap::new();
        let mut given = HashSet::new();
        let mut report = |snapshot: &StoredSnapshot, visit| match visit {
            Visit::Entry(path, entry) => {
                if options.newest_only && !given.insert((snapshot.host.clone(), path.clone())) {
                    return Ok(());
                }
                let base = bases.entry(snapshot.id).or_insert_with(|| snapshot.base());
                each(Found::new(snapshot, base, &path, &entry))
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
            if options.newest_only {
                // As for `latest`, a wrong clock must not make a snapshot the newest.
                newest_first.sort_by_key(|snapshot| snapshot.is_in_future());
            }
            for group in newest_first.chunks(1 + cores().min(MAX_SCOUTS)) {
                search.run(repo, group, &mut report)?;
            }
            Ok(())
        })?;
        Ok(unreadable_dirs)
    }
}
