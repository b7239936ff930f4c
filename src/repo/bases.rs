//! Finding bases for a new blob, and judging whether its delta is worth keeping.

use anyhow::Result;
use bytes::Bytes;

use super::files::is_loss;
use super::{Reader, Writer};
use crate::format::Id;
use crate::format::delta::{self, Delta, MAX_CANDIDATES};
use crate::format::sketch::Sketch;
use crate::index::BlobCopy;

/// A blob this small costs about as much as the reference to a base.
const MIN_BLOB_BYTES: usize = 160;
/// With no more than this part of a blob left as literals, more bases are not sought.
const CLOSE_ENOUGH: usize = 16;
/// About how far a delta's instructions compress. Its literals compress like its base.
const INSTRUCTION_COMPRESSION: f64 = 0.3;
const REFERENCE_BYTES: f64 = 40.0;
/// A delta must cost less than this share of a whole copy, which could serve as a base itself.
const MAX_COST_SHARE: f64 = 0.7;

#[derive(Clone)]
pub struct Base {
    pub id: Id,
    pub bytes: Bytes,
    /// Stored bytes for each plain one, in its block.
    pub compression: f64,
}

fn encode(bytes: &[u8], bases: &[Base]) -> Option<Delta> {
    delta::encode(bytes, &bases.iter().map(|base| &base.bytes[..]).collect::<Vec<_>>())
}

/// The estimated stored bytes of the delta, and of a whole copy instead.
fn costs(delta: &Delta, len: usize, bases: &[Base]) -> (f64, f64) {
    let compression = bases[delta.used[0]].compression;
    let instructions = (delta.payload.len() - delta.literal_bytes) as f64 * INSTRUCTION_COMPRESSION;
    (
        delta.literal_bytes as f64 * compression + instructions + delta.used.len() as f64 * REFERENCE_BYTES,
        len as f64 * compression,
    )
}

/// A delta's payload and bases, if it is small enough and decodes to exactly `bytes`.
fn accept(delta: Delta, bytes: &[u8], bases: &[Base]) -> Option<(Vec<u8>, Vec<Id>)> {
    let (cost, whole_cost) = costs(&delta, bytes.len(), bases);
    let (ids, used): (Vec<_>, Vec<_>) = delta.used.iter().map(|&used| (bases[used].id, &bases[used].bytes[..])).unzip();
    let fit = cost < MAX_COST_SHARE * whole_cost
        && delta::decode(&delta.payload, &used, bytes.len()).is_ok_and(|decoded| decoded == bytes);
    fit.then_some((delta.payload, ids))
}

/// The payload and bases of a delta against some of `bases`, if one is worth keeping.
pub fn worthwhile_delta(bytes: &[u8], bases: &[Base]) -> Option<(Vec<u8>, Vec<Id>)> {
    let bases = &bases[..bases.len().min(MAX_CANDIDATES)];
    accept(encode(bytes, bases)?, bytes, bases)
}

/// The search for one blob's bases, from the cheapest source of candidates to the dearest.
pub(super) struct BaseSearch<'a> {
    writer: &'a Writer<'a>,
    reader: &'a Reader<'a>,
    bytes: &'a [u8],
    /// Every candidate met, read or not.
    tried: Vec<Id>,
    bases: Vec<Base>,
    keys: Vec<i64>,
    best: Option<Delta>,
}

impl<'a> BaseSearch<'a> {
    pub fn new(writer: &'a Writer<'a>, reader: &'a Reader<'a>, bytes: &'a [u8]) -> BaseSearch<'a> {
        BaseSearch { writer, reader, bytes, tried: Vec::new(), bases: Vec::new(), keys: Vec::new(), best: None }
    }

    pub fn run(mut self, hints: &[Id], sketch: &Sketch, last_bases: &[Id]) -> Result<Option<(Vec<u8>, Vec<Id>)>> {
        if self.bytes.len() < MIN_BLOB_BYTES {
            return Ok(None);
        }
        if !self.try_with(self.wholes_behind(hints)?, true)? {
            let (likely, possible) = self.resembling(sketch)?;
            let is_likely = !likely.is_empty() || self.best.is_some();
            let (first, second) = if likely.is_empty() { (possible, Vec::new()) } else { (likely, possible) };
            // A cut that moved leaves part of the blob in a neighbour of its base.
            if !self.try_with(first, is_likely)? && self.best.is_some() {
                self.try_with([second, self.neighbours()?, self.wholes_behind(last_bases)?].concat(), false)?;
            }
        }
        let Some(delta) = self.best.take() else { return Ok(None) };
        Ok(if self.is_base_worn_out(&delta)? { None } else { accept(delta, self.bytes, &self.bases) })
    }

    /// Each blob's whole copy, or else its bases.
    fn wholes_behind(&self, ids: &[Id]) -> Result<Vec<BlobCopy>> {
        let mut wholes = Vec::new();
        for id in ids.iter().take(MAX_CANDIDATES / 2) {
            match self.reader.index.copies(id)?.into_iter().next() {
                Some(copy) if copy.is_whole() => wholes.push(copy),
                Some(delta) => delta
                    .bases
                    .iter()
                    .try_for_each(|base| self.reader.index.usable_whole(base).map(|whole| wholes.extend(whole)))?,
                None => {}
            }
        }
        wholes.truncate(MAX_CANDIDATES / 2);
        Ok(wholes)
    }

    /// The blobs that share several features with the sketch, and those that share one.
    fn resembling(&self, sketch: &Sketch) -> Result<(Vec<BlobCopy>, Vec<BlobCopy>)> {
        let index = &self.reader.index;
        let mut votes = sketch
            .iter()
            .filter_map(|&feature| index.copy_with_feature(feature).transpose())
            .collect::<Result<Vec<_>>>()?;
        votes.sort_unstable_by(|a, b| b.cmp(a));
        let (mut likely, mut possible) = (Vec::new(), Vec::new());
        for same in votes.chunk_by(|a, b| a == b) {
            if same.len() > 1 { &mut likely } else { &mut possible }.extend(index.copy(same[0])?);
        }
        Ok((likely, possible))
    }

    /// What was stored just before and after the most used base.
    fn neighbours(&self) -> Result<Vec<BlobCopy>> {
        let keys = self.best.iter().map(|delta| self.keys[delta.used[0]]).flat_map(|key| [key + 1, key - 1]);
        keys.filter_map(|key| self.reader.index.copy(key).transpose()).collect()
    }

    /// Adds candidates and encodes again. True once the delta leaves little to gain.
    fn try_with(&mut self, candidates: Vec<BlobCopy>, are_likely: bool) -> Result<bool> {
        let before = self.bases.len();
        for copy in candidates {
            if self.bases.len() < MAX_CANDIDATES && copy.usable && copy.is_whole() && !self.tried.contains(&copy.id) {
                self.tried.push(copy.id);
                if self.writer.may_read(&copy, self.bytes.len(), are_likely) {
                    self.load(&copy)?;
                }
            }
        }
        if self.bases.len() > before {
            let cost = |delta: &Delta| delta.payload.len() + delta.used.len() * REFERENCE_BYTES as usize;
            self.best = self.best.take().into_iter().chain(encode(self.bytes, &self.bases)).min_by_key(cost);
        }
        Ok(self.best.as_ref().is_some_and(|delta| delta.literal_bytes <= self.bytes.len() / CLOSE_ENOUGH))
    }

    fn load(&mut self, copy: &BlobCopy) -> Result<()> {
        match self.reader.read_copy(copy) {
            Ok(bytes) => {
                self.bases.push(Base { id: copy.id, bytes, compression: copy.block.compression() });
                self.keys.push(copy.key);
            }
            Err(error) if is_loss(&error) || !crate::index::is_at_fault(&error) => {
                if self.writer.bad_bases.lock().insert(copy.block.key) {
                    self.reader.repo.monitor().warn_of(&error.context("passing over a delta base"));
                }
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Deltas grow as their base ages. The cost per version so far is the base plus its deltas, over
    /// their number; a fresh base pays as soon as the next delta would raise that average.
    fn is_base_worn_out(&self, delta: &Delta) -> Result<bool> {
        let (deltas, delta_bytes) = self.reader.index.base_use(&self.bases[delta.used[0]].id)?.unwrap_or_default();
        let (cost, whole_cost) = costs(delta, self.bytes.len(), &self.bases);
        let stored_per_payload_byte = cost / delta.payload.len() as f64;
        Ok(cost * (deltas as f64 + 1.0) > whole_cost + delta_bytes as f64 * stored_per_payload_byte)
    }
}
