//! A trial restore: a few files of a snapshot, fetched from the store itself and checked against their hashes.
//! They are written nowhere, so an encrypted repository's content never lies in a temporary directory.

use anyhow::{Context, Result};

use crate::format::tree::Entry;
use crate::format::{Id, RawPath, random_bytes};
use crate::repo::read::{ContentReader, DirReader};
use crate::repo::{Reader, Repository};
use crate::select::Selection;

const TRIES: usize = 5;
/// Of a larger file, this much is restored, from a random place.
const MAX_BYTES_OF_FILE: u64 = 16 << 20;

#[derive(Default)]
pub struct Trial {
    pub files: u64,
    pub bytes: u64,
}

impl Repository {
    pub(crate) fn trial_restore(&self, snapshot: &Id) -> Result<Trial> {
        self.without_caches()?.with_index_fallback(|repo, snapshots| {
            let snapshot = Selection::new(snapshot).choose(&snapshots)?;
            let reader = repo.reader()?;
            let mut positions = Vec::new();
            for _ in 0..TRIES {
                positions.push(random_below(snapshot.totals().files)?);
            }
            positions.sort_unstable();
            positions.dedup();

            let mut trial = Trial::default();
            for position in positions {
                let Some((path, file)) = file_at(&reader, &snapshot.root, position)? else { continue };
                trial.bytes += read(&reader, &file).with_context(|| format!("cannot restore {path}"))?;
                trial.files += 1;
            }
            Ok(trial)
        })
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
