//! What the marks leave unused in each pack, and which dead bases are worth dissolving.

use std::collections::HashMap;

use anyhow::Result;

use super::marks::{Mark, Marks};
use crate::format::Id;
use crate::format::pack::PackKind;
use crate::index::{BlobCopy, CopyKey, PackRow, View};
use crate::units::ratio;

/// Unless all must go, a base is dissolved only if that frees this share of its size.
const MIN_GAIN_SHARE: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// Free what is worth the work.
    Space,
    /// Leave no byte that no snapshot holds.
    Erasure,
}

pub struct DeadBase {
    pub id: Id,
    pub dependents: Vec<CopyKey>,
    cost: u64,
    /// What its newest dependent would cost as a full copy, beyond what it costs now.
    growth: u64,
}

impl DeadBase {
    /// What dissolving it would free. `None` if that is not worth it.
    pub fn gain(&self, goal: Goal) -> Option<u64> {
        let gain = self.cost.saturating_sub(self.growth);
        if goal == Goal::Erasure || ratio(gain, self.cost) >= MIN_GAIN_SHARE { Some(gain) } else { None }
    }

    fn add_dependent(&mut self, base: &BlobCopy, dependent: &BlobCopy) {
        self.dependents.push(dependent.key);
        // A delta's first base gives it the most, and so is the one that pays for its growth.
        if dependent.bases.first() == Some(&base.id) {
            let cost_as_full = ratio(base.cost.into(), base.len.into()) * f64::from(dependent.len);
            self.growth = (cost_as_full as u64).saturating_sub(dependent.cost.into());
        }
    }
}

pub type DeadBases = HashMap<CopyKey, DeadBase>;

/// `packs` are oldest first, so that a base's last dependent is its newest.
pub fn find_dead_bases(index: &View, packs: &[PackRow], marks: &Marks) -> Result<DeadBases> {
    let mut dead_bases = DeadBases::new();
    for pack in packs {
        for dependent in index.deltas_in_pack(pack.key)? {
            if !marks.has(dependent.key, Mark::Needed) {
                continue;
            }
            for base in dead_bases_of(index, &dependent, marks)? {
                let new = || DeadBase { id: base.id, dependents: Vec::new(), cost: base.cost.into(), growth: 0 };
                dead_bases.entry(base.key).or_insert_with(new).add_dependent(&base, &dependent);
            }
        }
    }
    Ok(dead_bases)
}

fn dead_bases_of(index: &View, copy: &BlobCopy, marks: &Marks) -> Result<Vec<BlobCopy>> {
    let mut bases = Vec::new();
    for id in &copy.bases {
        bases.extend(index.copies(id)?);
    }
    bases.retain(|base| marks.is_dead_base(base.key));
    Ok(bases)
}

pub struct PackUsage {
    pub pack: PackRow,
    /// A pack with the same copies, which shares its fate.
    pub twin: Option<PackRow>,
    /// What repacking it would free, not counting its twin.
    pub unused_bytes: u64,
    /// It holds a copy that could go. That may free no byte, and still have to be erased.
    pub has_unused: bool,
    pub has_used: bool,
    /// The dead bases in it that are worth dissolving.
    pub dissolvable: Vec<CopyKey>,
}

impl PackUsage {
    pub fn of(index: &View, pack: PackRow, marks: &Marks, dead_bases: &DeadBases, goal: Goal) -> Result<PackUsage> {
        let copies = index.copies_in_pack(pack.key)?;
        let mut usage = PackUsage {
            pack,
            twin: None,
            unused_bytes: 0,
            has_unused: false,
            has_used: false,
            dissolvable: Vec::new(),
        };
        for copy in copies {
            if !marks.is_used(copy.key) {
                usage.add_unused(copy.cost.into());
                continue;
            }
            usage.has_used = true;
            if let Some(gain) = dead_bases.get(&copy.key).and_then(|base| base.gain(goal)) {
                usage.add_unused(gain);
                usage.dissolvable.push(copy.key);
            }
        }
        Ok(usage)
    }

    fn add_unused(&mut self, bytes: u64) {
        self.unused_bytes += bytes;
        self.has_unused = true;
    }

    /// What repacking it would write.
    pub fn kept_bytes(&self) -> u64 {
        let copies = if self.pack.kind == PackKind::Metadata { 2 } else { 1 };
        copies * self.pack.size.saturating_sub(self.unused_bytes)
    }

    /// It, and its twin if it has one.
    pub fn packs(&self) -> impl Iterator<Item = &PackRow> {
        std::iter::once(&self.pack).chain(&self.twin)
    }

    pub fn unused_bytes_with_twin(&self) -> u64 {
        self.unused_bytes * self.packs().count() as u64
    }

    pub fn unused_share(&self) -> f64 {
        ratio(self.unused_bytes, self.pack.size)
    }
}
