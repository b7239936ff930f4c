//! Finding the entry that a typed path means.

use std::path::Path;

use anyhow::{Context, Result};

use crate::error::Failure;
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
        for Reading { path, on_this_host } in &self.readings {
            let path = path.as_path();
            let below = |dir: &RawPath| absolute(&dir.as_path().join(path.strip_prefix("/").unwrap_or(path))).ok();
            let as_restore_names_it = below(&snapshot.base());
            if path.is_absolute() {
                meanings.extend_from_slice(on_this_host);
                meanings.extend(as_restore_names_it);
            } else {
                meanings.extend(as_restore_names_it);
                meanings.extend_from_slice(on_this_host);
                if let [only_source] = &snapshot.sources[..] {
                    meanings.extend(below(only_source));
                }
            }
        }
        meanings
    }
}

/// The first meaning of `typed` that the snapshot holds, with its entry.
pub fn resolve(reader: &Reader, snapshot: &StoredSnapshot, typed: &Path) -> Result<(RawPath, Entry)> {
    for path in TypedPath::new(typed).meanings(snapshot) {
        if let Some(entry) = look_up(reader, &snapshot.root, &path).with_context(|| format!("cannot reach {path}"))? {
            return Ok((path, entry));
        }
    }
    let id = snapshot.id.short();
    let typed = escaped(typed);
    let advice = format!("`cdcbak ls {id}` shows what it holds, and `cdcbak find` looks in all snapshots");
    Err(Failure::not_found(&typed, format!("snapshot {id} holds no {typed}; {advice}")))
}
