//! `copy`: snapshots from one repository to another. Files go through the target's own pipeline, so
//! any two keys work, and the target finds its own duplicates and deltas.

use anyhow::Result;
use serde::Serialize;

use super::save::Plan;
use super::snapshot::closest;
use crate::format::Id;
use crate::format::notice::Reason;
use crate::format::snapshot::Snapshot;
use crate::repo::files::is_loss;
use crate::repo::{Failure, Filter, Lock, LockKind, Repository, Selected, StoredSnapshot, WriteOptions, Written};

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    pub selected: Selected,
    pub write: WriteOptions,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Copied {
    pub source_id: Id,
    pub id: Id,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CopyReport {
    pub copied: Vec<Copied>,
    /// Snapshots that the target had already.
    pub snapshots_skipped: u64,
    /// Snapshots that could not be read in full. Each was a warning, and none was published.
    pub snapshots_failed: u64,
    pub added_bytes: u64,
    #[serde(flatten)]
    pub written: Written,
}

/// A rewrite keeps the origin but not the totals. Counting as well means that a file which was
/// rewritten out of the target is not brought back.
fn is_copied(snapshot: &StoredSnapshot, in_source: &[StoredSnapshot], in_target: &[StoredSnapshot]) -> bool {
    let is_kin = |other: &&StoredSnapshot| other.origin == snapshot.origin;
    in_target.iter().filter(is_kin).any(|other| other.totals() == snapshot.totals())
        || in_target.iter().filter(is_kin).count() >= in_source.iter().filter(is_kin).count()
}

impl Repository {
    /// Copies the selected snapshots that `target` lacks, oldest first.
    pub fn copy_to(&self, target: &Repository, options: &CopyOptions) -> Result<CopyReport> {
        if self.files.location == target.files.location {
            return Err(Failure::usage("the source and the target are the same repository"));
        }
        if self.is_encrypted() && !target.is_encrypted() {
            self.monitor()
                .warn(&format!("{} is not encrypted, so anyone who has it can read the copies", target.location()));
        }
        let (_source_lock, lock) = (self.lock_for_reading()?, target.lock(LockKind::Shared)?);
        self.despite_index(|source| target.despite_index(|target| source.copy_locked(target, &lock, options)))
    }

    fn copy_locked(&self, target: &Repository, lock: &Lock, options: &CopyOptions) -> Result<CopyReport> {
        self.sync()?;
        target.sync()?;
        self.warn_of_unreadable_snapshots();
        let (in_source, mut in_target) = (self.snapshots(&Filter::default())?, target.snapshots(&Filter::default())?);
        let (skipped, wanted): (Vec<_>, Vec<_>) = self
            .select_all(&options.selected)?
            .into_iter()
            .partition(|snapshot| is_copied(snapshot, &in_source, &in_target));
        let failed = if options.selected.ids.is_empty() { self.unreadable_snapshots().len() as u64 } else { 0 };
        let mut report =
            CopyReport { snapshots_skipped: skipped.len() as u64, snapshots_failed: failed, ..CopyReport::default() };
        wanted.iter().for_each(|snapshot| self.monitor().add_total(snapshot.totals().bytes));
        // What a repair there has reported lost is stored again.
        let mut incomplete = target.noticed_for(Reason::Incomplete)?;
        incomplete.retain(|origin| skipped.iter().any(|snapshot| snapshot.origin == *origin));
        target.recover(self, in_target.iter().filter(|copy| incomplete.contains(&copy.origin)))?;
        in_target.reverse();
        for snapshot in wanted {
            let mut record = snapshot.record.clone();
            if target.files.keys.chunker(record.chunker).is_err() {
                record.chunker = target.chunker();
            }
            let plan =
                Plan::derived(closest(&in_target, &record.host, &record.sources), &record, options.write, "copy");
            let make = || {
                let built = target.store_from(self, &snapshot, &plan, |_, _| Ok(true))?;
                Ok((Snapshot { root: built.root.clone(), ..record.clone() }, built))
            };
            match target.publish(lock, true, None, make) {
                Ok(outcome) => {
                    report.written.include(&outcome.built.written);
                    report.copied.push(Copied { source_id: snapshot.id, id: outcome.snapshot.id });
                    in_target.insert(0, outcome.snapshot);
                }
                Err(error) if is_loss(&error) => {
                    report.snapshots_failed += 1;
                    self.monitor().warn_of(&error.context(format!("snapshot {} was not copied", snapshot.id.short())));
                }
                Err(error) => return Err(error),
            }
        }
        report.added_bytes = report.written.added_bytes();
        Ok(report)
    }
}
