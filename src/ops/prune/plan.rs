//! Chooses the packs to remove and to repack, and the bases to do without.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;

use super::mark::{BASE, DISSOLVED, Marks, NEEDED, REENCODED};
use crate::format::pack::{self, PackKind};
use crate::index::{BlobCopy, PackRow, View};
use crate::units::ratio;

const SMALL_PACK_BYTES: u64 = pack::FULL_BYTES as u64 / 8;
/// Unless all must go, a base is dissolved only if that frees this share of its size.
const MIN_GAIN_SHARE: f64 = 0.25;

pub struct Candidate {
    pub pack: PackRow,
    /// What repacking it would write, and what it would free.
    pub kept_bytes: u64,
    pub unused_bytes: u64,
    has_unused: bool,
    is_needed: bool,
    /// Its bases that are worth dissolving.
    bases: Vec<i64>,
}

pub struct Plan {
    pub dead: Vec<PackRow>,
    /// Those that free the most for the least writing come first.
    pub repacked: Vec<Candidate>,
    /// The deltas that rest on each dissolved base.
    pub heirs: BTreeMap<i64, Vec<i64>>,
    pub unused_bytes_left: u64,
}

/// A base that no snapshot refers to, with the needed deltas on it.
#[derive(Default)]
struct DeadBase {
    heirs: Vec<i64>,
    /// What its newest heir would cost whole, beyond what it costs now.
    growth: u64,
}

fn dead_bases(index: &View, packs: &[PackRow], marks: &Marks) -> Result<HashMap<i64, DeadBase>> {
    let mut dead: HashMap<i64, DeadBase> = HashMap::new();
    for pack in packs {
        for heir in index.copies_in_pack(pack.key)?.iter().filter(|copy| marks.get(copy.key) & NEEDED != 0) {
            for (rank, id) in heir.bases.iter().enumerate() {
                let is_dead = |base: &BlobCopy| marks.get(base.key) & (NEEDED | BASE) == BASE;
                for base in index.copies(id)?.into_iter().filter(is_dead) {
                    let entry = dead.entry(base.key).or_default();
                    entry.heirs.push(heir.key);
                    if rank == 0 {
                        let whole_cost = ratio(base.cost.into(), base.len.into()) * f64::from(heir.len);
                        entry.growth = (whole_cost as u64).saturating_sub(heir.cost.into());
                    }
                }
            }
        }
    }
    Ok(dead)
}

fn assess(
    index: &View,
    pack: PackRow,
    marks: &Marks,
    dead: &HashMap<i64, DeadBase>,
    thorough: bool,
) -> Result<Candidate> {
    let (mut unused_bytes, mut has_unused, mut is_needed, mut bases) = (0, false, false, Vec::new());
    for copy in index.copies_in_pack(pack.key)? {
        let cost = u64::from(copy.cost);
        if marks.get(copy.key) & (NEEDED | BASE) == 0 {
            (unused_bytes, has_unused) = (unused_bytes + cost, true);
            continue;
        }
        is_needed = true;
        let gain = dead.get(&copy.key).map(|base| cost.saturating_sub(base.growth));
        if let Some(gain) = gain.filter(|&gain| thorough || ratio(gain, cost) >= MIN_GAIN_SHARE) {
            (unused_bytes, has_unused) = (unused_bytes + gain, true);
            bases.push(copy.key);
        }
    }
    Ok(Candidate {
        kept_bytes: pack.size.saturating_sub(unused_bytes),
        pack,
        unused_bytes,
        has_unused,
        is_needed,
        bases,
    })
}

/// Adds its choice of bases and heirs to `marks`.
pub fn plan(index: &View, marks: &mut Marks, max_unused_percent: f64) -> Result<Plan> {
    let (packs, thorough) = (index.packs()?, max_unused_percent == 0.0);
    let mut dead_bases = dead_bases(index, &packs, marks)?;
    // A pack whose trailer cannot be read may hold more than is known.
    let sound = packs.into_iter().filter(|pack| pack.salvaged_at.is_none());
    let candidates = sound.map(|pack| assess(index, pack, marks, &dead_bases, thorough)).collect::<Result<Vec<_>>>()?;
    let (mut staying, dead): (Vec<_>, Vec<_>) = candidates.into_iter().partition(|candidate| candidate.is_needed);

    let unused_share = |candidate: &Candidate| ratio(candidate.unused_bytes, candidate.pack.size);
    staying.sort_by(|a, b| unused_share(b).total_cmp(&unused_share(a)));
    let allowed = staying.iter().map(|candidate| candidate.kept_bytes).sum::<u64>() as f64 * max_unused_percent / 100.0;
    let mut unused: u64 = staying.iter().map(|candidate| candidate.unused_bytes).sum();
    let is_chosen = |candidate: &mut Candidate| {
        // An interrupted prune's notice keeps new snapshots from using a pack, so it must go.
        let chosen = candidate.pack.noticed || (candidate.has_unused && (thorough || unused as f64 > allowed));
        unused -= if chosen { candidate.unused_bytes } else { 0 };
        chosen
    };
    let mut repacked: Vec<_> = staying.extract_if(.., is_chosen).collect();
    for kind in [PackKind::Data, PackKind::Metadata] {
        let is_small = |candidate: &Candidate| candidate.pack.kind == kind && candidate.pack.size < SMALL_PACK_BYTES;
        let has_company = repacked.iter().any(|candidate| candidate.pack.kind == kind)
            || staying.iter().filter(|candidate| is_small(candidate)).count() > 1;
        repacked.extend(staying.extract_if(.., |candidate| has_company && is_small(candidate)));
    }

    let mut heirs = BTreeMap::new();
    for &base in repacked.iter().flat_map(|candidate| &candidate.bases) {
        let keys = dead_bases.remove(&base).unwrap_or_default().heirs;
        *marks.get_mut(base) |= DISSOLVED;
        keys.iter().for_each(|&heir| *marks.get_mut(heir) |= REENCODED);
        heirs.insert(base, keys);
    }
    let mut unused_bytes_left = 0;
    for candidate in staying {
        let mut old_deltas = if heirs.is_empty() { Vec::new() } else { index.copies_in_pack(candidate.pack.key)? };
        old_deltas.retain(|copy| marks.get(copy.key) & REENCODED != 0);
        let old_bytes = old_deltas.iter().map(|copy| u64::from(copy.cost)).sum::<u64>();
        // An old delta shows parts of its base, so a thorough prune must not leave it behind.
        if !old_deltas.is_empty() && (thorough || (unused + old_bytes) as f64 > allowed) {
            repacked.push(candidate);
        } else {
            unused += old_bytes;
            unused_bytes_left += candidate.unused_bytes + old_bytes;
        }
    }
    Ok(Plan { dead: dead.into_iter().map(|candidate| candidate.pack).collect(), repacked, heirs, unused_bytes_left })
}
