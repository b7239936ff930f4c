//! The steps of a prune.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Error, Result};

use super::evidence::Evidence;
use super::heirs::Heirs;
use super::mark::mark;
use super::marks::Marks;
use super::pace::Pace;
use super::plan::{Plan, Repack};
use super::repack::Repacker;
use super::tally::Tally;
use super::trailers::PackChanged;
use super::{PruneOptions, PruneReport};
use crate::error::Failure;
use crate::format::{Id, pack};
use crate::index::{PackRow, Sketches};
use crate::repo::safety::{Fates, PackRemover};
use crate::repo::{Lock, Repository};
use crate::units::Size;
use crate::warning::Warning;

const PACKS_REMOVED_AT_ONCE: usize = 512;
/// Batches start below one pack, since the disk may be nearly full, and grow as they free space.
const FIRST_BATCH_BYTES: u64 = pack::FULL_BYTES as u64 * 3 / 4;

impl Repository {
    /// Frees the space that no snapshot needs, and ends the way back for the forgotten ones. Without a grace it takes
    /// the exclusive lock. A dry run takes none.
    pub fn prune(&self, options: &PruneOptions) -> Result<PruneReport> {
        if !(0.0..).contains(&options.max_unused_percent) {
            return Err(Failure::usage("--max-unused cannot be negative"));
        }
        if !options.dry_run {
            self.files().ensure_not_append_only("prune")?;
        }
        let pace = Pace::choose(self, options)?;
        let lock = if options.dry_run { None } else { Some(self.safety.lock(pace.lock_kind())?) };
        let run_on = |repo: Repository| {
            let report = run(&repo, &remembered_snapshots(self), pace, lock.as_ref(), options)?;
            self.keep_verified_index(repo);
            Ok::<_, Error>(report)
        };
        let report = match run_on(self.with_verified_index()?) {
            Err(error) if error.is::<PackChanged>() => run_on(self.with_fresh_index(Sketches::Skip)?)?,
            report => report?,
        };
        if lock.is_some() && report.packs_removed + report.packs_repacked > 0 {
            // The next command would catch up anyway.
            let _ = self.catalog.sync().and_then(|_| self.index().sweep());
        }
        Ok(report)
    }
}

/// `repo` has an index of its own. A dry run has no lock.
fn run(
    repo: &Repository,
    remembered: &HashSet<Id>,
    pace: Pace,
    lock: Option<&Lock>,
    options: &PruneOptions,
) -> Result<PruneReport> {
    let evidence = Evidence::gather(repo, remembered, pace, lock).context("nothing was pruned")?;
    let Some(lock) = lock else {
        let estimated = estimate(repo, &evidence, options);
        return estimated.map_err(|error| repo.unless_pruned_meanwhile(error, &evidence.snapshots.present()));
    };
    let report = carry_out(repo, lock, &evidence, options)?;
    repo.safety.withdraw_outdated_notices(lock, &evidence.in_grace)?;
    repo.safety.remove_outdated_reports()?;
    Ok(report)
}

/// An index that cannot be read remembers none.
fn remembered_snapshots(lasting: &Repository) -> HashSet<Id> {
    lasting.index().view().and_then(|view| view.snapshot_ids()).unwrap_or_default().into_iter().collect()
}

fn plan(repo: &Repository, evidence: &Evidence, marks: &mut Marks, options: &PruneOptions) -> Result<Plan> {
    let plan = Plan::new(repo.index(), marks, options.max_unused_percent, |pack| !evidence.may_touch(pack))?;
    evidence.inherited.confirm(repo, &[plan.removed.clone(), packs_of(&plan.repacked)].concat())?;
    if plan.unerased_bytes > 0 {
        repo.monitor().on_warning(&Warning::BasesNotErased { bytes: plan.unerased_bytes });
    }
    Ok(plan)
}

fn estimate(repo: &Repository, evidence: &Evidence, options: &PruneOptions) -> Result<PruneReport> {
    let plan = plan(repo, evidence, &mut mark(&repo.reader()?, repo.files(), evidence)?, options)?;
    let fates_of = |packs: Vec<PackRow>| {
        let (removed, retired) = packs.into_iter().partition(|pack| evidence.may_remove(&pack.id));
        Fates { removed, retired }
    };
    let mut tally = Tally::new(evidence);
    tally.add_unused(&fates_of(plan.removed));
    tally.add_repacked(&fates_of(packs_of(&plan.repacked)));
    tally.report.written_bytes = kept_bytes(&plan.repacked);
    Ok(tally.finish(plan.unused_bytes_left))
}

fn carry_out(repo: &Repository, lock: &Lock, evidence: &Evidence, options: &PruneOptions) -> Result<PruneReport> {
    let mut remover = PackRemover::new(&repo.safety, lock, evidence.retirement.as_ref(), &evidence.snapshots)?;
    let marked = mark(&repo.reader()?, repo.files(), evidence);
    // What looks like damage may be the work of a prune that ran while this one slept, or of a store that fails.
    lock.confirm()?;
    repo.catalog.ensure_nothing_is_withheld()?;
    let mut marks = marked?;
    remover.take_in_new_packs()?;
    let plan = plan(repo, evidence, &mut marks, options)?;
    let heirs = Heirs::find(&repo.index().view()?, &marks, &plan.dissolved)?;

    repo.safety.give_receipts(&evidence.snapshots.present())?;
    for (id, files) in &evidence.abandoned {
        repo.safety.cancel_forgetting(id, files)?;
    }
    repo.safety.empty_forgotten(&evidence.expired)?;
    let mut tally = Tally::new(evidence);
    remove_unused_files(&plan, evidence, &mut remover, &mut tally)?;
    let mut repacker = Repacker::new(repo, options.write, &marks, heirs);
    repo.monitor().add_total(kept_bytes(&plan.repacked));
    // Retiring makes no room, so there is no point in starting small.
    let most = options.max_batch_bytes;
    let batch_bytes = if evidence.retirement.is_some() { most..=most } else { FIRST_BATCH_BYTES.min(most)..=most };
    let confirm_bases = || evidence.inherited.confirm(repo, &[]);
    repack_all(&plan.repacked, batch_bytes, confirm_bases, &mut repacker, &mut remover, &mut tally)?;
    let orphaned_bytes = plan.orphaned_bytes(&repo.index().view()?, &repacker.into_bases_in_use())?;
    Ok(tally.finish(plan.unused_bytes_left + orphaned_bytes))
}

/// This comes first, since it needs no room and makes some.
fn remove_unused_files(plan: &Plan, evidence: &Evidence, remover: &mut PackRemover, tally: &mut Tally) -> Result<()> {
    tally.removed_bytes += remover.clear_temp_files()?;
    let mut packs = plan.removed.clone();
    // Retiring makes new snapshots copy blobs out, and no pack is removed until they are done.
    packs.sort_by_key(|pack| !evidence.may_remove(&pack.id));
    for packs in packs.chunks(PACKS_REMOVED_AT_ONCE) {
        tally.add_unused(&remover.remove(packs.into())?);
    }
    Ok(())
}

/// Writes a batch and removes its old packs, and only then starts the next.
fn repack_all(
    mut rest: &[Repack],
    batch_bytes: RangeInclusive<u64>,
    before_removal: impl Fn() -> Result<()>,
    repacker: &mut Repacker,
    remover: &mut PackRemover,
    tally: &mut Tally,
) -> Result<()> {
    let freed_at_start = tally.removed_bytes;
    let mut limit_bytes = *batch_bytes.start();
    while !rest.is_empty() {
        let (batch, later) = rest.split_at(batch_len(rest, limit_bytes));
        rest = later;
        // Half of what was repacked is taken to have been written again.
        let room_made = freed_at_start + (tally.removed_bytes - freed_at_start) / 2;
        limit_bytes = limit_bytes.max(room_made).min(*batch_bytes.end());

        let mut marked_packs: Vec<PackRow> = batch.iter().map(|repack| repack.usage.pack.clone()).collect();
        marked_packs.sort_unstable_by_key(|pack| pack.key);
        tally.report.written_bytes += repacker.repack(&marked_packs).with_context(|| {
            let needed = Size(kept_bytes(batch));
            format!("prune freed {}, and stopped at a step that needs {needed} of room", Size(freed_at_start))
        })?;
        let (damaged, moved): (Vec<_>, Vec<_>) =
            batch.iter().partition(|repack| repacker.must_stay(&repack.usage.pack));
        tally.report.packs_damaged += damaged.len() as u64;
        before_removal()?;
        tally.add_repacked(&remover.remove(packs_of(moved))?);
    }
    Ok(())
}

fn packs_of<'a>(repacks: impl IntoIterator<Item = &'a Repack>) -> Vec<PackRow> {
    repacks.into_iter().flat_map(|repack| repack.usage.packs()).cloned().collect()
}

/// How many of the first packs can be repacked by writing no more than `limit_bytes`. It is at least one.
pub(super) fn batch_len(repacks: &[Repack], limit_bytes: u64) -> usize {
    let mut bytes = 0;
    for (count, repack) in repacks.iter().enumerate() {
        let more = repack.usage.kept_bytes();
        if bytes > 0 && bytes + more > limit_bytes {
            return count;
        }
        bytes += more;
    }
    repacks.len()
}

fn kept_bytes(repacks: &[Repack]) -> u64 {
    repacks.iter().map(|repack| repack.usage.kept_bytes()).sum()
}
