//! The column `bases` of a delta's row: the ids of its bases, and then perhaps its depth, step and sketch.
//!
//! Those share the column so that the tables stay the ones that the first release knows, which may be running on the
//! same index. They are shorter than an id, and a delta of format 1 has none.

use crate::format::Id;
use crate::format::block::{BlobInfo, Rung};
use crate::format::sketch::{MAX_FEATURES, Sketch};

const RUNG_BYTES: usize = 5;
const _: () = assert!(RUNG_BYTES + 4 * MAX_FEATURES < size_of::<Id>());

pub fn encode(blob: &BlobInfo) -> Vec<u8> {
    let mut column: Vec<u8> = blob.bases.iter().flat_map(|base| base.0).collect();
    if !column.is_empty() && (blob.rung != Rung::FIRST || !blob.sketch.is_empty()) {
        column.push(blob.rung.depth);
        column.extend(blob.rung.step.to_le_bytes());
        // It is kept for when the delta is moved, since its payload does not give it.
        column.extend(blob.sketch.iter().flat_map(|feature| feature.to_le_bytes()));
    }
    column
}

pub fn bases(column: &[u8]) -> Vec<Id> {
    column.as_chunks().0.iter().copied().map(Id).collect()
}

pub fn rung(column: &[u8]) -> Rung {
    if column.len() < size_of::<Id>() {
        return Rung::FULL;
    }
    match after_ids(column).first_chunk::<RUNG_BYTES>() {
        Some(&[depth, step @ ..]) => Rung { depth, step: u32::from_le_bytes(step) },
        None => Rung::FIRST,
    }
}

pub fn sketch(column: &[u8]) -> Sketch {
    let features = after_ids(column).get(RUNG_BYTES..).unwrap_or_default();
    features.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect()
}

fn after_ids(column: &[u8]) -> &[u8] {
    column.as_chunks::<{ size_of::<Id>() }>().1
}
