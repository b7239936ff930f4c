//! Every parser of restic's files, for the fuzzer. It starts behind the seal, which no fuzzer could forge.

use super::Address;
use super::crypto::Key;
use super::encoding::{Hash, parse_document};
use super::index::UnsortedIndex;
use super::keys::KeyFile;
use super::layout::Layout;
use super::listed::{ListedBlob, parse_index_file, parse_pack_header};
use super::node::parse_tree;
use super::snapshot::Snapshot;

pub fn parse_everything(bytes: &[u8]) {
    let _ = KeyFile::parse(bytes);
    let _ = Key::new(&[1; 32], &[2; 16], &[3; 16]).and_then(|key| key.open(bytes));
    let _ = parse_document::<Snapshot>(bytes).map(|snapshot| snapshot.labels(&Hash::of(bytes)));
    let _ = Address::of(String::from_utf8_lossy(bytes).as_ref().as_ref());

    let mut blobs = parse_pack_header(bytes).unwrap_or_default();
    blobs.extend(parse_index_file(bytes).unwrap_or_default().into_iter().filter_map(|pack| pack.blobs).flatten());
    if !blobs.is_empty() {
        find_each_in_an_index(&blobs);
    }

    // The first line has the paths. Each other is a tree, and the first byte of an id is its number.
    let mut lines = bytes.split(|&byte| byte == b'\n');
    let paths: Vec<String> =
        String::from_utf8_lossy(lines.next().unwrap_or_default()).split(' ').map(Into::into).collect();
    let trees: Vec<&[u8]> = lines.collect();
    let read = |id: &Hash| parse_tree(trees.get(usize::from(id.0[0])).copied().unwrap_or_default());
    if let Ok(layout) = Layout::of(&paths, &Hash([0; 32]), &read) {
        assert!(layout.sources.is_sorted_by(|(a, _), (b, _)| a.as_path() < b.as_path() && !b.is_within(a)));
    }
}

fn find_each_in_an_index(blobs: &[ListedBlob]) {
    let mut index = UnsortedIndex::default();
    index.add(0, blobs);
    let index = index.into_file(tempfile::tempfile().unwrap()).unwrap();
    for blob in blobs {
        assert!(!index.places_of(&blob.id).unwrap().is_empty());
    }
}
