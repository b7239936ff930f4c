//! Looking up the stored copies whose sketches share features with a new blob's.

use std::cmp::Reverse;

use anyhow::Result;

use crate::format::sketch::Sketch;
use crate::index::{BlobCopy, Chain, CopyKey, View};

/// Full copies, by how many features they share, newest first.
pub struct Resembling {
    pub in_several: Vec<BlobCopy>,
    pub in_one: Vec<BlobCopy>,
}

impl Resembling {
    pub fn find(index: &View, sketch: &Sketch) -> Result<Resembling> {
        let mut resembling = Resembling { in_several: Vec::new(), in_one: Vec::new() };
        for (key, shared) in votes(sketch, |feature| index.copy_with_feature(feature))? {
            let copies = if shared > 1 { &mut resembling.in_several } else { &mut resembling.in_one };
            copies.extend(index.copy(key)?);
        }
        Ok(resembling)
    }

    /// The chain of the newest delta that looks like an earlier version of the blob. One feature is too little to go
    /// by, unless the full copy below the delta resembles the blob too.
    pub fn last_version(&self, index: &View, sketch: &Sketch) -> Result<Option<Chain>> {
        for (key, shared) in votes(sketch, |feature| index.delta_with_feature(feature))? {
            let Some(delta) = index.copy(key)? else { continue };
            let Some(chain) = index.first_reliable_chain(&index.copies(&delta.id)?)? else { continue };
            let is_below = |full: &BlobCopy| chain.copies().any(|link| link.id == full.id);
            // A full copy that a prune has moved looks new too.
            let has_started_afresh = self.in_several.iter().any(|full| full.key > key && !is_below(full));
            if !has_started_afresh && (shared > 1 || self.in_several.iter().any(is_below)) {
                return Ok(Some(chain));
            }
        }
        Ok(None)
    }
}

/// The copies that `look_up` gives for the features, newest first, each with the number of those.
fn votes(sketch: &Sketch, look_up: impl Fn(u32) -> Result<Option<CopyKey>>) -> Result<Vec<(CopyKey, usize)>> {
    let mut keys = Vec::new();
    for &feature in sketch {
        keys.extend(look_up(feature)?);
    }
    keys.sort_unstable_by_key(|&key| Reverse(key));
    Ok(keys.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())).collect())
}
