//! `tag`: changes the tags of snapshots.

use anyhow::Result;
use serde::Serialize;

use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::repo::{Failure, LockKind, Repository, Selected};

/// A snapshot's file is named by its content, so new tags give it a new id.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Retagged {
    pub old_id: Id,
    pub id: Id,
    pub tags: Vec<String>,
}

/// Splits at commas, trims, and drops repeats.
pub(super) fn normalized(typed: &[String]) -> Result<Vec<String>> {
    let mut tags: Vec<String> = Vec::new();
    for tag in typed.iter().flat_map(|joined| joined.split(',')).map(str::trim) {
        if tag.is_empty() {
            return Err(Failure::usage("a tag cannot be empty"));
        }
        if !tags.iter().any(|known| known == tag) {
            tags.push(tag.into());
        }
    }
    Ok(tags)
}

impl Repository {
    /// Adds and removes tags, and returns the snapshots that this changed.
    pub fn tag(&self, selected: &Selected, add: &[String], remove: &[String]) -> Result<Vec<Retagged>> {
        let (add, remove) = (normalized(add)?, normalized(remove)?);
        let lock = self.lock(LockKind::Shared)?;
        self.despite_index(|repo| {
            repo.sync()?;
            let (losses, mut changed) = (repo.index.view()?.losses()?, Vec::new());
            for snapshot in repo.select_all(selected)? {
                let mut tags = normalized(&[&snapshot.tags[..], &add].concat())?;
                tags.retain(|tag| !remove.contains(tag));
                if tags != snapshot.tags {
                    let id =
                        repo.publish_derived(&lock, &Snapshot { tags: tags.clone(), ..snapshot.record }, losses)?;
                    repo.remove_snapshot(&snapshot.id)?;
                    changed.push(Retagged { old_id: snapshot.id, id, tags });
                }
            }
            Ok(changed)
        })
    }
}
