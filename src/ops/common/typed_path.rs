//! Finding the entry that a typed path means.

use std::path::Path;

use anyhow::{Context, Result};

use crate::error::{Failure, unless_lost};
use crate::format::tree::Entry;
use crate::format::{RawPath, escaped};
use crate::fs::{absolute, spellings};
use crate::repo::read::look_up;
use crate::repo::{Reader, StoredSnapshot};

/// A path as a user typed it, which may mean several in a snapshot.
pub struct TypedPath {
    /// As it stands, and then with the escapes undone that `ls` shows.
    readings: Vec<Reading>,
}

struct Reading {
    path: RawPath,
    /// The absolute paths that it means on this host, from the working directory.
    on_this_host: Vec<RawPath>,
}

impl TypedPath {
    pub fn new(typed: &Path) -> TypedPath {
        let mut paths = vec![RawPath::of(typed)];
        if let Some(text) = typed.to_str()
            && text.contains('\\')
        {
            paths.extend(RawPath::from_shown(text));
        }
        let reading = |path: RawPath| Reading { on_this_host: spellings(path.as_path()), path };
        TypedPath { readings: paths.into_iter().map(reading).collect() }
    }

    /// The absolute paths that it may mean in this snapshot, the likeliest first.
    pub fn meanings(&self, snapshot: &StoredSnapshot) -> Vec<RawPath> {
        let mut meanings = Vec::new();
        for reading in &self.readings {
            meanings.extend(reading.plain_meanings(snapshot));
            if let [only_source] = &snapshot.sources[..]
                && reading.path.as_path().is_relative()
            {
                meanings.extend(reading.below(only_source));
            }
        }
        meanings
    }

    /// The first meaning that the snapshot holds, with its entry.
    pub fn held_by(&self, reader: &Reader, snapshot: &StoredSnapshot) -> Result<Option<(RawPath, Entry)>> {
        for path in self.meanings(snapshot) {
            let entry = look_up(reader, &snapshot.root, &path).with_context(|| format!("cannot reach {path}"))?;
            if let Some(entry) = entry {
                return Ok(Some((path, entry)));
            }
        }
        Ok(None)
    }

    /// What it means to someone who has these snapshots in mind, which are newest first.
    pub fn meaning_among(&self, reader: &Reader, snapshots: &[StoredSnapshot]) -> Result<Option<RawPath>> {
        let Some(newest) = snapshots.first() else { return Ok(None) };
        let covered_meaning = |snapshot: &StoredSnapshot| {
            let mut meanings = self.readings.iter().flat_map(|reading| reading.plain_meanings(snapshot));
            meanings.find(|path| snapshot.overlaps(path))
        };
        let likeliest = match unless_lost(self.held_by(reader, newest))?.flatten() {
            Some((path, _)) => Some(path),
            None => snapshots.iter().find_map(covered_meaning),
        };
        // This spares a look into every snapshot for a path that is mistyped.
        if self.literal_paths().any(|path| Some(path) == likeliest.as_ref()) {
            return Ok(likeliest);
        }
        Ok(self.literal_meaning(reader, snapshots)?.or(likeliest))
    }

    /// None, unless it was typed as an absolute path.
    pub fn literal_paths(&self) -> impl Iterator<Item = &RawPath> {
        let absolute_readings = self.readings.iter().filter(|reading| reading.path.as_path().is_absolute());
        absolute_readings.flat_map(|reading| &reading.on_this_host)
    }

    /// An absolute path means itself if any snapshot that covers it holds it. Else `/etc/hosts` could be taken
    /// for `etc/hosts` in a newer snapshot of `/srv/jail/etc`.
    fn literal_meaning(&self, reader: &Reader, snapshots: &[StoredSnapshot]) -> Result<Option<RawPath>> {
        for path in self.literal_paths() {
            for snapshot in snapshots.iter().filter(|snapshot| snapshot.source_of(path).is_some()) {
                if unless_lost(look_up(reader, &snapshot.root, path))?.flatten().is_some() {
                    return Ok(Some(path.clone()));
                }
            }
        }
        Ok(None)
    }
}

impl Reading {
    /// As a shell would take it, and as `ls` and `restore` name things.
    fn plain_meanings(&self, snapshot: &StoredSnapshot) -> Vec<RawPath> {
        let as_restore_names_it = Vec::from_iter(self.below(&snapshot.base()));
        if self.path.as_path().is_absolute() {
            [&self.on_this_host[..], &as_restore_names_it].concat()
        } else {
            [&as_restore_names_it, &self.on_this_host[..]].concat()
        }
    }

    fn below(&self, dir: &RawPath) -> Option<RawPath> {
        let path = self.path.as_path();
        absolute(&dir.as_path().join(path.strip_prefix("/").unwrap_or(path))).ok()
    }
}

/// The first meaning of `typed` that the snapshot holds, with its entry.
pub fn resolve(reader: &Reader, snapshot: &StoredSnapshot, typed: &Path) -> Result<(RawPath, Entry)> {
    if let Some(found) = TypedPath::new(typed).held_by(reader, snapshot)? {
        return Ok(found);
    }
    let id = snapshot.id.short();
    let typed = escaped(typed);
    let advice = format!("`cdcbak ls {id}` shows what it holds, and `cdcbak find` looks in all snapshots");
    Err(Failure::not_found(&typed, format!("snapshot {id} holds no {typed}; {advice}")))
}
