//! `copy`: snapshots from one repository to another. Files go through the target's own pipeline, so
//! any two keys work, and the target finds its own duplicates and deltas.

use anyhow::Result;
use serde::Serialize;

use crate::error::{Failure, is_loss};
use crate::format::Id;
use crate::format::notice::Reason;
use crate::format::snapshot::Snapshot;
use crate::repo::{Lock, LockKind, Repository, SnapshotList, StoredSnapshot, WriteOptions, Written};
use crate::save::{self, Input, Outcome, Plan};
use crate::select::Selected;
use crate::warning::Warning;

/// What to copy, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Which of the source's snapshots. The default is all.
    pub selected: Selected,
    /// How the target stores them.
    pub write: WriteOptions,
}

/// A snapshot that was copied.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Copied {
    /// Its id in the source.
    pub source_id: Id,
    /// Its id in the target.
    pub id: Id,
}

/// What a copy did.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CopyReport {
    /// Oldest first.
    pub copied: Vec<Copied>,
    /// Snapshots that the target had already.
    pub snapshots_skipped: u64,
    /// Snapshots that could not be read in full. Each was a warning, and none was published.
    pub snapshots_failed: u64,
    /// By how much the target grew.
    pub added_bytes: u64,
    /// What that growth is made of.
    #[serde(flatten)]
    pub written: Written,
}

impl Repository {
    /// Copies the selected snapshots that `target` lacks, oldest first.
    pub fn copy_to(&self, target: &Repository, options: &CopyOptions) -> Result<CopyReport> {
        if self.files().location == target.files().location {
            return Err(Failure::usage("the source and the target are the same repository"));
        }
        if self.is_encrypted() && !target.is_encrypted() {
            self.monitor().on_warning(&Warning::CopyNotEncrypted { target: &target.location() });
        }
        let _source_lock = self.safety.lock_for_reading()?;
        let lock = target.safety.lock(LockKind::Shared)?;
        self.with_index_fallback(|source, in_source| {
            target.with_index_fallback(|target, in_target| {
                Copier { source, in_source: &in_source, target, lock: &lock, options }.run(in_target.readable)
            })
        })
    }
}

struct Copier<'a> {
    source: &'a Repository,
    in_source: &'a SnapshotList,
    target: &'a Repository,
    lock: &'a Lock,
    options: &'a CopyOptions,
}

impl Copier<'_> {
    fn run(&self, mut in_target: Vec<StoredSnapshot>) -> Result<CopyReport> {
        let monitor = self.source.monitor();
        self.in_source.warn_of_unreadable(monitor);
        let selected = self.options.selected.choose(self.in_source)?;
        let (skipped, wanted): (Vec<_>, Vec<_>) =
            selected.into_iter().partition(|snapshot| is_copied(snapshot, &self.in_source.readable, &in_target));
        let mut report = CopyReport { snapshots_skipped: skipped.len() as u64, ..CopyReport::default() };
        if self.options.selected.ids.is_empty() {
            report.snapshots_failed = self.in_source.unreadable.len() as u64;
        }
        for snapshot in &wanted {
            monitor.add_total(snapshot.totals().bytes);
        }
        self.heal_earlier_copies(&skipped, &in_target)?;

        // From here on the newest comes first, as the likeliest parent.
        in_target.reverse();
        for snapshot in wanted {
            match self.copy_one(&snapshot, &in_target) {
                Ok(outcome) => {
                    report.written.include(&outcome.built.written);
                    report.copied.push(Copied { source_id: snapshot.id, id: outcome.snapshot.id });
                    in_target.insert(0, outcome.snapshot);
                }
                Err(error) if is_loss(&error) => {
                    report.snapshots_failed += 1;
                    monitor.on_warning(&Warning::SnapshotNotCopied { snapshot: snapshot.id, error: &error });
                }
                Err(error) => return Err(error),
            }
        }
        report.added_bytes = report.written.added_bytes();
        Ok(report)
    }

    /// What a repair of the target has reported lost from the copies of `originals` is stored again.
    fn heal_earlier_copies(&self, originals: &[StoredSnapshot], in_target: &[StoredSnapshot]) -> Result<()> {
        let with_lost_data = self.target.files().noticed_for(Reason::DataLost)?;
        for copy in in_target {
            if with_lost_data.contains(&copy.origin) && originals.iter().any(|original| original.origin == copy.origin)
            {
                save::recover(self.target, copy, self.source, self.in_source)?;
            }
        }
        Ok(())
    }

    fn copy_one(&self, snapshot: &StoredSnapshot, in_target: &[StoredSnapshot]) -> Result<Outcome> {
        let mut record = snapshot.record.clone();
        // Not every chunker can be keyed.
        if self.target.storage.keys.chunker(record.chunker).is_err() {
            record.chunker = self.target.chunker();
        }
        let parent = save::closest(in_target, &record.host, &record.sources);
        let plan = Plan::derived(parent, &record, self.options.write, "copy");
        save::publish(self.target, self.lock, Input::Rereadable, None, || {
            let built = save::store_from(self.source, snapshot, self.target, &plan, |_, _| Ok(true))?;
            Ok((Snapshot { root: built.root.clone(), ..record.clone() }, built))
        })
    }
}

/// A rewrite keeps the origin but not the totals. Counting as well means that a file which was
/// rewritten out of the target is not brought back.
fn is_copied(snapshot: &StoredSnapshot, in_source: &[StoredSnapshot], in_target: &[StoredSnapshot]) -> bool {
    let is_kin = |other: &&StoredSnapshot| other.origin == snapshot.origin;
    in_target.iter().filter(is_kin).any(|other| other.totals() == snapshot.totals())
        || in_target.iter().filter(is_kin).count() >= in_source.iter().filter(is_kin).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::tree::Kind;
    use crate::select::examples::snapshot;

    fn with_files(origin: &str, files: u64) -> StoredSnapshot {
        let mut snapshot = snapshot(origin, "2020-01-01T00:00");
        let Kind::Dir { totals, .. } = &mut snapshot.record.root.kind else { unreachable!() };
        totals.files = files;
        snapshot
    }

    #[test]
    fn a_rewrite_in_the_target_stands_for_its_original_and_one_in_the_source_is_new() {
        let original = || with_files("a", 10);
        let rewritten = || with_files("a", 9);
        assert!(!is_copied(&original(), &[original()], &[with_files("b", 10)]));
        assert!(is_copied(&original(), &[original()], &[rewritten()]));
        assert!(is_copied(&original(), &[original(), rewritten()], &[original()]));
        assert!(!is_copied(&rewritten(), &[original(), rewritten()], &[original()]));
    }
}
