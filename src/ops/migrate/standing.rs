//! What this repository already has of an old snapshot.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::format::tree::Time;
use crate::ops::common::asked::Asked;
use crate::repo::{Repository, SnapshotList, StoredSnapshot};
use crate::save::Restorable;

pub enum Standing<'a> {
    /// This one stands for it, and stays as it is.
    Here(&'a StoredSnapshot),
    /// An earlier run made this one, which lacks something.
    Lacking(&'a StoredSnapshot),
    /// It was here, and has been forgotten.
    Forgotten,
    New,
}

pub struct Holdings<'a> {
    repo: &'a Repository,
    list: &'a SnapshotList,
    by_origin: HashMap<Id, Vec<&'a StoredSnapshot>>,
    by_time: HashMap<Time, Vec<&'a StoredSnapshot>>,
    /// The origins that a rewrite has taken files out of. Those may be secrets.
    rewritten: HashSet<Id>,
    restorable: Restorable<'a>,
}

/// The name of the index's memo that a snapshot has once been here.
fn memo_of(origin: &Id) -> String {
    format!("migrated {origin}")
}

/// This only keeps a later run from bringing it back once it is forgotten, so a failure is no error.
pub fn remember_as_migrated(repo: &Repository, origin: &Id) {
    let _ = repo.index().set_memo(&memo_of(origin), &true);
}

impl<'a> Holdings<'a> {
    pub fn of(repo: &'a Repository, list: &'a SnapshotList) -> Result<Holdings<'a>> {
        let mut by_origin: HashMap<_, Vec<_>> = HashMap::new();
        let mut by_time: HashMap<_, Vec<_>> = HashMap::new();
        for snapshot in &list.readable {
            by_origin.entry(snapshot.origin).or_default().push(snapshot);
            by_time.entry(snapshot.time).or_default().push(snapshot);
        }
        let rewritten = repo.storage.list_rewritten()?.into_iter().collect();
        Ok(Holdings { repo, list, by_origin, by_time, rewritten, restorable: Restorable::new(repo)? })
    }

    pub fn standing_of(&mut self, origin: &Id, asked: Asked) -> Result<Standing<'a>> {
        let kin = self.by_origin.get(origin).cloned().unwrap_or_default();
        for snapshot in &kin {
            if !snapshot.partial && self.restorable.is(snapshot)? {
                return Ok(Standing::Here(snapshot));
            }
        }
        let must_not_grow = asked == Asked::AmongOthers && self.rewritten.contains(origin);
        Ok(match kin.into_iter().max_by_key(|snapshot| snapshot.totals().files) {
            Some(fullest) if must_not_grow => Standing::Here(fullest),
            Some(fullest) => Standing::Lacking(fullest),
            None if must_not_grow || (asked == Asked::AmongOthers && self.was_forgotten(origin)?) => {
                Standing::Forgotten
            }
            None => Standing::New,
        })
    }

    /// A snapshot that is missing or unreadable has not been forgotten, and it could be any.
    fn was_forgotten(&self, origin: &Id) -> Result<bool> {
        Ok(!self.list.has_left_out() && self.repo.index().view()?.memo::<bool>(&memo_of(origin))?.is_some())
    }

    /// The old tool's rename or rewrite gives a backup a new origin. This finds what was migrated before that, if the
    /// old tool has it no longer, or if files were rewritten out of it here.
    pub fn has_earlier_form_of(&self, record: &Snapshot, old_origins: &HashSet<Id>) -> bool {
        self.by_time.get(&record.time).into_iter().flatten().any(|other| {
            let is_same_backup = other.host == record.host && other.sources == record.sources;
            is_same_backup && (!old_origins.contains(&other.origin) || self.rewritten.contains(&other.origin))
        })
    }
}
