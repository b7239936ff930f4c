//! Finding the bases that give a new blob its smallest delta. Whether that is kept is for `delta_policy` to say.

use std::cmp::Reverse;

use anyhow::Result;

use super::base_budget::{Odds, Reach};
use super::delta_policy::{self, Base, REFERENCE_BYTES};
use super::writer::Writer;
use crate::error::is_loss;
use crate::format::Id;
use crate::format::delta::Delta;
use crate::format::limits::MAX_CANDIDATES;
use crate::format::pack::PackKind;
use crate::format::sketch::Sketch;
use crate::index::{self, BlobCopy, CopyKey};
use crate::repo::read::BlobReader;

/// A blob this small costs about as much as the reference to a base.
const MIN_BLOB_BYTES: usize = 160;
/// With no more than one in this many of a blob's bytes left as literals, more bases are not sought.
const CLOSE_ENOUGH: usize = 16;
/// One source of candidates may fill only half of the places.
const MAX_FROM_HINTS: usize = MAX_CANDIDATES / 2;

/// What points to a new blob's bases.
pub struct Clues<'a> {
    /// What lay at the same place in the parent snapshot.
    pub hints: &'a [Id],
    pub sketch: &'a Sketch,
    /// The bases of the last delta. The next chunk of a file often starts in one of them.
    pub last_bases: &'a [Id],
}

/// The search for one blob's bases, from the cheapest source of candidates to the dearest.
pub struct BaseSearch<'a> {
    writer: &'a Writer<'a>,
    blobs: &'a BlobReader<'a>,
    blob: &'a [u8],
    kind: PackKind,
    /// Every candidate met, read or not.
    met: Vec<Id>,
    /// The candidates that were read, and the key of each.
    candidates: Vec<Base>,
    candidate_keys: Vec<CopyKey>,
    best: Option<Delta>,
}

/// Full copies whose sketches share features with the blob's, newest first.
struct Resembling {
    in_several: Vec<BlobCopy>,
    in_one: Vec<BlobCopy>,
}

impl<'a> BaseSearch<'a> {
    pub fn new(writer: &'a Writer<'a>, blobs: &'a BlobReader<'a>, kind: PackKind, blob: &'a [u8]) -> BaseSearch<'a> {
        BaseSearch {
            writer,
            blobs,
            blob,
            kind,
            met: Vec::new(),
            candidates: Vec::new(),
            candidate_keys: Vec::new(),
            best: None,
        }
    }

    /// The smallest delta found, and the candidates that it was encoded from.
    pub fn run(mut self, clues: Clues) -> Result<Option<(Delta, Vec<Base>)>> {
        if self.blob.len() >= MIN_BLOB_BYTES {
            self.search(clues)?;
        }
        Ok(self.best.map(|delta| (delta, self.candidates)))
    }

    fn search(&mut self, clues: Clues) -> Result<()> {
        self.try_candidates(self.full_copies_behind(clues.hints)?, Odds::Likely)?;
        if self.is_close_enough() {
            return Ok(());
        }
        let untried = self.try_resembling(clues.sketch)?;
        if self.is_close_enough() {
            return Ok(());
        }
        // A cut that moved leaves part of the blob in a neighbour of its base.
        let Some(best) = &self.best else { return Ok(()) };
        let neighbours = self.neighbours_of(self.candidate_keys[best.used[0]])?;
        let last_bases = self.full_copies_behind(clues.last_bases)?;
        self.try_candidates([untried, neighbours, last_bases].concat(), Odds::Slight)
    }

    fn is_close_enough(&self) -> bool {
        self.best.as_ref().is_some_and(|delta| delta.literal_bytes <= self.blob.len() / CLOSE_ENOUGH)
    }

    /// Tries those that resemble the blob the most, and returns the rest.
    fn try_resembling(&mut self, sketch: &Sketch) -> Result<Vec<BlobCopy>> {
        let Resembling { in_several, in_one } = self.resembling(sketch)?;
        if in_several.is_empty() {
            // If a hint has served in part, the blob is an edit of something stored, and one feature is evidence.
            let odds = if self.best.is_some() { Odds::Likely } else { Odds::Slight };
            self.try_candidates(in_one, odds)?;
            return Ok(Vec::new());
        }
        self.try_candidates(in_several, Odds::Likely)?;
        Ok(in_one)
    }

    /// Each blob's full copy, or else its bases.
    fn full_copies_behind(&self, ids: &[Id]) -> Result<Vec<BlobCopy>> {
        let index = &self.blobs.index;
        let mut copies = Vec::new();
        for id in ids.iter().take(MAX_FROM_HINTS) {
            let Some(copy) = index.best_copy(id)? else { continue };
            for base in &copy.bases {
                copies.extend(index.usable_full_copy(base)?);
            }
            if copy.is_full() {
                copies.push(copy);
            }
        }
        copies.truncate(MAX_FROM_HINTS);
        Ok(copies)
    }

    fn resembling(&self, sketch: &Sketch) -> Result<Resembling> {
        let index = &self.blobs.index;
        let mut votes = Vec::new();
        for &feature in sketch {
            votes.extend(index.copy_with_feature(feature)?);
        }
        votes.sort_unstable_by_key(|&key| Reverse(key));
        let mut resembling = Resembling { in_several: Vec::new(), in_one: Vec::new() };
        for votes_for_one in votes.chunk_by(|a, b| a == b) {
            let copy = index.copy(votes_for_one[0])?;
            if votes_for_one.len() > 1 {
                resembling.in_several.extend(copy);
            } else {
                resembling.in_one.extend(copy);
            }
        }
        Ok(resembling)
    }

    fn neighbours_of(&self, key: CopyKey) -> Result<Vec<BlobCopy>> {
        let mut copies = Vec::new();
        for neighbour in key.neighbours() {
            copies.extend(self.blobs.index.copy(neighbour)?);
        }
        Ok(copies)
    }

    /// Reads those that are worth it, and encodes the blob again if there were any.
    fn try_candidates(&mut self, copies: Vec<BlobCopy>, odds: Odds) -> Result<()> {
        let before = self.candidates.len();
        for copy in copies {
            // Only packs of metadata get twins, so a listing must not rest on file data.
            let is_of_fit_kind = self.kind == PackKind::Data || copy.block.kind == PackKind::Metadata;
            let can_serve = copy.usable && copy.is_full() && is_of_fit_kind;
            if !can_serve || self.candidates.len() >= MAX_CANDIDATES || self.met.contains(&copy.id) {
                continue;
            }
            self.met.push(copy.id);
            if self.writer.base_budget.may_read(&copy, self.reach_of(&copy), odds, self.blob.len()) {
                self.read_candidate(&copy)?;
            }
        }
        if self.candidates.len() > before
            && let Some(delta) = delta_policy::encode(self.blob, &self.candidates)
            && self.best.as_ref().is_none_or(|best| size_of(&delta) < size_of(best))
        {
            self.best = Some(delta);
        }
        Ok(())
    }

    fn reach_of(&self, copy: &BlobCopy) -> Reach {
        if self.blobs.blocks.is_decoded(&copy.block) {
            Reach::Decoded
        } else if self.blobs.blocks.is_near(&copy.block) {
            Reach::LocalDisk
        } else {
            Reach::Remote
        }
    }

    /// A base that cannot be read only costs space. But a failing index must reach the caller, who can replace it.
    fn read_candidate(&mut self, copy: &BlobCopy) -> Result<()> {
        match self.blobs.read_copy(copy) {
            Ok(bytes) => {
                self.candidates.push(Base { id: copy.id, bytes, compression: copy.block.compression() });
                self.candidate_keys.push(copy.key);
            }
            Err(error) if index::is_at_fault(&error) && !is_loss(&error) => return Err(error),
            Err(error) => self.writer.warn_once_of_base(&copy.block, &error),
        }
        Ok(())
    }
}

fn size_of(delta: &Delta) -> usize {
    delta.payload.len() + delta.used.len() * REFERENCE_BYTES
}
