//! Finding a file's lost chunks in another version of it. Only those are stored: the rest of that version may be
//! something that was erased here.

use std::collections::HashSet;
use std::io::Read;

use anyhow::Result;

use crate::chunker::Chunker;
use crate::error::{is_loss, unless_lost};
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Piece};
use crate::repo::read::{ContentReader, LossFinder, Role, UnpackedFile, data_ranges};
use crate::repo::write::{Lane, Sink};
use crate::repo::{Reader, Repository, WriteOptions};

/// Each of `files` is one of the `damaged` snapshot's, and a version of it that `theirs` can read.
pub fn store_shared_chunks(
    repo: &Repository,
    damaged: &Snapshot,
    theirs: &Reader,
    files: &[(Entry, Entry)],
) -> Result<()> {
    let chunker = repo.storage.keys.chunker(damaged.chunker)?;
    repo.write(WriteOptions::default(), |writer| {
        let mut sink = Sink::new(writer)?;
        for (our_file, their_file) in files {
            let mut lacking = unknown_chunks(&repo.reader()?, our_file)?;
            let pieces = their_file.content().unwrap_or_default();
            if let [Piece::Unpacked { id, len }] = pieces
                && let Some(file) = unless_lost(UnpackedFile::open(theirs, id, *len))?
            {
                store_lacking(&mut sink, &chunker, theirs, &file.record.text, &mut lacking)?;
            }
            store_lacking(&mut sink, &chunker, theirs, pieces, &mut lacking)?;
        }
        sink.finish()
    })?;
    Ok(())
}

fn store_lacking(
    sink: &mut Sink,
    chunker: &Chunker,
    theirs: &Reader,
    pieces: &[Piece],
    lacking: &mut HashSet<Id>,
) -> Result<()> {
    if lacking.is_empty() {
        return Ok(());
    }
    for range in unless_lost(data_ranges(theirs, pieces))?.unwrap_or_default() {
        let mut bytes = ContentReader::new(theirs, pieces, range.start);
        for (_, chunk) in chunker.read((&mut bytes).take(range.end - range.start)).map_while(Result::ok) {
            let id = sink.reader.blobs.keys.blob_id(&chunk);
            if lacking.remove(&id) {
                sink.put_full(Lane::Data, id, &chunk)?;
            }
        }
        // What is lost there stays lost here, and is reported as that. Any other failure may pass.
        if let Some(error) = bytes.failure.filter(|error| !is_loss(error)) {
            return Err(error);
        }
    }
    Ok(())
}

fn unknown_chunks(reader: &Reader, file: &Entry) -> Result<HashSet<Id>> {
    let mut unknown = HashSet::new();
    let mut finder = LossFinder::new(|id: &Id, role| {
        if matches!(role, Role::Chunk { .. }) && !reader.index().is_known(id)? {
            unknown.insert(*id);
        }
        Ok(true)
    });
    finder.lost_paths(reader, file)?;
    Ok(unknown)
}
