//! Dedup accounting: which snapshot first needed each stored blob, and whether another needs it too.
//! A directory is opened at most twice however many snapshots hold it, so the work follows the changes.

use std::collections::HashSet;

use anyhow::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::chunker::{Histogram, Params};
use crate::format::pack::PackKind;
use crate::format::snapshot::Snapshot;
use crate::format::unpacked::Unpacked;
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, CostRow, Index, KeyMap, View};
use crate::repo::read::{Role, Visitor, traverse};
use crate::repo::write::UnpackedSizes;
use crate::repo::{Reader, Repository, StoredSnapshot};

const COSTS_PER_UPDATE: usize = 50_000;

/// Who holds a blob: nobody, several, or else one holder's number plus two. A holder is a snapshot, or a set of them.
type Holder = u32;
const NOBODY: Holder = 0;
const SEVERAL: Holder = 1;

#[derive(Debug, PartialEq)]
enum Claim {
    /// Nobody had it.
    First,
    /// It was this holder's alone.
    Second(usize),
    /// Nothing changes: the claimant had it already, or several had.
    Again,
}

fn claim(slot: &mut Holder, holder: usize) -> Claim {
    let own = holder as Holder + 2;
    match *slot {
        NOBODY => {
            *slot = own;
            Claim::First
        }
        other if other == own || other == SEVERAL => Claim::Again,
        other => {
            *slot = SEVERAL;
            Claim::Second(other as usize - 2)
        }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Share {
    pub added_bytes: u64,
    pub exclusive_bytes: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sums {
    pub unique_bytes: u64,
    pub after_delta_bytes: u64,
    pub data_bytes: u64,
    pub metadata_bytes: u64,
    pub unpacked_bytes: u64,
    pub unpacked_stored_bytes: u64,
    pub histograms: Vec<(Params, Histogram)>,
    /// By holder.
    pub shares: Vec<Share>,
    /// Some blob was not found, so these may change within one generation of the index.
    pub has_gaps: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    pub sums: Sums,
    /// Who refers to each blob in each role.
    referred: [KeyMap<Holder>; 4],
    /// Who needs each copy, as a base too.
    held: KeyMap<Holder>,
}

impl Ledger {
    /// Books a snapshot's blobs to `holder`. If an index is given, it gets what each path added.
    pub fn book(
        &mut self,
        reader: &Reader,
        snapshot: &Snapshot,
        holder: usize,
        costs_to: Option<&Index>,
    ) -> Result<()> {
        if self.sums.shares.len() <= holder {
            self.sums.shares.resize(holder + 1, Share::default());
        }
        let histogram = self.histogram_for(snapshot.chunker);
        let mut booking = Booking {
            ledger: self,
            index: reader.index(),
            holder,
            histogram,
            added_before: Vec::new(),
            unpacked: None,
            is_new: false,
            costs_to,
            costs: Vec::new(),
        };
        traverse(reader, &snapshot.root, &mut booking)?;
        booking.flush_costs()
    }

    /// Its position among the histograms.
    fn histogram_for(&mut self, chunker: Params) -> usize {
        let histograms = &mut self.sums.histograms;
        if let Some(position) = histograms.iter().position(|(params, _)| *params == chunker) {
            return position;
        }
        histograms.push((chunker, Histogram::default()));
        histograms.len() - 1
    }
}

/// The stored bytes that the snapshots `ids` need, and no other of `all` does.
pub fn held_only_by(repo: &Repository, ids: &HashSet<Id>, all: &[StoredSnapshot]) -> Result<u64> {
    const OTHERS: usize = 0;
    const THESE: usize = 1;
    if ids.is_empty() {
        return Ok(0);
    }
    in_one_generation(repo.index(), || {
        let reader = repo.reader()?;
        let mut ledger = Ledger::default();
        for snapshot in all {
            ledger.book(&reader, snapshot, if ids.contains(&snapshot.id) { THESE } else { OTHERS }, None)?;
        }
        Ok(ledger.sums.shares.get(THESE).map_or(0, |share| share.exclusive_bytes))
    })
}

/// A ledger goes by the keys of copies, so it counts a blob twice if a prune moves that meanwhile. This runs `book`
/// again while the generation keeps changing under it. It stops after a few attempts, rather than wait for the prune.
pub fn in_one_generation<T>(index: &Index, mut book: impl FnMut() -> Result<T>) -> Result<T> {
    const ATTEMPTS: usize = 3;
    for _ in 1..ATTEMPTS {
        let before = index.view()?.generation()?;
        let figures = book()?;
        if index.view()?.generation()? == before {
            return Ok(figures);
        }
    }
    book()
}

/// The booking of one snapshot.
struct Booking<'a> {
    ledger: &'a mut Ledger,
    index: &'a View<'a>,
    holder: usize,
    histogram: usize,
    /// The holder's added bytes when each open path was entered.
    added_before: Vec<u64>,
    /// The unpacked file whose blobs are being booked, and the bytes of all data before them.
    unpacked: Option<(UnpackedSizes, u64)>,
    /// Nobody had referred to the last blob before.
    is_new: bool,
    costs_to: Option<&'a Index>,
    /// Those that the index has yet to get.
    costs: Vec<CostRow>,
}

impl Booking<'_> {
    /// Which of a blob's copies is charged for: the oldest reliable one, which stays the same when duplicates arrive.
    fn charged_copy(&mut self, mut copies: Vec<BlobCopy>) -> Result<Option<BlobCopy>> {
        copies.sort_unstable_by_key(|copy| copy.key);
        let reliable = if copies.len() > 1 { self.index.first_reliable(&copies)?.cloned() } else { None };
        let charged = reliable.or_else(|| copies.into_iter().next());
        if charged.as_ref().is_none_or(|copy| !copy.usable) {
            self.ledger.sums.has_gaps = true;
        }
        Ok(charged)
    }

    /// Charges for a copy, and for all that it rests on.
    fn hold(&mut self, copy: &BlobCopy) -> Result<()> {
        let after_delta_bytes = self.as_file_bytes(copy.payload_len);
        let sums = &mut self.ledger.sums;
        let cost = u64::from(copy.cost);
        match claim(self.ledger.held.get_mut(copy.key), self.holder) {
            Claim::First => {
                sums.shares[self.holder].added_bytes += cost;
                sums.shares[self.holder].exclusive_bytes += cost;
                if copy.block.kind == PackKind::Data {
                    sums.data_bytes += cost;
                    sums.after_delta_bytes += after_delta_bytes;
                } else {
                    sums.metadata_bytes += cost;
                }
            }
            Claim::Second(first) => sums.shares[first].exclusive_bytes -= cost,
            Claim::Again => return Ok(()),
        }
        for base in &copy.bases {
            if let Some(base) = self.charged_copy(self.index.copies_below(base, copy.rung.depth)?)? {
                self.hold(&base)?;
            }
        }
        Ok(())
    }

    /// So that the figures stay those of the user's files, text counts as the share of its file that it stands for.
    fn as_file_bytes(&self, bytes: u32) -> u64 {
        self.unpacked.map_or(bytes.into(), |(sizes, _)| sizes.as_file_bytes(bytes.into()))
    }

    fn added_bytes(&self) -> u64 {
        self.ledger.sums.shares[self.holder].added_bytes
    }

    fn flush_costs(&mut self) -> Result<()> {
        if let Some(index) = self.costs_to
            && !self.costs.is_empty()
        {
            index.add_costs(self.holder, &std::mem::take(&mut self.costs))?;
        }
        Ok(())
    }
}

impl Visitor for Booking<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        let Some(copy) = self.charged_copy(self.index.copies(id)?)? else { return Ok(false) };
        let claim = claim(self.ledger.referred[role.number()].get_mut(copy.key), self.holder);
        self.is_new = claim == Claim::First;
        match (claim, role) {
            (Claim::Again, _) => return Ok(false),
            (Claim::First, Role::Chunk { len, cut }) => {
                self.ledger.sums.unique_bytes += self.as_file_bytes(copy.len);
                let (_, histogram) = &mut self.ledger.sums.histograms[self.histogram];
                histogram.add(len.min(copy.len.into()), cut);
            }
            (Claim::First | Claim::Second(_), _) => {}
        }
        self.hold(&copy)?;
        Ok(true)
    }

    fn unpacked(&mut self, record: &Unpacked) {
        self.unpacked = Some((UnpackedSizes::of(record, 0), self.ledger.sums.data_bytes));
        if self.is_new {
            self.ledger.sums.unpacked_bytes += record.stream_bytes;
        }
    }

    fn closed(&mut self, _: &Id, role: Role) -> Result<()> {
        if matches!(role, Role::Unpacked { .. })
            && let Some((sizes, data_bytes_before)) = self.unpacked.take()
        {
            let sums = &mut self.ledger.sums;
            sums.unpacked_stored_bytes += sizes.share_of_streams(sums.data_bytes - data_bytes_before);
        }
        Ok(())
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        self.ledger.sums.has_gaps = true;
        Ok(())
    }

    fn enter(&mut self) {
        self.added_before.push(self.added_bytes());
    }

    fn leave(&mut self, path: &RawPath, is_dir: bool) -> Result<()> {
        let bytes = self.added_bytes() - self.added_before.pop().unwrap_or(0);
        if self.costs_to.is_none() || bytes == 0 || *path == RawPath::root() {
            return Ok(());
        }
        self.costs.push(CostRow { dir: path.parent(), name: path.name(), is_dir, bytes });
        if self.costs.len() >= COSTS_PER_UPDATE { self.flush_costs() } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blob_is_added_by_its_first_holder_and_stops_being_exclusive_with_its_second() {
        let mut slot = NOBODY;
        let claims = [0, 0, 7, 0, 1].map(|holder| claim(&mut slot, holder));
        assert_eq!(claims, [Claim::First, Claim::Again, Claim::Second(0), Claim::Again, Claim::Again]);
    }
}
