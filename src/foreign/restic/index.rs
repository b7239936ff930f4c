//! Where each blob is. That is sorted in memory, and then kept in a temporary file, to leave the memory to the saving.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};

use super::encoding::Hash;
use super::listed::ListedBlob;

const PLACE_BYTES: usize = 24;
const PLACES_PER_PAGE: usize = 64;

/// One copy of a blob, or of another whose hash starts alike. Reading it tells.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    hash_start: u64,
    /// Its number among the repository's packs.
    pub pack: u32,
    pub offset: u32,
    pub sealed_len: u32,
    /// 0 unless it is compressed.
    pub uncompressed_len: u32,
}

impl Place {
    fn to_bytes(self) -> Vec<u8> {
        let numbers = [self.pack, self.offset, self.sealed_len, self.uncompressed_len].map(u32::to_le_bytes);
        [&self.hash_start.to_le_bytes(), numbers.as_flattened()].concat()
    }

    fn from_bytes(bytes: &[u8; PLACE_BYTES]) -> Place {
        let [pack, offset, sealed_len, uncompressed_len] =
            [2, 3, 4, 5].map(|word| u32::from_le_bytes(bytes.as_chunks().0[word]));
        Place { hash_start: u64::from_le_bytes(bytes.as_chunks().0[0]), pack, offset, sealed_len, uncompressed_len }
    }
}

fn start_of(hash: &Hash) -> u64 {
    u64::from_le_bytes(hash.0.as_chunks().0[0])
}

#[derive(Default)]
pub struct UnsortedIndex(Vec<Place>);

impl UnsortedIndex {
    pub fn add(&mut self, pack: u32, blobs: &[ListedBlob]) {
        self.0.extend(blobs.iter().map(|blob| Place {
            hash_start: start_of(&blob.id),
            pack,
            offset: blob.offset,
            sealed_len: blob.length,
            uncompressed_len: blob.uncompressed_length,
        }));
    }

    /// `file` is an empty temporary one.
    pub fn into_file(mut self, file: File) -> Result<Index> {
        self.0.sort_unstable();
        self.0.dedup();
        let mut out = BufWriter::new(&file);
        self.0.iter().try_for_each(|place| out.write_all(&place.to_bytes()))?;
        out.flush()?;
        drop(out);
        let page_starts = self.0.iter().step_by(PLACES_PER_PAGE).map(|place| place.hash_start).collect();
        Ok(Index { file, places: self.0.len(), page_starts })
    }
}

/// The places in order.
pub struct Index {
    file: File,
    places: usize,
    /// The first hash of each page.
    page_starts: Vec<u64>,
}

impl Index {
    pub fn places_of(&self, blob: &Hash) -> Result<Vec<Place>> {
        let wanted = start_of(blob);
        // The copies of one blob may lie across the end of a page.
        let first_page = self.page_starts.partition_point(|start| *start < wanted).saturating_sub(1);
        let end_page = self.page_starts.partition_point(|start| *start <= wanted);
        let [first, end] = [first_page, end_page].map(|page| self.places.min(page * PLACES_PER_PAGE));
        let mut pages = vec![[0; PLACE_BYTES]; end - first];
        let read = self.file.read_exact_at(pages.as_flattened_mut(), (first * PLACE_BYTES) as u64);
        read.context("cannot read a temporary file")?;
        Ok(pages.iter().map(Place::from_bytes).filter(|place| place.hash_start == wanted).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_copy_is_found_wherever_a_page_ends() {
        let id = |number: u32| Hash::of(&number.to_le_bytes());
        let mut index = UnsortedIndex::default();
        for number in 0..300 {
            for pack in 0..number % 7 {
                index.add(pack, &[ListedBlob { id: id(number), offset: number, length: 1, uncompressed_length: 2 }]);
            }
        }
        let index = index.into_file(tempfile::tempfile().unwrap()).unwrap();
        for number in 0..300 {
            let found = index.places_of(&id(number)).unwrap();
            let found = found.iter().map(|place| (place.pack, place.offset, place.sealed_len, place.uncompressed_len));
            assert!(found.eq((0..number % 7).map(|pack| (pack, number, 1, 2))));
        }
    }
}
