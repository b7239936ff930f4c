//! Storing a file unpacked: its text and its recipes as chunks, and the record that ties them together.

use std::io::Read;

use anyhow::Result;

use super::worker::{Content, Unreadable, Worker};
use crate::error::unless_lost;
use crate::format::RawPath;
use crate::format::record::Record;
use crate::format::tree::Piece;
use crate::format::unpacked::{Layer, MAX_LAYERS, Unpacked};
use crate::repo::read::UnpackedFile;
use crate::repo::write::{Lane, UnpackedSizes};
use crate::units::Size;
use crate::unpack::Unpacker;

/// If no stream is found in it, the file ends up raw. `old` is its last version.
pub fn store_unpacked(worker: &mut Worker, path: &RawPath, file: impl Read, old: &[Piece]) -> Result<Vec<Piece>> {
    let old_file = open_if_unpacked(worker, old)?;
    let mut text = Content::new(old);
    let mut recipes: [Content; MAX_LAYERS] = std::array::from_fn(|layer| recipes_after(old_file.as_ref(), layer));
    let mut counted_bytes = 0;
    let mut raw_bytes = 0;

    let mut segments = worker.chunker().segments(Unpacker::new(file), None);
    while let Some(segment) = segments.next() {
        let segment = segment.map_err(Unreadable)?;
        let is_last = segments.is_finished();
        let unpacker = segments.reader_mut();
        worker.count_read(unpacker.file_bytes() - counted_bytes);
        counted_bytes = unpacker.file_bytes();
        if unpacker.has_opened_any() && text.lane != Lane::Unpacked {
            text.lane = Lane::Unpacked;
            raw_bytes = text.len();
        }
        worker.add_segment(&mut text, segment, is_last)?;
        while let Some((layer, bytes)) = unpacker.take_recipes(is_last) {
            worker.append_uncounted(&mut recipes[layer], &bytes[..], bytes.len() as u64)?;
        }
    }
    let text = worker.finish(text)?;
    let summary = segments.into_reader().finish();
    if summary.spans.is_empty() {
        return Ok(text);
    }
    let [predicted, tokens] = [summary.forms.predicted_bytes, summary.forms.token_bytes].map(Size);
    worker.monitor().note(format_args!("unpacked  {path}: {predicted} predicted, {tokens} as tokens"));

    let mut layers = Vec::new();
    for (spans, recipes) in summary.spans.into_iter().zip(recipes) {
        layers.push(Layer { spans, recipes: worker.finish(recipes)? });
    }
    let record = Unpacked::new(summary.outline, summary.stream_bytes, *worker.chunker().params(), layers, text);
    store_record(worker, &record, raw_bytes)
}

pub fn open_if_unpacked(worker: &Worker, content: &[Piece]) -> Result<Option<UnpackedFile>> {
    let [Piece::Unpacked { id, len }] = content else { return Ok(None) };
    unless_lost(UnpackedFile::open(&worker.sink.reader, id, *len))
}

/// The start of one layer's recipes, whose last version is that layer's in `old`.
pub fn recipes_after(old: Option<&UnpackedFile>, layer: usize) -> Content {
    let old_layer = old.and_then(|old| old.record.layers.get(layer));
    let mut recipes = Content::new(old_layer.map_or(&[], |layer| &layer.recipes));
    recipes.lane = Lane::Unpacked;
    recipes
}

/// Returns the file's content. The first `raw_bytes` of its text were stored, and counted, as any other file's are.
pub fn store_record(worker: &mut Worker, record: &Unpacked, raw_bytes: u64) -> Result<Vec<Piece>> {
    // What a reader would refuse must never be stored.
    record.validate()?;
    let id = worker.sink.put_unpacked(&record.encode()?, UnpackedSizes::of(record, raw_bytes))?;
    Ok(vec![Piece::Unpacked { id, len: record.len() }])
}
