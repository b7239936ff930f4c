//! Storing another repository's files in this one, for `copy` and `repair`.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail};

use super::stamp::{self, Fingerprint};
use super::stored_form::has_met_all;
use super::unpack_rules::Form;
use super::unpacking::{open_if_unpacked, recipes_after, store_record};
use super::{
    Built, Content, Earlier, Feed, FileJob, Plan, SavedFile, UnpackMode, Unreadable, Worker, build, store_stream,
};
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, Kind, Piece};
use crate::format::unpacked::{Unpacked, len_of};
use crate::format::{RawPath, record};
use crate::repo::read::{ContentReader, UnpackedFile, data_ranges};
use crate::repo::write::Lane;
use crate::repo::{Reader, Repository};
use crate::unpack::{Unpacker, may_hold_streams};

/// The form that a compressed file is to take in the target, if that allows unpacking.
#[derive(Clone, Copy, PartialEq)]
pub enum CopyForm {
    AsInSource,
    /// That of which the target has all the chunks. If there is none, as in the source.
    AsInTarget,
    Raw,
    Unpacked,
}

/// Stores in `target` what is wanted of the tree of `snapshot`, which is one of `source`'s.
pub fn store_from(
    source: &Repository,
    snapshot: &Snapshot,
    target: &Repository,
    plan: &Plan,
    form: CopyForm,
    is_wanted: impl FnMut(&RawPath, &Entry) -> Result<bool>,
) -> Result<Built> {
    source.blocks.use_large_cache();
    let has_same_ids = target.storage.keys.gives_same_blob_ids_as(&source.storage.keys);
    let has_same_blobs = has_same_ids && plan.chunker == snapshot.chunker;
    build(target, plan, |feed| {
        let form = if feed.worker.unpack_rules().mode == UnpackMode::Off { CopyForm::Raw } else { form };
        feed.replay(&source.reader()?, &snapshot.root, is_wanted, |feed, path, entry| {
            let keeps_form = Form::of(&entry) == Form::Raw || form != CopyForm::Raw;
            let may_stay = has_same_blobs && keeps_form;
            if entry.content().is_none() || (may_stay && feed.worker.sink.reader.is_all_known(&entry)?) {
                target.monitor().advance(entry.size());
                return feed.entry(&path, entry);
            }
            feed_file(source, feed, path, entry, form)
        })
    })
}

/// Not every chunker can be keyed. A snapshot of such a one gets the target's own.
pub fn fit_chunker(record: &mut Snapshot, target: &Repository) {
    if target.storage.keys.chunker(record.chunker).is_err() {
        record.chunker = target.chunker();
    }
}

fn feed_file<'a>(
    source: &'a Repository,
    feed: &mut Feed<'_, 'a>,
    path: RawPath,
    entry: Entry,
    form: CopyForm,
) -> Result<()> {
    let size = entry.size();
    let link = entry.link;
    let fingerprint = fingerprint_of(source, &entry)?;
    let shown = path.clone();
    let read = Box::new(move |worker: &mut Worker, earlier: &Earlier| {
        let kind = copy_content(source, worker, &shown, &entry, form, earlier.content())
            .with_context(|| format!("cannot copy {shown}"))?;
        Ok(Some(SavedFile { metadata: entry.metadata, kind, fingerprint: Some(fingerprint) }))
    });
    feed.file(path, FileJob { size, fingerprint, link, read })
}

/// Stands for a stored file as its inode and times stand for one on disk.
fn fingerprint_of(source: &Repository, entry: &Entry) -> Result<Fingerprint> {
    let mut bytes = Vec::new();
    record::append(&mut bytes, &(source.storage.repository_id, entry))?;
    Ok(stamp::fingerprint_of(&bytes))
}

fn copy_content(
    source: &Repository,
    worker: &mut Worker,
    path: &RawPath,
    entry: &Entry,
    form: CopyForm,
    old: &[Piece],
) -> Result<Kind> {
    let Kind::File { content: pieces, unstable } = &entry.kind else { bail!("it is not a file") };
    let reader = source.reader()?;
    let has_no_holes = || anyhow::Ok(data_ranges(&reader, pieces)?.iter().map(len_of).eq([entry.size()]));
    let content = match (&pieces[..], form_of_copy(&reader, worker, pieces, form)?) {
        ([Piece::Unpacked { id, len }], Form::Unpacked) => {
            copy_unpacked(&reader, worker, &UnpackedFile::open(&reader, id, *len)?, old)?
        }
        (_, Form::Unpacked) if has_no_holes()? => {
            with_bytes(&reader, pieces, 0, |bytes| store_stream(worker, path, bytes, Some(entry.size()), old))?
        }
        _ => copy_raw(&reader, worker, pieces, old)?,
    };
    Ok(Kind::File { content, unstable: *unstable })
}

fn form_of_copy(reader: &Reader, worker: &Worker, pieces: &[Piece], wanted: CopyForm) -> Result<Form> {
    let is_unpacked = Piece::is_unpacked_file(pieces);
    let is_container =
        || with_bytes(reader, pieces, 0, |bytes| Ok(may_hold_streams(bytes.fill_buf().map_err(Unreadable)?)));
    let target_has_bytes = || with_bytes(reader, pieces, 0, |bytes| has_met_all(worker, bytes));
    let target_has_text = || with_bytes(reader, pieces, 0, |bytes| has_met_all(worker, Unpacker::new(bytes)));
    let is_to_be_unpacked = match wanted {
        CopyForm::AsInSource => is_unpacked,
        CopyForm::AsInTarget if is_unpacked => !target_has_bytes()?,
        CopyForm::AsInTarget => is_container()? && !target_has_bytes()? && target_has_text()?,
        CopyForm::Raw => false,
        CopyForm::Unpacked => true,
    };
    Ok(if is_to_be_unpacked { Form::Unpacked } else { Form::Raw })
}

fn copy_raw(reader: &Reader, worker: &mut Worker, pieces: &[Piece], old: &[Piece]) -> Result<Vec<Piece>> {
    let mut content = Content::new(old);
    for range in data_ranges(reader, pieces)? {
        worker.skip_to(&mut content, range.start)?;
        let len = len_of(&range);
        with_bytes(reader, pieces, range.start, |bytes| worker.append(&mut content, bytes.take(len), Some(len)))?;
    }
    worker.skip_to(&mut content, Piece::total_len(pieces))?;
    worker.finish(content)
}

/// The text and the recipes go over as they are, so nothing has to be rebuilt.
fn copy_unpacked(reader: &Reader, worker: &mut Worker, file: &UnpackedFile, old: &[Piece]) -> Result<Vec<Piece>> {
    let old_file = open_if_unpacked(worker, old)?;
    let mut record = Unpacked::clone(&file.record);
    record.chunker = *worker.chunker().params();
    record.text = copy_opened(reader, worker, &record.text, Content::new(old))?;
    for (number, layer) in record.layers.iter_mut().enumerate() {
        layer.recipes = copy_opened(reader, worker, &layer.recipes, recipes_after(old_file.as_ref(), number))?;
    }
    worker.count_read(record.len());
    store_record(worker, &record, 0)
}

/// For text or recipes, which have no holes.
fn copy_opened(reader: &Reader, worker: &mut Worker, pieces: &[Piece], mut content: Content) -> Result<Vec<Piece>> {
    content.lane = Lane::Unpacked;
    for range in data_ranges(reader, pieces)? {
        let len = len_of(&range);
        with_bytes(reader, pieces, range.start, |bytes| worker.append_uncounted(&mut content, bytes.take(len), len))?;
    }
    worker.finish(content)
}

/// Gives `store` the bytes from `start` on.
fn with_bytes<T>(
    reader: &Reader,
    pieces: &[Piece],
    start: u64,
    store: impl FnOnce(&mut ContentReader) -> Result<T>,
) -> Result<T> {
    let mut bytes = ContentReader::new(reader, pieces, start);
    // As `Unreadable` an error would only leave the file out. It must fail the snapshot, and for its own reason.
    store(&mut bytes).map_err(|error| match bytes.failure {
        Some(failure) if error.is::<Unreadable>() => failure,
        _ => error,
    })
}
