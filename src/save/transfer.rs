//! Storing another repository's files in this one, for `copy` and `repair`.

use std::io::Read;

use anyhow::{Context, Result, bail};

use super::stamp::Fingerprint;
use super::{Built, Content, Feed, FileJob, Plan, SavedFile, Unreadable, Worker, build};
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Piece};
use crate::format::{Id, RawPath, record};
use crate::repo::Repository;
use crate::repo::read::{ContentReader, data_ranges};

/// Stores in `target` what is wanted of the tree of `snapshot`, which is one of `source`'s.
pub fn store_from(
    source: &Repository,
    snapshot: &Snapshot,
    target: &Repository,
    plan: &Plan,
    is_wanted: impl FnMut(&RawPath, &Entry) -> Result<bool>,
) -> Result<Built> {
    let has_same_ids = target.storage.keys.gives_same_blob_ids_as(&source.storage.keys);
    let has_same_blobs = has_same_ids && plan.chunker == snapshot.chunker;
    build(target, plan, |feed| {
        feed.replay(&source.reader()?, &snapshot.root, is_wanted, |feed, path, entry| {
            if entry.content().is_none() || (has_same_blobs && feed.worker.sink.reader.is_all_known(&entry)?) {
                target.monitor().advance(entry.size());
                return feed.entry(&path, entry);
            }
            feed_file(source, feed, path, entry)
        })
    })
}

/// Not every chunker can be keyed. A snapshot of such a one gets the target's own.
pub fn fit_chunker(record: &mut Snapshot, target: &Repository) {
    if target.storage.keys.chunker(record.chunker).is_err() {
        record.chunker = target.chunker();
    }
}

fn feed_file<'a>(source: &'a Repository, feed: &mut Feed<'_, 'a>, path: RawPath, entry: Entry) -> Result<()> {
    let size = entry.size();
    let link = entry.link;
    let fingerprint = fingerprint_of(source, &entry)?;
    let shown = path.clone();
    let read = Box::new(move |worker: &mut Worker, old: &[Piece]| {
        let kind = copy_content(source, worker, &entry, old).with_context(|| format!("cannot copy {shown}"))?;
        Ok(Some(SavedFile { metadata: entry.metadata, kind, fingerprint: Some(fingerprint) }))
    });
    feed.file(path, FileJob { size, fingerprint, link, read })
}

/// Stands for a stored file as its inode and times stand for one on disk.
fn fingerprint_of(source: &Repository, entry: &Entry) -> Result<Fingerprint> {
    let mut bytes = Vec::new();
    record::append(&mut bytes, &(source.storage.repository_id, entry))?;
    let mut fingerprint = Fingerprint::default();
    for (word, bytes) in fingerprint.iter_mut().zip(Id::of(&bytes).0.as_chunks().0) {
        *word = u64::from_le_bytes(*bytes);
    }
    Ok(fingerprint)
}

fn copy_content(source: &Repository, worker: &mut Worker, entry: &Entry, old: &[Piece]) -> Result<Kind> {
    let Kind::File { content: pieces, unstable } = &entry.kind else { bail!("it is not a file") };
    let reader = source.reader()?;
    let mut content = Content::new(old);
    for range in data_ranges(&reader, pieces)? {
        worker.skip_to(&mut content, range.start)?;
        let mut bytes = ContentReader::new(&reader, pieces, range.start);
        let len = range.end - range.start;
        if let Err(error) = worker.append(&mut content, (&mut bytes).take(len), Some(len)) {
            // As `Unreadable` it would only leave the file out. It must fail the snapshot, and for its own reason.
            return Err(match bytes.failure {
                Some(failure) if error.is::<Unreadable>() => failure,
                _ => error,
            });
        }
    }
    worker.skip_to(&mut content, entry.size())?;
    Ok(Kind::File { content: worker.finish(content)?, unstable: *unstable })
}
