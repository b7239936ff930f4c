//! `history`: the versions of one file.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::EntryInfo;
use super::common::typed_path::TypedPath;
use crate::error::{Failure, is_loss};
use crate::format::tree::{Entry, Kind};
use crate::format::{Id, RawPath, escaped, record};
use crate::parallel;
use crate::parallel::cores;
use crate::repo::read::{child, same_content, same_in_any_form};
use crate::repo::{Reader, Repository, StoredSnapshot};
use crate::select::Filter;
use crate::warning::Warning;

/// One distinct content that a path has had.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Version {
    /// The first snapshot that holds it.
    pub snapshot: Id,
    /// That snapshot's time.
    pub time: Timestamp,
    /// All that hold it, oldest first.
    pub snapshots: Vec<Id>,
    /// As that snapshot has it.
    #[serde(flatten)]
    pub entry: EntryInfo,
}

/// Looks paths up in many snapshots, which share most of their directories.
struct Tracer<'r> {
    repo: &'r Repository,
    reader: Reader<'r>,
    /// What each listing that was read has under each name that was sought.
    children: HashMap<(Id, RawPath), Option<Entry>>,
}

impl<'r> Tracer<'r> {
    fn new(repo: &'r Repository) -> Result<Tracer<'r>> {
        Ok(Tracer { repo, reader: repo.reader()?, children: HashMap::new() })
    }

    fn look_up(&mut self, snapshot: &StoredSnapshot, path: &RawPath) -> Result<Option<Entry>> {
        let mut entry = snapshot.root.clone();
        for name in path.names() {
            let Some(tree) = entry.tree() else { return Ok(None) };
            let key = (tree, name);
            if !self.children.contains_key(&key) {
                let found = self.read_child(&entry, &key.1, snapshot, path)?;
                self.children.insert(key.clone(), found);
            }
            match &self.children[&key] {
                Some(found) => entry = found.clone(),
                None => return Ok(None),
            }
        }
        Ok(Some(entry))
    }

    /// Damage on the way to `path` is a warning, so that the other versions are still found.
    fn read_child(
        &self,
        dir: &Entry,
        name: &RawPath,
        snapshot: &StoredSnapshot,
        path: &RawPath,
    ) -> Result<Option<Entry>> {
        match child(&self.reader, dir, name) {
            Err(error) if is_loss(&error) && self.repo.has_been_forgotten(&snapshot.id)? => Ok(None),
            Err(error) if is_loss(&error) => {
                let error = error.context(format!("cannot reach {path} in snapshot {}", snapshot.id.short()));
                self.reader.monitor().on_warning(&Warning::PathUnreadable { path, error: &error });
                Ok(None)
            }
            found => found,
        }
    }

    /// What the typed path means in the newest snapshot that has it.
    fn meaning(&mut self, snapshots: &[StoredSnapshot], typed: &TypedPath) -> Result<Option<RawPath>> {
        for snapshot in snapshots.iter().rev() {
            for path in typed.meanings(snapshot) {
                if self.look_up(snapshot, &path)?.is_some() {
                    return Ok(Some(path));
                }
            }
        }
        Ok(None)
    }
}

impl Repository {
    /// Each distinct content of a path, oldest first.
    pub fn history(&self, path: &Path, filter: &Filter) -> Result<Vec<Version>> {
        self.with_index_fallback(|repo, snapshots| {
            snapshots.warn_of_left_out(repo.monitor());
            let snapshots = filter.choose(&snapshots);
            let Some(path) = Tracer::new(repo)?.meaning(&snapshots, &TypedPath::new(path))? else {
                let path = escaped(path);
                return Err(Failure::not_found(
                    &path,
                    format!("no snapshot holds {path}; `cdcbak find` searches by name"),
                ));
            };
            distinct(&repo.reader()?, &path, holders_of(repo, &path, &snapshots)?)
        })
    }
}

/// A version may be an earlier one in another form. That is tried for this many of the last that have its size.
const MAX_VERSIONS_COMPARED: usize = 16;

/// A snapshot that holds the path, and its entry there.
type Holder<'s> = (&'s StoredSnapshot, Entry);

/// Each core takes a run of neighbouring snapshots, which have the most in common.
fn holders_of<'s>(repo: &Repository, path: &RawPath, snapshots: &'s [StoredSnapshot]) -> Result<Vec<Holder<'s>>> {
    let runs = snapshots.chunks(snapshots.len().div_ceil(cores()).max(1));
    let holders_by_run = parallel::map(cores(), runs, |run| {
        let mut tracer = Tracer::new(repo)?;
        let mut holders = Vec::new();
        for snapshot in run {
            if let Some(entry) = tracer.look_up(snapshot, path)? {
                holders.push((snapshot, entry));
            }
        }
        Ok(holders)
    })?;
    Ok(holders_by_run.into_iter().flatten().collect())
}

fn distinct(reader: &Reader, path: &RawPath, holders: Vec<Holder>) -> Result<Vec<Version>> {
    let mut versions: Vec<Version> = Vec::new();
    // A version's number is its place in `versions`.
    let mut number_by_content = HashMap::new();
    let mut kinds_by_size: HashMap<u64, Vec<(Kind, usize)>> = HashMap::new();
    let mut previous: Option<(Holder, usize)> = None;
    for holder in holders {
        let (snapshot, entry) = &holder;
        let mut content = Vec::new();
        record::append(&mut content, &entry.kind)?;
        let number = *number_by_content.entry(content).or_insert_with(|| {
            let of_this_size = kinds_by_size.entry(entry.size()).or_default();
            let mut recent = of_this_size.iter().rev().take(MAX_VERSIONS_COMPARED);
            let number = match &previous {
                Some((before, number)) if is_same_but_recut(reader, before, &holder) => *number,
                _ => recent
                    .find(|(kind, _)| same_in_any_form(reader, kind, &entry.kind))
                    .map_or(versions.len(), |same| same.1),
            };
            of_this_size.push((entry.kind.clone(), number));
            number
        });
        if number == versions.len() {
            let entry = EntryInfo::new(&snapshot.base(), path, entry);
            versions.push(Version {
                snapshot: snapshot.id,
                time: snapshot.time.timestamp(),
                snapshots: Vec::new(),
                entry,
            });
        }
        versions[number].snapshots.push(snapshot.id);
        previous = Some((holder, number));
    }
    Ok(versions)
}

/// Another chunker cuts the same bytes differently. What cannot be read counts as different.
fn is_same_but_recut(reader: &Reader, (old_snapshot, old): &Holder, (new_snapshot, new): &Holder) -> bool {
    old_snapshot.chunker != new_snapshot.chunker
        && new.content().is_some()
        && same_content(reader, old, new).unwrap_or(false)
}
