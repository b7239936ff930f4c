//! The steps of a copy.

use std::cmp::Reverse;

use anyhow::Result;

use super::counterpart::{Counterpart, counterpart, holds_all};
use super::transfer::Transfer;
use super::{CopyOptions, CopyReport};
use crate::error::{Failure, unless_lost};
use crate::ops::common::asked::Asked;
use crate::ops::common::kin::Kin;
use crate::parallel;
use crate::repo::{Lock, LockKind, Repository, SnapshotList, StoredSnapshot};
use crate::save::{self, Restorable};
use crate::warning::Warning;

impl Repository {
    /// Copies the selected snapshots that `target` lacks, oldest first, and heals the copies that it cannot restore.
    pub fn copy_to(&self, target: &Repository, options: &CopyOptions) -> Result<CopyReport> {
        if self.files().location.identity() == target.files().location.identity() {
            return Err(Failure::usage("the source and the target are the same repository"));
        }
        if self.is_encrypted() && !target.is_encrypted() {
            self.monitor().on_warning(&Warning::CopyNotEncrypted { target: &target.location() });
        }
        let _source_lock = self.safety.lock_for_reading()?;
        let lock = target.safety.lock(LockKind::Shared)?;
        self.with_index_fallback(|source, in_source| {
            target.with_index_fallback(|target, in_target| {
                Copier { source, in_source: &in_source, target, lock: &lock, options }.run(in_target)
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

/// A snapshot of the source, and the one that stands for it in the target.
struct Pair {
    snapshot: StoredSnapshot,
    counterpart: Counterpart,
    /// The copy's own file can be read.
    has_file: bool,
}

impl Copier<'_> {
    fn run(&self, in_target: SnapshotList) -> Result<CopyReport> {
        let monitor = self.source.monitor();
        self.in_source.warn_of_left_out(monitor);
        let mut report = CopyReport::default();
        if self.options.selected.ids.is_empty() {
            report.snapshots_failed = (self.in_source.unreadable.len() + self.in_source.missing.len()) as u64;
        }
        let (mut wanted, mut had) = self.sort_out()?;
        if had.iter().any(|pair| !pair.has_file) {
            // A `tag` or `rewrite` may just have replaced it.
            self.target.catalog.sync()?;
            (wanted, had) = self.sort_out()?;
        }
        wanted.extend(self.verify(had, &mut report)?);
        report.snapshots_held_back += self.hold_back_rewritten(&mut wanted)?;
        // Should the run be cut short, a rewrite that came first would keep its original out for good.
        wanted.sort_by_key(|snapshot| (snapshot.time, Reverse(snapshot.totals().files + snapshot.totals().dirs)));
        for snapshot in &wanted {
            monitor.add_total(snapshot.totals().bytes);
        }

        let mut transfer = Transfer::new(self.source, self.target, self.lock, self.options.write, in_target.readable);
        let spelled_out = self.options.selected.spelled_out();
        if !wanted.iter().all(|snapshot| spelled_out.has(&snapshot.id)) {
            transfer.unseen = self.in_source.one_left_out();
        }
        transfer.run(&wanted, &mut report)?;
        // This only saves room.
        let _ = self.target.index().sweep_if_due();
        report.added_bytes = report.written.added_bytes();
        Ok(report)
    }

    /// The selected snapshots that nothing in the target stands for, and the others.
    fn sort_out(&self) -> Result<(Vec<StoredSnapshot>, Vec<Pair>)> {
        // The index remembers a snapshot whose file has been lost. If that was a rewrite, it still counts.
        let in_target = self.target.catalog.indexed_snapshots()?;
        let all_kin = Kin::among(&in_target);
        let spelled_out = self.options.selected.spelled_out();
        let source_reader = self.source.reader()?;
        let target_reader = self.target.reader()?;
        let mut wanted = Vec::new();
        let mut had = Vec::new();
        for snapshot in self.options.selected.choose(self.in_source)? {
            let mut kin = all_kin.of(&snapshot.origin);
            // Of an earlier copy whose file is lost and a later one, the later must be found.
            if kin.len() > 1 {
                kin.sort_by_cached_key(|other| self.target.storage.read_snapshot(&other.id).is_err());
            }
            let asked = if spelled_out.has(&snapshot.id) { Asked::ByName } else { Asked::AmongOthers };
            let holds_all_of = |other: &StoredSnapshot| holds_all((&target_reader, other), (&source_reader, &snapshot));
            match counterpart(&snapshot, &kin, asked, holds_all_of)? {
                Some(other) => had.push((snapshot, other)),
                None => wanted.push(snapshot),
            }
        }
        let had = parallel::map(self.target.files().parallel_reads(), had, |(snapshot, counterpart)| {
            let has_file = unless_lost(self.target.storage.read_snapshot(&counterpart.copy.id))?.is_some();
            Ok(Pair { snapshot, counterpart, has_file })
        })?;
        Ok((wanted, had))
    }

    /// The target may have forgotten or lost its rewrite of a snapshot, and the files are still not to come back.
    /// Takes such snapshots out of `wanted`, and returns their number.
    fn hold_back_rewritten(&self, wanted: &mut Vec<StoredSnapshot>) -> Result<u64> {
        if wanted.is_empty() {
            return Ok(0);
        }
        let rewritten = self.target.storage.list_rewritten()?;
        let spelled_out = self.options.selected.spelled_out();
        let is_held_back =
            |snapshot: &mut StoredSnapshot| rewritten.contains(&snapshot.origin) && !spelled_out.has(&snapshot.id);
        Ok(wanted.extract_if(.., is_held_back).count() as u64)
    }

    /// Counts as skipped only what the target can restore, after healing. Returns what must be copied again.
    fn verify(&self, had: Vec<Pair>, report: &mut CopyReport) -> Result<Vec<StoredSnapshot>> {
        let target = self.target;
        let mut restorable = Restorable::new(target)?;
        let mut again = Vec::new();
        for Pair { snapshot, counterpart: Counterpart { copy, is_lesser }, has_file } in had {
            if !has_file && copy.totals() == snapshot.totals() {
                again.push(snapshot);
                continue;
            }
            let needs_healing = has_file && !restorable.is(&copy)?;
            if needs_healing {
                save::recover(target, &copy, self.source, self.in_source)?;
            }
            if !has_file || (needs_healing && !restorable.is(&copy)?) {
                report.snapshots_failed += 1;
                self.source.monitor().on_warning(&Warning::CopyNotRestorable { snapshot: snapshot.id, copy: copy.id });
            } else if is_lesser {
                report.snapshots_held_back += 1;
            } else {
                report.snapshots_skipped += 1;
                report.snapshots_healed += u64::from(needs_healing);
            }
        }
        Ok(again)
    }
}
