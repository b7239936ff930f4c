//! `tag`: changes the tags of snapshots.

use anyhow::Result;
use serde::Serialize;

use super::common::tags::normalized;
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::repo::{LockKind, Repository};
use crate::select::Selected;

/// A snapshot's file is named by its content, so new tags give it a new id.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Retagged {
    /// The id that it had, which now names nothing.
    pub old_id: Id,
    /// The id that it has now.
    pub id: Id,
    /// All the tags that it has now.
    pub tags: Vec<String>,
}

impl Repository {
    /// Adds and removes tags, and returns the snapshots that this changed.
    pub fn tag(&self, selected: &Selected, add: &[String], remove: &[String]) -> Result<Vec<Retagged>> {
        let add = normalized(add)?;
        let remove = normalized(remove)?;
        let lock = self.safety.lock(LockKind::Shared)?;
        self.with_index_fallback(|repo, snapshots| {
            let known_in = repo.index().view()?.generation()?;
            let mut changed = Vec::new();
            for old in selected.choose(&snapshots)? {
                let mut tags = normalized(&[&old.tags[..], &add].concat())?;
                tags.retain(|tag| !remove.contains(tag));
                if tags == old.tags {
                    continue;
                }
                let record = Snapshot { tags, ..old.record };
                let id = repo.safety.publish_derived(&lock, &record, known_in)?;
                repo.safety.remove_snapshot(&old.id)?;
                changed.push(Retagged { old_id: old.id, id, tags: record.tags });
            }
            Ok(changed)
        })
    }
}
