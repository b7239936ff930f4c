//! `copy`: snapshots from one repository to another. Files go through the target's own pipeline, so
//! any two keys work, and the target finds its own duplicates and deltas.

use std::io::Read;

use anyhow::{Result, anyhow};
use serde::Serialize;

use super::save::{Built, Content, Feed, FileJob, Fingerprint, Plan, SavedFile, Unreadable, Worker};
use super::snapshot::closest;
use crate::format::notice::Reason;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Piece};
use crate::format::{Id, RawPath, record};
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
    pub skipped: u64,
    /// Snapshots that could not be read in full. Each was a warning, and none was published.
    pub failed: u64,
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
        let mut report = CopyReport { skipped: skipped.len() as u64, failed, ..CopyReport::default() };
        wanted.iter().for_each(|snapshot| self.monitor().add_total(snapshot.totals().bytes));
        // What a repair there has reported lost is stored again.
        let mut incomplete = target.noticed_for(Reason::Incomplete)?;
        incomplete.retain(|origin| skipped.iter().any(|snapshot| snapshot.origin == *origin));
        let hit: Vec<_> =
            in_target.iter().filter(|copy| incomplete.contains(&copy.origin)).map(|copy| copy.id).collect();
        if !hit.is_empty() {
            target.recover(self, &hit)?;
        }
        in_target.reverse();
        for snapshot in wanted {
            let mut record = snapshot.record.clone();
            if target.files.keys.chunker(record.chunker).is_err() {
                record.chunker = target.chunker();
            }
            let plan =
                Plan::derived(closest(&in_target, &record.host, &record.sources), &record, options.write, "copy");
            let make = || {
                let built = target.store_from(self, &snapshot, &plan)?;
                Ok((Snapshot { root: built.root.clone(), ..record.clone() }, built))
            };
            match target.publish(lock, true, None, make) {
                Ok(outcome) => {
                    report.written.include(&outcome.built.written);
                    report.copied.push(Copied { source_id: snapshot.id, id: outcome.snapshot.id });
                    in_target.insert(0, outcome.snapshot);
                }
                Err(error) if is_loss(&error) => {
                    report.failed += 1;
                    self.monitor().warn_of(&error.context(format!("snapshot {} was not copied", snapshot.id.short())));
                }
                Err(error) => return Err(error),
            }
        }
        report.added_bytes = report.written.added_bytes();
        Ok(report)
    }

    /// Stores the tree of another repository's snapshot.
    pub(super) fn store_from(&self, source: &Repository, snapshot: &Snapshot, plan: &Plan) -> Result<Built> {
        let names_alike =
            self.files.keys.blob_id(&[]) == source.files.keys.blob_id(&[]) && plan.chunker == snapshot.chunker;
        let add = |feed: &mut Feed<'_, '_>, path: &RawPath, entry: &Entry| -> Result<bool> {
            let is_stored =
                entry.content().is_none() || (names_alike && feed.worker.sink.reader.is_all_known(entry)?);
            if is_stored {
                self.monitor().advance(entry.size());
                feed.entry(path, entry.clone())?;
            }
            Ok(is_stored)
        };
        self.build(plan, |feed| {
            feed.replay(
                &source.reader()?,
                &snapshot.root,
                |_, _| Ok(true),
                |feed, path, entry| {
                    if add(feed, &path, &entry)? {
                        return Ok(());
                    }
                    let (size, link, fingerprint) = (entry.size(), entry.link, fingerprint_of(source, &entry)?);
                    let shown = path.clone();
                    let read = Box::new(move |worker: &mut Worker, old: &[Piece]| {
                        let saved = copy_file(source, worker, entry, old, fingerprint);
                        saved.map(Some).map_err(|error| error.context(format!("cannot copy {shown}")))
                    });
                    feed.file(path, FileJob { size, fingerprint, link, read })
                },
            )
        })
    }
}

/// Stands for a stored file as its inode and times stand for one on disk.
fn fingerprint_of(source: &Repository, entry: &Entry) -> Result<Fingerprint> {
    let mut bytes = Vec::new();
    record::append(&mut bytes, &(source.id, entry))?;
    let hash = Id::of(&bytes).0;
    Ok(std::array::from_fn(|word| hash.as_chunks().0.get(word).copied().map_or(0, u64::from_le_bytes)))
}

fn copy_file(
    source: &Repository,
    worker: &mut Worker,
    entry: Entry,
    old: &[Piece],
    fingerprint: Fingerprint,
) -> Result<SavedFile> {
    let Kind::File { content: pieces, unstable } = &entry.kind else { return Err(anyhow!("it is not a file")) };
    let (reader, mut content) = (source.reader()?, Content::new(old));
    for range in reader.data_ranges(pieces)? {
        worker.skip_to(&mut content, range.start)?;
        let (mut bytes, len) = (reader.content(pieces, range.start), range.end - range.start);
        // A file that cannot be read fails the whole snapshot, and for its own reason.
        let appended = worker.append(&mut content, (&mut bytes).take(len), Some(len));
        appended.map_err(|error| bytes.failure.take().filter(|_| error.is::<Unreadable>()).unwrap_or(error))?;
    }
    worker.skip_to(&mut content, entry.size())?;
    let kind = Kind::File { content: worker.finish(content)?, unstable: *unstable };
    Ok(SavedFile { metadata: entry.metadata, kind, fingerprint: Some(fingerprint) })
}
