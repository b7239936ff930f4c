//! `history`: the versions of one file.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result};
use jiff::Timestamp;
use serde::Serialize;

use super::EntryInfo;
use super::browse::TypedPath;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath, escaped, record};
use crate::fs::system::cores;
use crate::repo::files::is_loss;
use crate::repo::{Filter, Reader, Repository, StoredSnapshot, parallel};

/// One distinct content that a path has had.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Version {
    /// The first snapshot that holds it, and that snapshot's time.
    pub snapshot: Id,
    pub time: Timestamp,
    /// All that hold it, oldest first.
    pub snapshots: Vec<Id>,
    #[serde(flatten)]
    pub entry: EntryInfo,
}

/// Looks paths up in many snapshots, which share most of their directories.
struct Tracer<'r> {
    reader: Reader<'r>,
    children: HashMap<(Id, RawPath), Option<Entry>>,
}

impl<'r> Tracer<'r> {
    fn new(repo: &'r Repository) -> Result<Tracer<'r>> {
        Ok(Tracer { reader: repo.reader()?, children: HashMap::new() })
    }

    /// Damage on the way is a warning, so that the other versions are still found.
    fn look_up(&mut self, snapshot: &StoredSnapshot, path: &RawPath) -> Result<Option<Entry>> {
        let mut found = Some(snapshot.root.clone());
        for name in path.names() {
            let Some((dir, tree)) = found.as_ref().and_then(|dir| Some((dir, dir.tree()?))) else { return Ok(None) };
            let key = (tree, name);
            found = match self.children.get(&key).cloned().map_or_else(|| self.reader.child(dir, &key.1), Ok) {
                Err(error) if is_loss(&error) => {
                    let context = format!("cannot reach {path} in snapshot {}", snapshot.id.short());
                    self.reader.repo.monitor().warn_of(&error.context(context));
                    None
                }
                child => child?,
            };
            self.children.insert(key, found.clone());
        }
        Ok(found)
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
        self.despite_index(|repo| {
            repo.sync()?;
            repo.warn_of_unreadable_snapshots();
            let snapshots = repo.snapshots(filter)?;
            let path = Tracer::new(repo)?
                .meaning(&snapshots, &TypedPath::new(path))?
                .with_context(|| format!("no snapshot holds {}; `cdcbak find` searches by name", escaped(path)))?;
            let trace = |part: &[StoredSnapshot]| -> Result<Vec<_>> {
                let mut tracer = Tracer::new(repo)?;
                part.iter().map(|snapshot| tracer.look_up(snapshot, &path)).collect()
            };
            let entries = parallel::map(cores(), snapshots.chunks(snapshots.len().div_ceil(cores())), trace)?;
            let held = snapshots.iter().zip(entries.into_iter().flatten());
            distinct(&repo.reader()?, &path, held.filter_map(|(snapshot, entry)| Some((snapshot, entry?))))
        })
    }
}

fn distinct<'s>(
    reader: &Reader,
    path: &RawPath,
    held: impl Iterator<Item = (&'s StoredSnapshot, Entry)>,
) -> Result<Vec<Version>> {
    let (mut versions, mut by_content) = (Vec::<Version>::new(), HashMap::new());
    let mut previous: Option<(&StoredSnapshot, Entry, usize)> = None;
    for (snapshot, entry) in held {
        let mut content = Vec::new();
        record::append(&mut content, &entry.kind)?;
        // Another chunker cuts the same bytes differently.
        let recut = previous.filter(|(before, old, _)| {
            before.chunker != snapshot.chunker
                && entry.content().is_some()
                && reader.same_content(old, &entry).unwrap_or(false)
        });
        let number = *by_content.entry(content).or_insert(recut.map_or(versions.len(), |(.., number)| number));
        if number == versions.len() {
            let (time, entry) = (snapshot.time.timestamp(), EntryInfo::new(&snapshot.base(), path, &entry));
            versions.push(Version { snapshot: snapshot.id, time, snapshots: Vec::new(), entry });
        }
        versions[number].snapshots.push(snapshot.id);
        previous = Some((snapshot, entry, number));
    }
    Ok(versions)
}
