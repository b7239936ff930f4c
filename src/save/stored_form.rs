//! Looking a compressed file's content up, so that one which was only moved or copied keeps the form that it has.

use std::io::{Read, Seek, SeekFrom};

use anyhow::Result;

use super::worker::{Unreadable, Worker};
use crate::chunker::{Chunker, Fill};
use crate::error::unless_lost;
use crate::format::Id;
use crate::format::pack::PackKind;
use crate::format::record::Record;
use crate::format::sketch::sketch_of_outline;
use crate::format::tree::Piece;
use crate::format::unpacked::{Outline, Unpacked, len_of};
use crate::repo::Reader;
use crate::repo::read::{BlobSource, UnpackedFile};
use crate::repo::write::ListWriter;

/// Spans without a hash can be compared only by fetching them. With more than this, unpacking again is cheaper.
const MAX_FETCHED_BYTES: u64 = 1 << 20;

/// `head` is the first [`Outline::END_BYTES`] of the file.
pub fn outline_of(file: &mut (impl Read + Seek), len: u64, head: &[u8]) -> Result<Outline, Unreadable> {
    if head.len() as u64 == len {
        return Ok(Outline::of(len, head, head));
    }
    let mut tail = Vec::with_capacity(Outline::END_BYTES);
    file.seek(SeekFrom::Start(len.saturating_sub(Outline::END_BYTES as u64)))?;
    file.take(Outline::END_BYTES as u64).read_to_end(&mut tail)?;
    Ok(Outline::of(len, head, &tail))
}

/// An unpacked file with this outline: the `old` version, or else the one that was stored last.
pub fn unpacked_like(reader: &Reader, outline: Outline, old: &[Piece]) -> Result<Option<UnpackedFile>> {
    if let [Piece::Unpacked { id, .. }] = old
        && let Some(file) = open_if_like(reader, id, outline)?
    {
        return Ok(Some(file));
    }
    for feature in sketch_of_outline(outline, reader.blobs.keys.sketch_key()) {
        if let Some(key) = reader.index().copy_with_feature(feature)?
            && let Some(copy) = reader.index().copy(key)?
            && copy.block.kind == PackKind::Metadata
            && let Some(file) = open_if_like(reader, &copy.id, outline)?
        {
            return Ok(Some(file));
        }
    }
    Ok(None)
}

fn open_if_like(reader: &Reader, id: &Id, outline: Outline) -> Result<Option<UnpackedFile>> {
    let blob = unless_lost(reader.read(id))?.filter(|blob| Outline::in_blob(blob) == Some(outline));
    let record = blob.and_then(|blob| Unpacked::decode(&blob).ok());
    Ok(record.map(|record| UnpackedFile { id: *id, record: record.into() }))
}

/// Whether `stored` has just the bytes of `file`, and a new snapshot may rely on it.
pub fn can_stand_for(reader: &Reader, stored: &UnpackedFile, mut file: impl Read) -> Result<bool> {
    let unhashed = stored.slices(0).filter(|slice| slice.hash.is_none());
    let fetched_bytes: u64 = unhashed.map(|slice| len_of(&slice.range)).sum();
    if fetched_bytes > MAX_FETCHED_BYTES || !reader.is_content_known(vec![stored.piece()])? {
        return Ok(false);
    }
    let mut bytes = Vec::new();
    for slice in stored.slices(0) {
        reader.check_interrupt()?;
        bytes.clear();
        (&mut file).take(len_of(&slice.range)).read_to_end(&mut bytes).map_err(Unreadable)?;
        if unless_lost(stored.is_same(reader, &slice, &bytes))? != Some(true) {
            return Ok(false);
        }
    }
    Ok(file.take(1).read_to_end(&mut bytes).map_err(Unreadable)? == 0)
}

/// Whether the repository has met every chunk of `bytes`, which are a file or its text. That shows a file's form where
/// its entry is lost.
pub fn has_met_all(worker: &Worker, bytes: impl Fill) -> Result<bool> {
    let reader = &worker.sink.reader;
    for segment in worker.chunker().segments(bytes, None) {
        reader.check_interrupt()?;
        for (_, chunk) in segment.map_err(Unreadable)?.chunks() {
            if reader.index().copies(&reader.blobs.keys.blob_id(chunk))?.is_empty() {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// The file's pieces, if the repository has met every chunk of it as it is. Any that is in doubt is stored again.
pub fn raw_if_stored(worker: &mut Worker, chunker: &Chunker, file: impl Read, len: u64) -> Result<Option<Vec<Piece>>> {
    let mut list = ListWriter::default();
    for segment in chunker.segments(file, Some(len)) {
        worker.monitor().check_interrupt()?;
        for (chunk, bytes) in segment.map_err(Unreadable)?.chunks() {
            let reader = &worker.sink.reader;
            let id = reader.blobs.keys.blob_id(bytes);
            if !reader.index().is_known(&id)? {
                if reader.index().copies(&id)?.is_empty() {
                    return Ok(None);
                }
                worker.sink.put(PackKind::Data, bytes, &[])?;
            }
            list.push(&mut worker.sink, Piece::Chunk { id, len: chunk.len as u64, cut: chunk.cut })?;
        }
    }
    list.finish(&mut worker.sink).map(Some)
}
