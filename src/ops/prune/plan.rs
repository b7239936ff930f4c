//! Chooses the fate of each pack, and the bases to do without.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::dead_bases::{DeadBases, Dissolved, Goal};
use super::marks::Marks;
use super::usage::PackUsage;
use crate::format::Id;
use crate::format::pack::{self, PackKind};
use crate::index::{CopyKey, Index, PackRow, View};
use crate::parallel;
use crate::parallel::cores;

const SMALL_PACK_BYTES: u64 = pack::FULL_BYTES as u64 / 8;
/// Small packs are joined when the largest of them would grow this many times. More means less writing, and more packs
/// for a new index to read. Each pack of metadata counts twice there, with its twin.
const MIN_DATA_GROWTH: u64 = 5;
const MIN_METADATA_GROWTH: u64 = 4;
/// Packs that are smaller still count as this large, since their envelopes cost more than their bytes.
const TINY_PACK_BYTES: u64 = 32 << 10;

/// Why a pack that holds something needed is repacked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Why {
    /// A notice, such as an interrupted prune's, keeps new snapshots from using it.
    Noticed,
    /// More is unused than is allowed, and this pack has the largest share.
    Unused,
    /// It is small, and there is enough to join it with.
    Small,
    /// It holds metadata, and has no twin. A prune gathers the listings of many snapshots in few packs, so it stores
    /// each of those twice.
    NoTwin,
    /// It holds deltas that are stored anew, since a base of theirs is dissolved.
    OutdatedDeltas,
}

pub struct Repack {
    pub usage: PackUsage,
    #[cfg_attr(not(test), expect(dead_code, reason = "it lets the tests tell the rules apart"))]
    pub why: Why,
}

/// A pack that is in neither list stays.
pub struct Plan {
    /// Those that hold nothing needed.
    pub removed: Vec<PackRow>,
    /// Those that free the most for the least writing come first.
    pub repacked: Vec<Repack>,
    pub dissolved: Dissolved,
    /// What a later prune could free from the packs that stay, as far as is known before the work.
    pub unused_bytes_left: u64,
    /// Dead bases that an erasure has to leave, below deltas that have lost a link.
    pub unerased_bytes: u64,
    at_risk: Vec<BaseAtRisk>,
}

/// A dead base that is kept, although all its dependents are stored anew. They may or may not use it again.
struct BaseAtRisk {
    id: Id,
    /// The part of it that `unused_bytes_left` counts already.
    counted_bytes: u64,
}

impl Plan {
    /// Adds its choice of bases and dependents to `marks`. It leaves alone the packs that are `spared`.
    pub fn new(
        whole_index: &Index,
        marks: &mut Marks,
        max_unused_percent: f64,
        spared: impl Fn(&PackRow) -> bool,
    ) -> Result<Plan> {
        let index = &whole_index.view()?;
        let goal = if max_unused_percent == 0.0 { Goal::Erasure } else { Goal::Space };
        let mut packs = index.packs()?;
        let mut dead_bases = DeadBases::find(index, &packs, marks)?;
        let mut removed = Vec::new();
        let mut in_use = Vec::new();
        // A pack whose trailer cannot be read may hold more than is known, so it always stays.
        packs.retain(|pack| pack.salvaged_at.is_none() && !spared(pack));
        let usage_of = |pack| PackUsage::of(&whole_index.view()?, pack, marks, &dead_bases, goal);
        for usage in parallel::map(cores(), packs, usage_of)? {
            if usage.has_used {
                in_use.push(usage);
            } else {
                removed.push(usage.pack);
            }
        }

        pair_twins(index, &mut in_use, &mut removed, spared)?;

        let mut choice = Choice::new(in_use, goal, max_unused_percent);
        choice.repack_until_little_is_unused();
        choice.repack_metadata_without_twin();
        choice.repack_small_packs(PackKind::Data, MIN_DATA_GROWTH);
        choice.repack_small_packs(PackKind::Metadata, MIN_METADATA_GROWTH);
        let dissolvable = choice.repacked.iter().flat_map(|repack| &repack.usage.dissolvable);
        let dissolved = dead_bases.dissolve(dissolvable.copied(), marks);
        let outdated_bytes_left = if dissolved.is_empty() { 0 } else { choice.repack_outdated_deltas(index, marks)? };

        let unused_bytes_left =
            choice.staying.iter().map(PackUsage::unused_bytes_with_twin).sum::<u64>() + outdated_bytes_left;
        let at_risk = bases_at_risk(&dead_bases, &choice.staying, marks, goal);
        let unerased_bytes = if goal == Goal::Erasure { dead_bases.pinned_bytes } else { 0 };
        Ok(Plan { removed, repacked: choice.repacked, dissolved, unused_bytes_left, unerased_bytes, at_risk })
    }

    /// What the work has added to `unused_bytes_left`: the bases that it left without dependents.
    /// `bases_in_use` are those of the deltas that it wrote or spared.
    pub fn orphaned_bytes(&self, index: &View, bases_in_use: &HashSet<Id>) -> Result<u64> {
        let mut bytes = 0;
        for base in self.at_risk.iter().filter(|base| !bases_in_use.contains(&base.id)) {
            if let Some(copy) = index.best_copy(&base.id)? {
                bytes += u64::from(copy.cost).saturating_sub(base.counted_bytes);
            }
        }
        Ok(bytes)
    }
}

/// Only one of two twins has marks. This takes the other out of the `unused`, and gives it to the one that is in use.
fn pair_twins(
    index: &View,
    in_use: &mut [PackUsage],
    unused: &mut Vec<PackRow>,
    spared: impl Fn(&PackRow) -> bool,
) -> Result<()> {
    let unused_ids: HashSet<Id> = unused.iter().map(|pack| pack.id).collect();
    let mut twin_of = HashMap::new();
    for [first, second] in index.twin_packs()? {
        twin_of.insert(first.id, second.clone());
        twin_of.insert(second.id, first);
    }
    let mut staying = HashSet::new();
    for usage in in_use {
        usage.twin = twin_of.get(&usage.pack.id).filter(|twin| unused_ids.contains(&twin.id)).cloned();
        staying.extend(usage.twin.as_ref().map(|twin| twin.id));
    }
    unused.retain(|pack| !staying.contains(&pack.id) && !twin_of.get(&pack.id).is_some_and(&spared));
    Ok(())
}

/// The packs that are in use, while they are being divided into those that stay and those that are repacked.
struct Choice {
    goal: Goal,
    /// Those with the largest unused share come first.
    staying: Vec<PackUsage>,
    repacked: Vec<Repack>,
    /// What is unused, less what is repacked for that reason, and how much may be.
    unused_bytes: u64,
    allowed_bytes: f64,
}

impl Choice {
    fn new(mut in_use: Vec<PackUsage>, goal: Goal, max_unused_percent: f64) -> Choice {
        in_use.sort_by(|a, b| b.unused_share().total_cmp(&a.unused_share()));
        let kept_bytes: u64 = in_use.iter().map(PackUsage::kept_bytes).sum();
        Choice {
            goal,
            unused_bytes: in_use.iter().map(|usage| usage.unused_bytes).sum(),
            allowed_bytes: kept_bytes as f64 * max_unused_percent / 100.0,
            staying: in_use,
            repacked: Vec::new(),
        }
    }

    fn is_too_much(&self, unused_bytes: u64) -> bool {
        self.goal == Goal::Erasure || unused_bytes as f64 > self.allowed_bytes
    }

    fn repack_until_little_is_unused(&mut self) {
        for usage in std::mem::take(&mut self.staying) {
            let why = if usage.pack.noticed {
                Why::Noticed
            } else if usage.has_unused && self.is_too_much(self.unused_bytes) {
                Why::Unused
            } else {
                self.staying.push(usage);
                continue;
            };
            self.unused_bytes -= usage.unused_bytes;
            self.repacked.push(Repack { usage, why });
        }
    }

    fn repack_metadata_without_twin(&mut self) {
        let lacks_twin = |usage: &mut PackUsage| usage.pack.kind == PackKind::Metadata && usage.twin.is_none();
        self.repacked.extend(self.staying.extract_if(.., lacks_twin).map(|usage| Repack { usage, why: Why::NoTwin }));
    }

    /// Joins the smallest packs, as many as make the largest of them grow `min_growth` times. So each byte is written
    /// only a few times on its way into a large pack, and the small packs that are left are few.
    ///
    /// A large pack that is repacked anyway takes no small ones in. Theirs is the youngest data, much of which will die
    /// soon, and the large pack would have to be written once more.
    fn repack_small_packs(&mut self, kind: PackKind, min_growth: u64) {
        let is_small = |usage: &PackUsage| usage.pack.kind == kind && usage.pack.size < SMALL_PACK_BYTES;
        let mut sizes: Vec<u64> = self.staying.iter().filter(|usage| is_small(usage)).map(weight).collect();
        sizes.sort_unstable();
        let repacked = self.repacked.iter().map(|repack| &repack.usage);
        let mut joined_bytes: u64 = repacked.filter(|usage| is_small(usage)).map(weight).sum();
        let mut largest_joined = 0;
        for size in sizes {
            joined_bytes += size;
            if size * min_growth <= joined_bytes {
                largest_joined = size;
            }
        }
        let joined = self.staying.extract_if(.., |usage| is_small(usage) && weight(usage) <= largest_joined);
        self.repacked.extend(joined.map(|usage| Repack { usage, why: Why::Small }));
    }

    /// A delta that is stored anew leaves its old copy unused. That shows parts of its base, so an erasure must not
    /// leave it behind. The links of a dissolved stem are unused too. Returns the bytes of all those that stay.
    fn repack_outdated_deltas(&mut self, index: &View, marks: &Marks) -> Result<u64> {
        let mut bytes_left = 0;
        for usage in std::mem::take(&mut self.staying) {
            let mut outdated = index.copies_in_pack(usage.pack.key)?;
            outdated.retain(|copy| marks.is_used(copy.key) && !marks.stays_as_it_is(copy.key));
            let bytes: u64 = outdated.iter().map(|copy| u64::from(copy.cost)).sum();
            if !outdated.is_empty() && self.is_too_much(self.unused_bytes + bytes_left + bytes) {
                self.repacked.push(Repack { usage, why: Why::OutdatedDeltas });
            } else {
                bytes_left += bytes;
                self.staying.push(usage);
            }
        }
        Ok(bytes_left)
    }
}

/// What a pack brings to a joined one.
fn weight(usage: &PackUsage) -> u64 {
    usage.pack.size.saturating_sub(usage.unused_bytes).max(TINY_PACK_BYTES)
}

fn bases_at_risk(kept: &DeadBases, staying: &[PackUsage], marks: &Marks, goal: Goal) -> Vec<BaseAtRisk> {
    let counted: HashSet<&CopyKey> = staying.iter().flat_map(|usage| &usage.dissolvable).collect();
    let mut at_risk = Vec::new();
    for (key, base) in kept.iter() {
        if !base.dependents.iter().any(|&dependent| marks.stays_as_it_is(dependent)) {
            let counted_bytes = if counted.contains(&key) { kept.gain(key, goal).unwrap_or(0) } else { 0 };
            at_risk.push(BaseAtRisk { id: base.id, counted_bytes });
        }
    }
    at_risk
}
