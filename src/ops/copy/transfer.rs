//! Storing snapshots' trees in the target, and publishing them there.
//!
//! Publishing lists all the target's packs, so it is done in batches. Each is as large as all before it together, which
//! makes them few. But none is held back for long, since a run that is killed has to make its last batch again.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, anyhow};

use super::{Copied, CopyReport};
use crate::error::is_loss;
use crate::format::Id;
use crate::format::extras::Field;
use crate::format::snapshot::Snapshot;
use crate::ops::rewrite;
use crate::repo::safety::{Candidate, Upkeep};
use crate::repo::storage::SnapshotFile;
use crate::repo::{Lock, Repository, StoredSnapshot, WriteOptions};
use crate::save::{self, Built, CopyForm, Input, Plan};
use crate::warning::Warning;

const MAX_BATCH_AGE: Duration = Duration::from_mins(1);

pub struct Transfer<'a> {
    source: &'a Repository,
    target: &'a Repository,
    lock: &'a Lock,
    write: WriteOptions,
    /// What the target had, oldest first, and then what this run has published.
    in_target: Vec<StoredSnapshot>,
    batch: Vec<Unpublished<'a>>,
    /// By their origins, the snapshots that could not be copied.
    failed: HashMap<Id, &'a StoredSnapshot>,
    /// A snapshot of the source whose own file cannot be read. It may be the original of any rewrite.
    pub unseen: Option<Id>,
}

/// A copy whose tree is stored.
struct Unpublished<'a> {
    original: &'a StoredSnapshot,
    file: SnapshotFile,
    upkeep: Upkeep,
}

impl<'a> Transfer<'a> {
    pub fn new(
        source: &'a Repository,
        target: &'a Repository,
        lock: &'a Lock,
        write: WriteOptions,
        in_target: Vec<StoredSnapshot>,
    ) -> Transfer<'a> {
        Transfer { source, target, lock, write, in_target, batch: Vec::new(), failed: HashMap::new(), unseen: None }
    }

    pub fn run(mut self, wanted: &'a [StoredSnapshot], report: &mut CopyReport) -> Result<()> {
        let mut last_published_at = Instant::now();
        for original in wanted {
            // A rewrite must not be published while its original may yet fail.
            if self.batch.iter().any(|copy| copy.original.origin == original.origin) {
                self.publish_batch(report)?;
            }
            if let Some(reason) = self.reason_to_wait(original) {
                self.note_failure(original, &reason, report);
                continue;
            }
            let added = self.add_to_batch(original);
            if let Err(error) = self.unless_lost(added, original, report) {
                // Unless this is an interruption, what is done need not be lost with it. This error is the one to report.
                let _ = self.publish_batch(report);
                return Err(error);
            }
            if self.batch.len() >= report.copied.len() || last_published_at.elapsed() > MAX_BATCH_AGE {
                self.publish_batch(report)?;
                last_published_at = Instant::now();
            }
        }
        self.publish_batch(report)
    }

    /// In the target, a rewrite would stand for the snapshot that has failed, and keep it out of every later copy.
    fn reason_to_wait(&self, snapshot: &StoredSnapshot) -> Option<Error> {
        let advice = "which must be copied first; repair or forget that, or name this one by its id";
        if let Some(failed) = self.failed.get(&snapshot.origin)
            && failed.totals() != snapshot.totals()
        {
            return Some(anyhow!("it is a rewrite of {}, {advice}", failed.id.short()));
        }
        if let Some(unseen) = self.unseen
            && (snapshot.has_tags(rewrite::TAG) || snapshot.extras.get(Field::REWRITTEN_OUT).is_some())
            && self.in_target.iter().all(|copy| copy.origin != snapshot.origin)
        {
            return Some(anyhow!("it may be a rewrite of {}, {advice}", unseen.short()));
        }
        None
    }

    fn add_to_batch(&mut self, original: &'a StoredSnapshot) -> Result<()> {
        let mut upkeep = Upkeep::new(self.target.index().view()?.generation()?, self.write);
        let (record, built) = self.store_tree(original)?;
        upkeep.written.include(&built.written);
        let file = self.target.storage.seal_snapshot(record)?;
        self.batch.push(Unpublished { original, file, upkeep });
        Ok(())
    }

    fn store_tree(&self, original: &StoredSnapshot) -> Result<(Snapshot, Built)> {
        let mut record = original.record.clone();
        record.extras.set(Field::COPIED_FROM, original.id.0.into());
        let rewritten_out = self.source.storage.rewritten_out_of(original)?;
        if !rewritten_out.is_empty() {
            rewritten_out.record_in(&mut record);
        }
        save::fit_chunker(&mut record, self.target);

        let newest_first = self.in_target.iter().chain(self.batch.iter().map(|copy| &copy.file.snapshot)).rev();
        let parent = save::closest(newest_first, &record.host, &record.sources);
        let parent_known_in = parent.and_then(|parent| self.in_batch(&parent.id)).map(|copy| copy.upkeep.known_in);
        let plan = Plan { parent_known_in, ..Plan::derived(parent, &record, self.write, "copy") };
        let built = save::store_from(self.source, original, self.target, &plan, CopyForm::AsInSource, |_, _| Ok(true))?;

        record.root = built.root.clone();
        self.target.storage.keep_rewritten_out(&record)?;
        self.target.storage.keep_alarm(&record);
        Ok((record, built))
    }

    fn in_batch(&self, id: &Id) -> Option<&Unpublished<'a>> {
        self.batch.iter().rfind(|copy| copy.file.snapshot.id == *id)
    }

    fn publish_batch(&mut self, report: &mut CopyReport) -> Result<()> {
        let mut batch = std::mem::take(&mut self.batch);
        if batch.is_empty() {
            return Ok(());
        }
        let mut candidates: Vec<_> =
            batch.iter_mut().map(|copy| Candidate::new(&copy.file, &mut copy.upkeep)).collect();
        self.target.safety.publish_all(self.lock, &mut candidates)?;
        let failures: Vec<bool> = candidates.iter().map(|candidate| candidate.has_failed).collect();

        for (Unpublished { original, file, upkeep }, has_failed) in batch.into_iter().zip(failures) {
            report.written.include(&upkeep.written);
            if has_failed {
                self.target.monitor().on_warning(&Warning::DataLostWhileSaving {});
                let copied = self.copy_again(original, report);
                self.unless_lost(copied, original, report)?;
                continue;
            }
            report.written.metadata_bytes += file.bytes.len() as u64;
            // This only saves the next run some look-ups.
            let _ = self.target.index().set_all_known(&file.snapshot.id, upkeep.known_in);
            self.note_copied(original, file.snapshot, report);
        }
        Ok(())
    }

    /// For one whose data the target has lost since it was stored.
    fn copy_again(&mut self, original: &StoredSnapshot, report: &mut CopyReport) -> Result<()> {
        let make = || self.store_tree(original);
        let outcome = save::publish(self.target, self.lock, Input::Rereadable, None, self.write, make)?;
        report.written.include(&outcome.built.written);
        self.note_copied(original, outcome.snapshot, report);
        Ok(())
    }

    fn note_copied(&mut self, original: &StoredSnapshot, copy: StoredSnapshot, report: &mut CopyReport) {
        report.copied.push(Copied { source_id: original.id, id: copy.id });
        self.in_target.push(copy);
    }

    /// A snapshot that has lost data is counted and named, and the others go on.
    fn unless_lost(&mut self, result: Result<()>, original: &'a StoredSnapshot, report: &mut CopyReport) -> Result<()> {
        match result {
            Err(error) if is_loss(&error) => {
                self.failed.entry(original.origin).or_insert(original);
                self.note_failure(original, &error, report);
                Ok(())
            }
            other => other,
        }
    }

    fn note_failure(&self, original: &StoredSnapshot, error: &Error, report: &mut CopyReport) {
        report.snapshots_failed += 1;
        self.source.monitor().on_warning(&Warning::SnapshotNotCopied { snapshot: original.id, error });
    }
}
