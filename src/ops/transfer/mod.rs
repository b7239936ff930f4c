//! Storing another repository's files in this one, for `copy` and `repair`.

mod recover;

use std::io::Read;

use anyhow::{Result, anyhow};

use super::save::{Built, Content, FileJob, Fingerprint, Plan, SavedFile, Unreadable, Worker};
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Piece};
use crate::format::{Id, RawPath, record};
use crate::repo::Repository;

impl Repository {
    /// Stores what is `wanted` of the tree of another repository's snapshot.
    pub(super) fn store_from(
        &self,
        source: &Repository,
        snapshot: &Snapshot,
        plan: &Plan,
        wanted: impl FnMut(&RawPath, &Entry) -> Result<bool>,
    ) -> Result<Built> {
        let names_alike =
            self.files.keys.blob_id(&[]) == source.files.keys.blob_id(&[]) && plan.chunker == snapshot.chunker;
        self.build(plan, |feed| {
            feed.replay(&source.reader()?, &snapshot.root, wanted, |feed, path, entry| {
                if entry.content().is_none() || (names_alike && feed.worker.sink.reader.is_all_known(&entry)?) {
                    self.monitor().advance(entry.size());
                    return feed.entry(&path, entry);
                }
                let (size, link, fingerprint) = (entry.size(), entry.link, fingerprint_of(source, &entry)?);
                let shown = path.clone();
                let read = Box::new(move |worker: &mut Worker, old: &[Piece]| {
                    let saved = copy_file(source, worker, entry, old, fingerprint);
                    saved.map(Some).map_err(|error| error.context(format!("cannot copy {shown}")))
                });
                feed.file(path, FileJob { size, fingerprint, link, read })
            })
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
