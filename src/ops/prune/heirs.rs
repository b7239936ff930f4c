//! Storing anew the deltas that rest on a dissolved base.
//!
//! Other deltas may rest on an heir, and those stay as they are. So such an heir never gets deeper than it was.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

use anyhow::{Context, Result};
use bytes::Bytes;

use super::dead_bases::{Dissolved, Recency};
use super::marks::{Mark, Marks};
use crate::format::Id;
use crate::format::config::Format;
use crate::index::{BlobCopy, CopyKey, View};
use crate::repo::DeltaMode;
use crate::repo::write::{Base, Sink, worthwhile_delta};

/// Where a chunk was cut in two, the versions of its parts take turns in a family.
const RECENT_MEMBERS: usize = 3;

/// Heirs whose first bases lead down to the same copy, the newest first. They are versions of one chunk.
pub type Family = Vec<Heir>;

pub struct Heir {
    pub key: CopyKey,
    pub len: u32,
    recency: Recency,
    /// The nearest copies below it that are not dissolved, and not known to be unreadable.
    lasting_bases: Vec<LastingBase>,
    /// Stored bytes for each plain one, in the block of a full copy below it.
    compression: f64,
}

/// By the time that it is read, its copy may have been moved or stored anew. Either leaves it no deeper.
struct LastingBase {
    id: Id,
    depth: u8,
}

/// The families that have yet to be stored anew.
pub struct Heirs {
    /// By the copy that their first bases lead down to.
    waiting: BTreeMap<CopyKey, Family>,
    /// For each heir and each dissolved base, the families that must be stored anew before it goes.
    families_by_copy: HashMap<CopyKey, Vec<CopyKey>>,
}

impl Heirs {
    /// Call this before anything is moved, since only the marked copies are sure to last.
    pub fn find(index: &View, marks: &Marks, dissolved: &Dissolved) -> Result<Heirs> {
        let mut heirs = Heirs { waiting: BTreeMap::new(), families_by_copy: HashMap::new() };
        for &key in dissolved.values().flatten() {
            if marks.has(key, Mark::Reencoded) && !heirs.families_by_copy.contains_key(&key) {
                heirs.add(index, marks, copy_at(index, key)?)?;
            }
        }
        for family in heirs.waiting.values_mut() {
            family.sort_unstable_by_key(|heir| Reverse(heir.recency));
        }
        Ok(heirs)
    }

    fn add(&mut self, index: &View, marks: &Marks, copy: BlobCopy) -> Result<()> {
        let family = family_of(index, marks, &copy)?;
        let compression = index.best_chain(&copy)?.map_or(1.0, |chain| chain.root().block.compression());
        let recency = Recency::of(&copy, marks);
        let mut heir = Heir { key: copy.key, len: copy.len, recency, lasting_bases: Vec::new(), compression };
        let mut met = HashSet::new();
        let mut waiting = vec![copy];
        while let Some(copy) = waiting.pop() {
            if copy.key != heir.key && !marks.has(copy.key, Mark::Dissolved) {
                // Its blob may well be readable, but only through a copy that is to go.
                if !marks.unreadable.contains(&copy.key) {
                    heir.lasting_bases.push(LastingBase { id: copy.id, depth: copy.rung.depth });
                }
                continue;
            }
            let families = self.families_by_copy.entry(copy.key).or_default();
            if families.last() != Some(&family) {
                families.push(family);
            }
            for id in copy.bases.iter().rev() {
                waiting.extend(marked_bases(index, marks, id, &copy)?.into_iter().filter(|base| met.insert(base.key)));
            }
        }
        self.waiting.entry(family).or_default().push(heir);
        Ok(())
    }

    /// Takes out the families that must be stored anew before these copies go, in the order of their bases.
    pub fn take_families_of(&mut self, copies: &[BlobCopy]) -> Vec<Family> {
        let keys = copies.iter().filter_map(|copy| self.families_by_copy.remove(&copy.key)).flatten();
        keys.filter_map(|key| self.waiting.remove(&key)).collect()
    }
}

pub fn copy_at(index: &View, key: CopyKey) -> Result<BlobCopy> {
    index.copy(key)?.context("a pack went away during the prune; run it again")
}

/// The copies of `id` that were kept as bases, and that `delta` could rest on. Some may have been kept for another
/// delta, and may be unreadable.
fn marked_bases(index: &View, marks: &Marks, id: &Id, delta: &BlobCopy) -> Result<Vec<BlobCopy>> {
    let mut copies = index.copies_below(id, delta.rung.depth)?;
    copies.retain(|copy| marks.has(copy.key, Mark::Base));
    Ok(copies)
}

/// Follows first bases down through what is dissolved.
fn family_of(index: &View, marks: &Marks, heir: &BlobCopy) -> Result<CopyKey> {
    let mut copy = heir.clone();
    while let Some(id) = copy.bases.first()
        && let Some(base) = marked_bases(index, marks, id, &copy)?.pop()
    {
        if !marks.has(base.key, Mark::Dissolved) {
            return Ok(base.key);
        }
        copy = base;
    }
    Ok(copy.key)
}

/// Stores the members of one family in turn. The newest becomes a full copy, unless the bases that last serve it, and
/// each older one a delta from the one before.
pub struct FamilyWriter<'a> {
    marks: &'a Marks,
    format: Format,
    delta: DeltaMode,
    /// The last few members, the latest first.
    recent: VecDeque<Base>,
    /// For a member that must not get as deep as a delta from the last would be.
    last_full: Option<Base>,
}

impl<'a> FamilyWriter<'a> {
    pub fn new(marks: &'a Marks, format: Format, delta: DeltaMode) -> FamilyWriter<'a> {
        FamilyWriter { marks, format, delta, recent: VecDeque::new(), last_full: None }
    }

    /// `copy` is the heir's old one. Returns the bases of the new.
    pub fn store(&mut self, sink: &mut Sink, heir: &Heir, copy: &BlobCopy, bytes: Bytes) -> Result<Vec<Id>> {
        let need = self.marks.need(heir.key);
        let lane = need.lane(copy.block.kind);
        let delta = worthwhile_delta(&bytes, &self.candidates(sink, heir, copy), copy.rung.step);
        let depth = delta.as_ref().map_or(0, |delta| delta.rung.depth);
        let member = Base { id: copy.id, bytes: bytes.clone(), compression: heir.compression, depth, chain_bytes: 0 };
        self.recent.push_front(member.clone());
        self.recent.truncate(RECENT_MEMBERS);
        let Some(delta) = delta else {
            sink.put_full(lane, copy.id, &bytes)?;
            self.last_full = Some(member);
            return Ok(Vec::new());
        };
        let bases = delta.bases.clone();
        sink.put_delta(lane, copy.id, bytes.len(), delta, sink.sketch_after_move(copy, need)?)?;
        Ok(bases)
    }

    fn candidates(&self, sink: &Sink, heir: &Heir, copy: &BlobCopy) -> Vec<Base> {
        if self.delta == DeltaMode::Off {
            return Vec::new();
        }
        let mut max_depth = self.format.max_depth(copy.block.kind);
        if self.marks.has(heir.key, Mark::Base) {
            max_depth = max_depth.min(copy.rung.depth);
        }
        let mut candidates: Vec<Base> = self.recent.iter().filter(|member| member.depth < max_depth).cloned().collect();
        if candidates.is_empty() {
            candidates.extend(self.last_full.clone());
        }
        for &LastingBase { id, depth } in heir.lasting_bases.iter().filter(|base| base.depth < max_depth) {
            // Doing without one only costs space.
            if let Ok(bytes) = sink.reader.blobs.read(&id) {
                candidates.push(Base { id, bytes, compression: heir.compression, depth, chain_bytes: 0 });
            }
        }
        candidates
    }
}
