//! Finding the bases that give a new blob its smallest delta. Whether that is kept is for `delta_policy` to say.

use anyhow::Result;

use super::base_budget::{Odds, Reach};
use super::chain_policy::{Footing, is_written_over};
use super::delta_policy::{self, Base, Found, REFERENCE_BYTES};
use super::resemblance::Resembling;
use super::writer::Writer;
use crate::error::{is_loss, unless_lost};
use crate::format::Id;
use crate::format::delta::{self, Delta};
use crate::format::limits::MAX_CANDIDATES;
use crate::format::pack::PackKind;
use crate::format::sketch::Sketch;
use crate::index::{self, BlobCopy, Chain, CopyKey};
use crate::repo::read::{BadLink, BlobReader};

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
    /// It follows from the blob's last version, once that is found.
    footing: Footing,
    /// Every candidate met, read or not.
    met: Vec<Id>,
    /// The candidates that were read, and the chain of each.
    candidates: Vec<Base>,
    chains: Vec<Chain>,
    best: Option<Delta>,
}

impl<'a> BaseSearch<'a> {
    pub fn new(writer: &'a Writer<'a>, blobs: &'a BlobReader<'a>, kind: PackKind, blob: &'a [u8]) -> BaseSearch<'a> {
        BaseSearch {
            writer,
            blobs,
            blob,
            kind,
            footing: Footing::FIRST,
            met: Vec::new(),
            candidates: Vec::new(),
            chains: Vec::new(),
            best: None,
        }
    }

    pub fn run(mut self, clues: Clues) -> Result<Option<Found>> {
        if self.blob.len() >= MIN_BLOB_BYTES {
            self.search(clues)?;
            self.pass_over_first_base_if_written_over()?;
        }
        Ok(self.best.map(|delta| Found { delta, candidates: self.candidates, step: self.footing.step }))
    }

    fn search(&mut self, clues: Clues) -> Result<()> {
        self.try_last_version(self.chains_of_blobs(clues.hints)?)?;
        if self.is_close_enough() {
            return Ok(());
        }
        let untried = self.try_resembling(clues.sketch)?;
        if self.is_close_enough() {
            return Ok(());
        }
        // A cut that moved leaves part of the blob in a neighbour of its base.
        let Some(best) = &self.best else { return Ok(()) };
        let mut chains = self.chains_of(untried)?;
        chains.extend(self.neighbours_of(self.chains[best.used[0]].top().key)?);
        chains.extend(self.footholds(self.chains_of_blobs(clues.last_bases)?));
        self.try_candidates(chains, Odds::Slight)
    }

    fn is_close_enough(&self) -> bool {
        self.best.as_ref().is_some_and(|delta| delta.literal_bytes <= self.blob.len() / CLOSE_ENOUGH)
    }

    /// The first of `chains` is taken for that of the blob's last version, and the others for its neighbours'.
    fn try_last_version(&mut self, chains: Vec<Chain>) -> Result<()> {
        if let Some(last) = chains.first() {
            // Whatever was read before gave nothing, and may be too deep for this footing.
            self.forget_candidates();
            self.footing = Footing::after(last.top(), self.writer.format.max_depth(self.kind));
        }
        self.try_candidates(self.footholds(chains), Odds::Likely)
    }

    /// Tries those that resemble the blob the most, and returns the rest.
    fn try_resembling(&mut self, sketch: &Sketch) -> Result<Vec<BlobCopy>> {
        let resembling = Resembling::find(&self.blobs.index, sketch)?;
        if self.best.is_none()
            && let Some(chain) = resembling.last_version(&self.blobs.index, sketch)?
        {
            self.try_last_version(vec![chain])?;
            if self.is_close_enough() {
                return Ok(Vec::new());
            }
        }
        let Resembling { in_several, in_one } = resembling;
        if in_several.is_empty() {
            // If a hint has served in part, the blob is an edit of something stored, and one feature is evidence.
            let odds = if self.best.is_some() { Odds::Likely } else { Odds::Slight };
            self.try_candidates(self.chains_of(in_one)?, odds)?;
            return Ok(Vec::new());
        }
        self.try_candidates(self.chains_of(in_several)?, Odds::Likely)?;
        Ok(in_one)
    }

    /// Those of the first few blobs, as far as they are known.
    fn chains_of_blobs(&self, ids: &[Id]) -> Result<Vec<Chain>> {
        let mut chains = Vec::new();
        for id in ids.iter().take(MAX_FROM_HINTS) {
            chains.extend(self.blobs.index.first_reliable_chain(&self.blobs.index.copies(id)?)?);
        }
        Ok(chains)
    }

    fn chains_of(&self, copies: Vec<BlobCopy>) -> Result<Vec<Chain>> {
        let mut chains = Vec::new();
        for copy in copies {
            chains.extend(self.blobs.index.reliable_chain(&copy)?);
        }
        Ok(chains)
    }

    fn footholds(&self, chains: Vec<Chain>) -> Vec<Chain> {
        let of_one = |chain| self.footing.footholds(chain, self.writer.last_old_copy);
        chains.into_iter().flat_map(of_one).take(MAX_FROM_HINTS).collect()
    }

    fn neighbours_of(&self, key: CopyKey) -> Result<Vec<Chain>> {
        let mut copies = Vec::new();
        for neighbour in key.neighbours() {
            copies.extend(self.blobs.index.copy(neighbour)?);
        }
        let mut chains = self.chains_of(copies)?;
        chains.retain(|chain| self.footing.allows(chain, self.writer.last_old_copy));
        Ok(chains)
    }

    /// Reads those that are worth it, and encodes the blob again if there were any.
    fn try_candidates(&mut self, chains: Vec<Chain>, odds: Odds) -> Result<()> {
        let before = self.candidates.len();
        for chain in chains {
            let copy = chain.top();
            // Only packs of metadata get twins, so a listing must not rest on file data.
            let is_of_fit_kind = self.kind == PackKind::Data || copy.block.kind == PackKind::Metadata;
            if !is_of_fit_kind || self.candidates.len() >= MAX_CANDIDATES || self.met.contains(&copy.id) {
                continue;
            }
            self.met.push(copy.id);
            if self.may_read(&chain, odds) {
                self.read_candidate(chain)?;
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

    /// Every link is asked for, since asking is what makes a dear block pay for itself in the end.
    fn may_read(&self, chain: &Chain, odds: Odds) -> bool {
        let mut may_read_all = true;
        for link in chain.copies() {
            may_read_all &= self.writer.base_budget.may_read(link, self.reach_of(link), odds, self.blob.len());
        }
        may_read_all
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
    fn read_candidate(&mut self, chain: Chain) -> Result<()> {
        match self.blobs.read_chain(&chain) {
            Ok(bytes) => {
                let deltas = chain.spine().filter(|link| !link.is_full());
                self.candidates.push(Base {
                    id: chain.top().id,
                    bytes,
                    compression: chain.root().block.compression(),
                    depth: chain.top().rung.depth,
                    chain_bytes: deltas.map(|link| link.payload_len as usize).sum(),
                });
                self.chains.push(chain);
            }
            Err(BadLink { error, .. }) if index::is_at_fault(&error) && !is_loss(&error) => return Err(error),
            Err(BadLink { copy, error }) => self.writer.warn_once_of_base(&copy.block, &error),
        }
        Ok(())
    }

    /// Encodes the blob again, with what that base rests on in its place.
    fn pass_over_first_base_if_written_over(&mut self) -> Result<()> {
        let Some(best) = &self.best else { return Ok(()) };
        let position = best.used[0];
        let base = self.chains[position].top();
        if base.is_full() {
            return Ok(());
        }
        let Some(base_payload) = unless_lost(self.blobs.payload(base))? else { return Ok(()) };
        let inherited = delta::inherited_bytes(&best.payload, self.blob.len(), &base_payload, base.len as usize);
        if !is_written_over(inherited, best.payload.len()) {
            return Ok(());
        }
        let mut others = std::mem::take(&mut self.chains);
        let mut chains = self.footholds(others.remove(position).of_bases());
        chains.extend(others);
        self.forget_candidates();
        self.try_candidates(chains, Odds::Likely)
    }

    fn forget_candidates(&mut self) {
        self.met.clear();
        self.candidates.clear();
        self.chains.clear();
        self.best = None;
    }
}

fn size_of(delta: &Delta) -> usize {
    delta.payload.len() + delta.used.len() * REFERENCE_BYTES
}
