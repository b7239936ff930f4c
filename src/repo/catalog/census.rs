//! Finding out which snapshots there are. A listing may be short, and others may be changing it, so a snapshot that
//! should be there and is not listed is asked for by name.
//!
//! The order of the listings follows from that of the writes. A snapshot is written before its receipt, and its
//! forgotten file before it is removed. So whatever runs meanwhile, a receipt that is listed first has either its
//! snapshot in the next listing, or its forgotten file in the one after.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;

use super::{Fault, UnreadableSnapshot};
use crate::error::{is_damage, is_loss, is_missing, is_too_new};
use crate::format::Id;
use crate::format::config::Format;
use crate::format::snapshot::Snapshot;
use crate::parallel;
use crate::repo::storage::Storage;
use crate::repo::storage::names::snapshot_name;

/// Commands that go on replacing snapshots must not keep a census going for ever.
const MAX_LISTINGS: usize = 16;

#[derive(Default)]
pub struct Census {
    /// Every snapshot whose file is there, readable or not.
    pub present: HashSet<Id>,
    /// The readable ones that the index lacks.
    pub added: Vec<(Id, Snapshot)>,
    pub unreadable: Vec<UnreadableSnapshot>,
    /// Those that have a receipt, and neither their own file nor a forgotten one.
    pub missing: BTreeSet<Id>,
    pub file_bytes: u64,
}

impl Census {
    /// `indexed` need not be read again. `remembered` are others that this host has once seen.
    pub fn take(storage: &Storage, indexed: &HashSet<Id>, remembered: &HashSet<Id>) -> Result<Census> {
        let format = storage.format();
        let receipts = if format == Format::One { HashSet::new() } else { storage.files.list_receipts()? };
        let mut census = Census::default();
        census.list(storage)?;
        if storage.format() != format {
            return Census::take(storage, indexed, remembered);
        }
        census.read_listed(storage, indexed)?;

        let mut unlisted: HashSet<Id> = receipts.iter().chain(indexed).chain(remembered).copied().collect();
        unlisted.retain(|id| !census.present.contains(id));
        if !unlisted.is_empty() && format != Format::One {
            let forgotten = storage.list_forgotten()?;
            unlisted.retain(|id| !forgotten.contains_key(id) || remembered.contains(id));
        }
        let mut not_found = census.read(storage, unlisted.into_iter().collect())?;
        not_found.retain(|id| receipts.contains(id));
        census.find_missing(storage, not_found)?;
        Ok(census)
    }

    fn list(&mut self, storage: &Storage) -> Result<()> {
        let mut files = storage.files.list_snapshots()?;
        if files.remove(&storage.barrier_id).is_some() {
            storage.note_barrier();
        }
        self.present = files.keys().copied().collect();
        self.file_bytes = files.values().map(|file| file.size).sum();
        Ok(())
    }

    /// One that has been removed since the listing is not in the next. That has its successor, if it was tagged.
    fn read_listed(&mut self, storage: &Storage, indexed: &HashSet<Id>) -> Result<()> {
        let mut tried = indexed.clone();
        let mut not_found = Vec::new();
        for _ in 0..MAX_LISTINGS {
            let untried: Vec<Id> = self.present.difference(&tried).copied().collect();
            tried.extend(&untried);
            let newly_not_found = self.read(storage, untried)?;
            if newly_not_found.is_empty() {
                break;
            }
            not_found.extend(newly_not_found);
            self.list(storage)?;
        }
        self.added.retain(|(id, _)| self.present.contains(id));
        self.unreadable.retain(|snapshot| self.present.contains(&snapshot.id));
        not_found.extend(self.present.difference(&tried));
        for id in not_found.into_iter().filter(|id| self.present.contains(id)) {
            let reason = storage.files.withheld(&snapshot_name(&id)).to_string();
            self.unreadable.push(UnreadableSnapshot { id, reason, fault: Fault::Withheld });
        }
        Ok(())
    }

    /// Returns those for which the store has no file.
    fn read(&mut self, storage: &Storage, ids: Vec<Id>) -> Result<Vec<Id>> {
        let results = parallel::map(storage.files.parallel_reads(), ids, |id| match storage.read_snapshot(&id) {
            Err(error) if !is_loss(&error) && !is_too_new(&error) => Err(error),
            result => Ok((id, result)),
        })?;
        let mut not_found = Vec::new();
        for (id, result) in results {
            match result {
                Ok(snapshot) => self.added.push((id, snapshot)),
                Err(error) if is_missing(&error) => {
                    not_found.push(id);
                    continue;
                }
                Err(error) => {
                    let fault = if is_damage(&error) { Fault::Damaged } else { Fault::TooNew };
                    self.unreadable.push(UnreadableSnapshot { id, reason: format!("{error:#}"), fault });
                }
            }
            self.present.insert(id);
        }
        Ok(not_found)
    }

    /// A prune may have removed a suspect's receipt and forgotten file since the first listing, so it takes a second.
    fn find_missing(&mut self, storage: &Storage, mut suspects: Vec<Id>) -> Result<()> {
        if !suspects.is_empty() {
            let forgotten = storage.list_forgotten()?;
            let receipts = storage.files.list_receipts()?;
            suspects.retain(|id| receipts.contains(id) && !forgotten.contains_key(id));
        }
        self.missing = suspects.into_iter().collect();
        Ok(())
    }
}
