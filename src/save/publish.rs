//! Making a tree and publishing it, and making it again if data that it relies on was lost meanwhile.

use anyhow::{Result, bail};

use super::Built;
use crate::format::scope::Scope;
use crate::format::snapshot::Snapshot;
use crate::repo::safety::Upkeep;
use crate::repo::{Lock, Repository, StoredSnapshot, WriteOptions, Written};
use crate::warning::Warning;

/// What a tree is made from.
#[derive(Clone, Copy)]
pub enum Input {
    /// Files, or another snapshot.
    Rereadable,
    /// A stream, which can be read only once.
    Stream,
}

impl Input {
    fn attempts(self) -> usize {
        match self {
            Input::Rereadable => 4,
            Input::Stream => 1,
        }
    }
}

pub struct Outcome {
    pub snapshot: StoredSnapshot,
    /// It was no different from the one given, so that one stands for it.
    pub skipped: bool,
    /// The last attempt, with what all attempts wrote.
    pub built: Built,
}

/// Publishes the snapshot whose tree `make` stores.
pub fn publish(
    repo: &Repository,
    lock: &Lock,
    input: Input,
    unless_same_as: Option<&StoredSnapshot>,
    write: WriteOptions,
    mut make: impl FnMut() -> Result<(Snapshot, Built)>,
) -> Result<Outcome> {
    let mut written = Written::default();
    for _ in 0..input.attempts() {
        let mut upkeep = Upkeep::new(repo.index().view()?.generation()?, write);
        let (record, built) = make()?;
        written.include(&built.written);

        let same = unless_same_as.filter(|old| can_stand_for(repo, old, &record));
        let saved = match same {
            Some(same) => repo.safety.keep_known(&record.root, &mut upkeep)?.then(|| same.clone()),
            None => publish_new(repo, lock, record, &mut upkeep)?,
        };
        written.include(&upkeep.written);
        if let Some(snapshot) = saved {
            // This only saves the next run some look-ups.
            let _ = repo.index().set_all_known(&snapshot.id, upkeep.known_in);
            return Ok(Outcome { snapshot, skipped: same.is_some(), built: Built { written, ..built } });
        }
        repo.monitor().on_warning(&Warning::DataLostWhileSaving {});
    }
    bail!("no snapshot was saved, since data that it relies on was lost while it was being made; run it again")
}

fn publish_new(
    repo: &Repository,
    lock: &Lock,
    record: Snapshot,
    upkeep: &mut Upkeep,
) -> Result<Option<StoredSnapshot>> {
    let file = repo.storage.seal_snapshot(record)?;
    if !repo.safety.publish(lock, &file, upkeep)? {
        return Ok(None);
    }
    upkeep.written.metadata_bytes += file.bytes.len() as u64;
    Ok(Some(file.snapshot))
}

/// The index remembers a snapshot whose file has since been damaged, so the file itself is read.
fn can_stand_for(repo: &Repository, old: &StoredSnapshot, new: &Snapshot) -> bool {
    old.root == new.root
        && old.sources == new.sources
        && old.tags == new.tags
        && old.host == new.host
        && old.partial == new.partial
        && Scope::of(old).zip(Scope::of(new)).is_none_or(|(old, new)| old == new)
        && repo.storage.read_snapshot(&old.id).is_ok()
}
