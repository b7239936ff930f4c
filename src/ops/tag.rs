//! `tag`: changes the tags of snapshots.

use anyhow::Result;
use serde::Serialize;

use super::common::kin::Kin;
use super::common::tags::normalized;
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::repo::safety::{Originals, Successor};
use crate::repo::{LockKind, Repository};
use crate::select::Selected;

/// A snapshot's file is named by its content, so new tags give it a new id.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Retagged {
    /// The id that it had, which is now forgotten.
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
        self.files().ensure_not_append_only("tag")?;
        let lock = self.safety.lock(LockKind::Shared)?;
        self.with_index_fallback(|repo, snapshots| {
            let known_in = repo.index().view()?.generation()?;
            let kin = Kin::among(&snapshots.readable);
            let mut changed = Vec::new();
            let mut successors = Vec::new();
            for old in selected.choose(&snapshots)? {
                let mut tags = normalized(&[&old.tags[..], &add].concat())?;
                tags.retain(|tag| !remove.contains(tag));
                if tags != old.tags {
                    changed.push((old.id, tags.clone()));
                    let record = Snapshot { tags: tags.clone(), ..old.record };
                    let successor =
                        Successor::find_or_make(&repo.storage, kin.of(&record.origin), record, |own| own == tags);
                    successors.push((old.id, successor));
                }
            }
            let ids = repo.safety.replace(&lock, successors, Originals::Forget, known_in)?;
            Ok(changed.into_iter().zip(ids).map(|((old_id, tags), id)| Retagged { old_id, id, tags }).collect())
        })
    }
}
