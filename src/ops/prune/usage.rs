//! What the marks leave unused in each pack.

use anyhow::Result;

use super::dead_bases::{DeadBases, Goal};
use super::marks::Marks;
use crate::format::pack::PackKind;
use crate::index::{CopyKey, PackRow, View};
use crate::units::ratio;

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
            if let Some(gain) = dead_bases.gain(copy.key, goal) {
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
