//! Unpacked files whose records and recipes no command would write.

use std::path::Path;

use super::forged::{leaf, new_repository, publish};
use crate::chunker::{Cut, Rng};
use crate::format::recipe::{Recipe, Step};
use crate::format::record::Record;
use crate::format::tree::{Piece, PieceList};
use crate::format::unpacked::{Layer, Outline, SpanEnd, Unpacked};
use crate::repo::write::{Lane, Sink};
use crate::unpack::examples::round_trip;
use crate::*;

fn chunk(bytes: &[u8]) -> Vec<Piece> {
    vec![Piece::Chunk { id: Id::of(bytes), len: bytes.len() as u64, cut: Cut::End }]
}

/// The record of a file of one span.
fn record_of(file: &[u8], text: &[u8], recipe: &[u8]) -> Unpacked {
    let [bytes, text_len, recipe_len] = [file, text, recipe].map(|bytes| bytes.len() as u64);
    let span = SpanEnd { bytes, text: text_len, recipe: recipe_len, lookback: 0, hash: Some(Id::of(file)) };
    let layers = vec![Layer { spans: vec![span], recipes: chunk(recipe) }];
    let end_len = file.len().min(Outline::END_BYTES);
    let outline = Outline::of(bytes, &file[..end_len], &file[file.len() - end_len..]);
    Unpacked::new(outline, bytes, chunker::Settings::default().solve().unwrap(), layers, chunk(text))
}

/// Saves a snapshot of the one file `f`.
fn forge(dir: &Path, blobs: &[&[u8]], content: &[Piece]) -> (Repository, Selection) {
    let (repo, _) = new_repository(dir);
    let listing = leaf(&["f"], content);
    let store = |writer: &repo::write::Writer| {
        let mut sink = Sink::new(writer)?;
        for blob in blobs.iter().chain([&&listing[..]]) {
            sink.put(Lane::Metadata, blob, &[])?;
        }
        sink.finish()
    };
    repo.write(WriteOptions::default(), store).unwrap();
    let selection = publish(&repo, dir, Id::of(&listing));
    (repo, selection)
}

/// Returns whether the file came back. If not, no byte of it may have, and a check and a repair must name it.
#[track_caller]
fn comes_back(blobs: &[&[u8]], content: &[Piece]) -> bool {
    let dir = tempfile::tempdir().unwrap();
    let (repo, selection) = forge(dir.path(), blobs, content);
    let mut bytes = Vec::new();
    let read = repo.cat(&selection, Path::new("/f"), &mut bytes);
    let options = RestoreOptions { target: RestoreTarget::Dir(dir.path().join("out")), ..Default::default() };
    assert_eq!(repo.restore(&selection, &options).unwrap().files_failed, u64::from(read.is_err()));
    assert_eq!(repo.check(&CheckOptions { read_data_percent: 100.0 }).unwrap().ok, read.is_ok());
    assert_eq!(repo.repair(&RepairOptions::default()).unwrap().lost.is_empty(), read.is_ok());
    repo.stats(None).unwrap();
    let Err(error) = read else { return true };
    assert!(bytes.is_empty() && !dir.path().join("out/f").exists());
    assert!(matches!(error.downcast_ref(), Some(Failure::Damaged { object, .. }) if object.starts_with("blob ")));
    false
}

fn piece_of(record: &[u8], len: usize) -> Piece {
    Piece::Unpacked { id: Id::of(record), len: len as u64 }
}

fn compressed() -> Vec<u8> {
    let text: Vec<u8> = Rng::new(1).bytes(9000).iter().map(|byte| b'a' + byte % 7).collect();
    zlib_rs::compress_slice(&mut [0; 9000], &text, zlib_rs::DeflateConfig::new(9)).0.to_vec()
}

#[test]
fn a_changed_recipe_never_gives_other_bytes() {
    let file = compressed();
    let outcome = round_trip(&file);
    let with_recipe = |recipe: &[u8]| {
        let record = record_of(&file, &outcome.text, recipe).encode().unwrap();
        comes_back(&[&outcome.text, recipe, &record], &[piece_of(&record, file.len())])
    };
    let recipe = &outcome.recipes[0];
    assert!(with_recipe(recipe));
    let changed_at = |place: usize| [&recipe[..place], &[recipe[place] ^ 1], &recipe[place + 1..]].concat();
    let places = (1..16).chain(recipe.len() - 5..recipe.len());
    assert!(places.filter(|&place| !with_recipe(&changed_at(place))).count() >= 15);
}

#[test]
fn a_record_that_contradicts_itself_or_its_place_is_damage() {
    let file = vec![7; 1000];
    let recipe = Recipe { history_len: 0, steps: vec![Step::Text(1000)] }.encode().unwrap();
    let with_change = |change: &dyn Fn(&mut Unpacked)| {
        let mut record = record_of(&file, &file, &recipe);
        change(&mut record);
        let record = record.encode().unwrap();
        comes_back(&[&file, &recipe, &record], &[piece_of(&record, file.len())])
    };
    assert!(with_change(&|_| {}));
    assert!(!with_change(&|record| record.layers.clear()));
    assert!(!with_change(&|record| record.layers = vec![record.layers[0].clone(); 5]));
    assert!(!with_change(&|record| record.layers[0].spans[0].lookback = 1));
    assert!(!with_change(&|record| record.layers[0].spans[0].bytes = 999));
    assert!(!with_change(&|record| record.layers[0].spans[0].hash = None));
    assert!(!with_change(&|record| record.layers[0].spans[0].hash = Some(Id::default())));
    assert!(!with_change(&|record| record.text = vec![Piece::Hole { len: 1000 }]));
    assert!(!with_change(&|record| record.text = vec![piece_of(b"", 1000)]));
    assert!(!with_change(&|record| {
        record.layers[0].spans[0].text = 1 << 40;
        record.text = vec![Piece::Hole { len: 1 << 40 }];
    }));

    let record = record_of(&file, &file, &recipe).encode().unwrap();
    let piece = piece_of(&record, file.len());
    let list = PieceList(vec![piece]).encode().unwrap();
    let blobs = [&file[..], &recipe, &record, &list];
    assert!(!comes_back(&blobs, &[piece, piece]));
    assert!(!comes_back(&blobs, &[Piece::List { id: Id::of(&list), len: 1000 }]));
}

#[test]
fn reading_a_file_again_gets_round_a_stored_form_that_is_false() {
    let dir = tempfile::tempdir().unwrap();
    let file = compressed();
    let recipe = Recipe::default().encode().unwrap();
    let record = record_of(&file, b"text", &recipe).encode().unwrap();
    let (repo, _) = forge(dir.path(), &[b"text", &recipe, &record], &[piece_of(&record, file.len())]);
    let path = dir.path().join("f");
    std::fs::write(&path, &file).unwrap();

    let options = SnapshotOptions { reread: true, ..Default::default() };
    let id = repo.snapshot(&Sources::new([&path]), &options).unwrap().id;
    let mut bytes = Vec::new();
    repo.cat(&Selection::new(id), &path, &mut bytes).unwrap();
    assert_eq!(bytes, file);
}
