//! Dedup accounting: which snapshot first needed each stored blob, and whether another needs it too.
//! A directory is opened at most twice however many snapshots hold it, so the work follows the changes.

use anyhow::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::chunker::{Histogram, Params};
use crate::format::pack::PackKind;
use crate::format::snapshot::Snapshot;
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, CostRow, KeyMap};
use crate::repo::{Reader, Role, Visitor};

const COSTS_PER_UPDATE: usize = 50_000;

/// Who holds a blob: nobody, several, or else one holder's number plus two.
type Holder = u32;
const NOBODY: Holder = 0;
const SEVERAL: Holder = 1;

enum Claim {
    First,
    /// It was this holder's alone.
    Second(usize),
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
    pub histograms: Vec<(Params, Histogram)>,
    /// By holder.
    pub shares: Vec<Share>,
    /// Some blob was not found, so these may change without the index counting a loss.
    pub has_gaps: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    pub sums: Sums,
    /// Who refers to each blob as a chunk, as a list and as a tree.
    referred: [KeyMap<Holder>; 3],
    /// Who needs each copy, as a base too.
    held: KeyMap<Holder>,
}

impl Ledger {
    /// Books a snapshot's blobs to `holder`. With `keep_costs`, the index gets what each path added.
    pub fn book(&mut self, reader: &Reader, snapshot: &Snapshot, holder: usize, keep_costs: bool) -> Result<()> {
        let sums = &mut self.sums;
        sums.shares.resize(sums.shares.len().max(holder + 1), Share::default());
        let histogram =
            sums.histograms.iter().position(|(params, _)| *params == snapshot.chunker).unwrap_or_else(|| {
                sums.histograms.push((snapshot.chunker, Histogram::default()));
                sums.histograms.len() - 1
            });
        let costs = keep_costs.then(Vec::new);
        let mut booking = Booking { ledger: self, reader, holder, histogram, added_before: Vec::new(), costs };
        reader.traverse(&snapshot.root, &mut booking)?;
        booking.flush_costs()
    }
}

struct Booking<'a> {
    ledger: &'a mut Ledger,
    reader: &'a Reader<'a>,
    holder: usize,
    histogram: usize,
    /// The holder's added bytes when each open path was entered.
    added_before: Vec<u64>,
    costs: Option<Vec<CostRow>>,
}

impl Booking<'_> {
    /// The oldest sound copy, which stays the same when duplicates arrive.
    fn copy_of(&mut self, id: &Id, must_be_whole: bool) -> Result<Option<BlobCopy>> {
        let mut copies = self.reader.index.copies(id)?;
        copies.retain(|copy| copy.is_whole() || !must_be_whole);
        copies.sort_unstable_by_key(|copy| copy.key);
        let reliable = if copies.len() > 1 { self.reader.index.reliable(&copies)?.cloned() } else { None };
        let oldest = reliable.or_else(|| copies.into_iter().next());
        self.ledger.sums.has_gaps |= oldest.as_ref().is_none_or(|copy| !copy.usable);
        Ok(oldest)
    }

    fn hold(&mut self, copy: &BlobCopy) {
        let (sums, cost) = (&mut self.ledger.sums, u64::from(copy.cost));
        match claim(self.ledger.held.get_mut(copy.key), self.holder) {
            Claim::First => {
                sums.shares[self.holder].added_bytes += cost;
                sums.shares[self.holder].exclusive_bytes += cost;
                if copy.block.kind == PackKind::Data {
                    sums.data_bytes += cost;
                    sums.after_delta_bytes += u64::from(copy.payload_len);
                } else {
                    sums.metadata_bytes += cost;
                }
            }
            Claim::Second(first) => sums.shares[first].exclusive_bytes -= cost,
            Claim::Again => {}
        }
    }

    fn flush_costs(&mut self) -> Result<()> {
        let costs = self.costs.as_mut().map(std::mem::take).filter(|costs| !costs.is_empty());
        costs.map_or(Ok(()), |costs| self.reader.repo.index.add_costs(self.holder, &costs))
    }
}

impl Visitor for Booking<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        let Some(copy) = self.copy_of(id, false)? else { return Ok(false) };
        match (claim(self.ledger.referred[role.number()].get_mut(copy.key), self.holder), role) {
            (Claim::Again, _) => return Ok(false),
            (Claim::First, Role::Chunk { len, cut }) => {
                self.ledger.sums.unique_bytes += u64::from(copy.len);
                self.ledger.sums.histograms[self.histogram].1.add(len.min(copy.len.into()), cut);
            }
            _ => {}
        }
        self.hold(&copy);
        for base in &copy.bases {
            self.copy_of(base, true)?.inspect(|base| self.hold(base));
        }
        Ok(true)
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        self.ledger.sums.has_gaps = true;
        Ok(())
    }

    fn enter(&mut self) {
        self.added_before.push(self.ledger.sums.shares[self.holder].added_bytes);
    }

    fn leave(&mut self, path: &RawPath, is_dir: bool) -> Result<()> {
        let bytes = self.ledger.sums.shares[self.holder].added_bytes - self.added_before.pop().unwrap_or(0);
        let Some(costs) = self.costs.as_mut().filter(|_| bytes > 0) else { return Ok(()) };
        let name = path.as_path().file_name().map(RawPath::of);
        costs.extend(name.map(|name| CostRow { dir: path.parent(), name, is_dir, bytes }));
        if costs.len() >= COSTS_PER_UPDATE { self.flush_costs() } else { Ok(()) }
    }
}
