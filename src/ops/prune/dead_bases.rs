//! Which dead bases are worth dissolving.
//!
//! A link in the middle of a chain is not: its changes would only move into its heirs. What pays is to dissolve a
//! **stem**: a dead full copy, and the dead links that follow it until the chain forks or a snapshot needs one.
//! An heir then becomes the full copy.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;

use super::marks::{Mark, Marks};
use crate::format::Id;
use crate::index::{BlobCopy, CopyKey, PackRow, View};
use crate::units::ratio;

/// Unless all must go, a full copy is dissolved only if that frees this share of its size.
const MIN_GAIN_SHARE: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// Free what is worth the work.
    Space,
    /// Leave no byte that no snapshot holds.
    Erasure,
}

/// The dependents of each dissolved base. Some of them may be dissolved too.
pub type Dissolved = BTreeMap<CopyKey, Vec<CopyKey>>;

/// Orders the versions of a chunk, oldest first, as far as that can be told.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Recency {
    is_current: bool,
    step: u32,
    key: CopyKey,
}

impl Recency {
    pub fn of(delta: &BlobCopy, marks: &Marks) -> Recency {
        Recency { is_current: marks.has(delta.key, Mark::Current), step: delta.rung.step, key: delta.key }
    }
}

pub struct DeadBase {
    pub id: Id,
    pub dependents: Vec<CopyKey>,
    /// Those of them whose first base it is. It gives them the most, so it is the one that pays for their growth.
    successors: Vec<Successor>,
    is_full: bool,
    cost: u64,
    len: u32,
}

impl DeadBase {
    /// Whether it leads to several versions. Successors that are all current are only the parts of a chunk that was
    /// cut in two.
    fn is_fork(&self) -> bool {
        self.successors.len() > 1 && self.successors.iter().any(|successor| !successor.recency.is_current)
    }
}

struct Successor {
    recency: Recency,
    cost: u32,
    len: u32,
}

pub struct DeadBases {
    bases: HashMap<CopyKey, DeadBase>,
    /// The size of those that cannot be dissolved, since a delta above them has lost a link and so cannot be stored
    /// anew. They stay for the day that the link comes back.
    pub pinned_bytes: u64,
}

impl DeadBases {
    pub fn find(index: &View, packs: &[PackRow], marks: &Marks) -> Result<DeadBases> {
        let mut dead_bases = DeadBases { bases: HashMap::new(), pinned_bytes: 0 };
        let mut broken = Vec::new();
        for pack in packs {
            for dependent in index.deltas_in_pack(pack.key)? {
                if marks.is_used(dependent.key) {
                    dead_bases.add_bases_of(index, &dependent, marks)?;
                    if marks.has_gaps && index.best_chain(&dependent)?.is_none() {
                        broken.push(dependent);
                    }
                }
            }
        }
        for link in index.with_all_below(broken)? {
            dead_bases.pinned_bytes += dead_bases.bases.remove(&link.key).map_or(0, |base| base.cost);
        }
        Ok(dead_bases)
    }

    fn add_bases_of(&mut self, index: &View, dependent: &BlobCopy, marks: &Marks) -> Result<()> {
        for (position, id) in dependent.bases.iter().enumerate() {
            for copy in index.copies_below(id, dependent.rung.depth)? {
                if !marks.is_dead_base(copy.key) {
                    continue;
                }
                let base = self.bases.entry(copy.key).or_insert_with(|| DeadBase {
                    id: copy.id,
                    dependents: Vec::new(),
                    successors: Vec::new(),
                    is_full: copy.is_full(),
                    cost: copy.cost.into(),
                    len: copy.len,
                });
                base.dependents.push(dependent.key);
                if position == 0 {
                    let recency = Recency::of(dependent, marks);
                    base.successors.push(Successor { recency, cost: dependent.cost, len: dependent.len });
                }
            }
        }
        Ok(())
    }

    /// Those that are not dissolved.
    pub fn iter(&self) -> impl Iterator<Item = (CopyKey, &DeadBase)> {
        self.bases.iter().map(|(key, base)| (*key, base))
    }

    /// What dissolving a copy would free, up to its own size. `None` if it is no dead base, or that is not worth it.
    pub fn gain(&self, key: CopyKey, goal: Goal) -> Option<u64> {
        let base = self.bases.get(&key)?;
        let gain = if base.is_full { self.gain_of_stem(key).min(base.cost) } else { 0 };
        if goal == Goal::Erasure || ratio(gain, base.cost) >= MIN_GAIN_SHARE { Some(gain) } else { None }
    }

    fn gain_of_stem(&self, root: CopyKey) -> u64 {
        let stem = self.stem(root);
        let compression = ratio(self.bases[&root].cost, self.bases[&root].len.into());
        let mut freed = 0;
        let mut growth = 0;
        for base in stem.iter().map(|key| &self.bases[key]) {
            freed += base.cost;
            let heirs = base.successors.iter().filter(|successor| !stem.contains(&successor.recency.key));
            growth += growth_of(heirs.collect(), compression);
        }
        freed.saturating_sub(growth)
    }

    /// Empty if `first` is no dead base.
    fn stem(&self, first: CopyKey) -> BTreeSet<CopyKey> {
        let mut stem = BTreeSet::new();
        let mut waiting = vec![first];
        while let Some(key) = waiting.pop() {
            let Some(base) = self.bases.get(&key) else { continue };
            if stem.insert(key) && !base.is_fork() {
                waiting.extend(base.successors.iter().map(|successor| successor.recency.key));
            }
        }
        stem
    }

    /// Takes out the stems that start at these copies, and marks them and their heirs.
    pub fn dissolve(&mut self, firsts: impl Iterator<Item = CopyKey>, marks: &mut Marks) -> Dissolved {
        let mut dissolved = Dissolved::new();
        for first in firsts {
            for key in self.stem(first) {
                marks.set(key, Mark::Dissolved);
                dissolved.extend(self.bases.remove(&key).map(|base| (key, base.dependents)));
            }
        }
        for &dependent in dissolved.values().flatten() {
            if !dissolved.contains_key(&dependent) {
                marks.set(dependent, Mark::Reencoded);
            }
        }
        dissolved
    }
}

/// What the heirs of one base would cost without it, beyond what they cost now.
fn growth_of(heirs: Vec<&Successor>, compression: f64) -> u64 {
    let Some(newest) = heirs.iter().max_by_key(|heir| heir.recency) else { return 0 };
    let mut growth = 0;
    for heir in &heirs {
        let new_cost = if heir.recency.is_current || heir.recency == newest.recency {
            (f64::from(heir.len) * compression) as u32
        } else {
            // It comes to rest on the newest, and so must undo the changes that only the newest has.
            newest.cost.saturating_sub(heir.cost)
        };
        growth += u64::from(new_cost.saturating_sub(heir.cost));
    }
    growth
}
