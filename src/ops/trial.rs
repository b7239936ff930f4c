//! A trial restore: a few files of a snapshot, fetched from the store itself and checked against their hashes.
//! They are written nowhere, so an encrypted repository's content never lies in a temporary directory.

use std::collections::BTreeSet;

use anyhow::{Context, Result};

use crate::format::tree::Entry;
use crate::format::{Id, RawPath, random_bytes};
use crate::repo::read::{ContentReader, DirReader};
use crate::repo::{Reader, Repository};

const TRIES: usize = 5;
/// Of a larger file, this much is restored, from a random place.
const MAX_BYTES_OF_FILE: u64 = 16 << 20;

#[derive(Default)]
pub struct Trial {
    pub files: u64,
    pub bytes: u64,
}

impl Repository {
    /// Tries one snapshot of each of these origins.
    pub(crate) fn trial_restore(&self, origins: &[Id]) -> Result<Trial> {
        self.without_caches()?.with_index_fallback(|repo, snapshots| {
            let reader = repo.reader()?;
            let mut trial = Trial::default();
            for origin in origins {
                let snapshot = snapshots.readable.iter().rfind(|snapshot| snapshot.origin == *origin);
                let snapshot = snapshot.context("a snapshot that was just saved is not there")?;
                trial
                    .add_some_files(&reader, &snapshot.root)
                    .with_context(|| format!("snapshot {}", snapshot.id.short()))?;
            }
            Ok(trial)
        })
    }
}

impl Trial {
    fn add_some_files(&mut self, reader: &Reader, root: &Entry) -> Result<()> {
        let positions: BTreeSet<u64> = (0..TRIES).map(|_| random_below(root.file_count())).collect::<Result<_>>()?;
        for position in positions {
            let Some((path, file)) = file_at(reader, root, position)? else { continue };
            self.bytes += read(reader, &file).with_context(|| format!("cannot restore {path}"))?;
            self.files += 1;
        }
        Ok(())
    }
}

/// 0 if `limit` is.
fn random_below(limit: u64) -> Result<u64> {
    Ok(u64::from_le_bytes(random_bytes()?) % limit.max(1))
}

/// The file that has `position` others before it.
fn file_at(reader: &Reader, root: &Entry, mut position: u64) -> Result<Option<(RawPath, Entry)>> {
    let mut path = RawPath::root();
    let mut entry = root.clone();
    while let Some(tree) = entry.tree() {
        let mut entries = DirReader::open(reader, &tree).with_context(|| format!("cannot list {path}"))?;
        entry = loop {
            let Some(child) = entries.next(reader)? else { return Ok(None) };
            if position < child.file_count() {
                break child;
            }
            position -= child.file_count();
        };
        path = path.join(&entry.name);
    }
    Ok(Some((path, entry)))
}

fn read(reader: &Reader, file: &Entry) -> Result<u64> {
    let Some(content) = file.content() else { return Ok(0) };
    let len = file.size().min(MAX_BYTES_OF_FILE);
    let start = random_below(file.size() - len + 1)?;
    ContentReader::new(reader, content, start).copy_to(&mut std::io::sink(), len)?;
    Ok(len)
}
