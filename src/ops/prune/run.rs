//! The steps of a prune.

use anyhow::{Context, Result};

use super::mark::mark;
use super::marks::Marks;
use super::plan::{Plan, Repack};
use super::repack::Repacker;
use super::{PruneOptions, PruneReport};
use crate::error::Failure;
use crate::format::notice::Reason;
use crate::format::pack;
use crate::index::{PackRow, Sketches};
use crate::repo::safety::PackRemover;
use crate::repo::storage::names::{SNAPSHOTS, snapshot_name};
use crate::repo::{LockKind, Repository, SnapshotList};
use crate::units::Size;

const PACKS_REMOVED_AT_ONCE: usize = 512;
/// Batches start below one pack, since the disk may be nearly full, and grow as they free space.
const FIRST_BATCH_BYTES: u64 = pack::FULL_BYTES as u64 * 3 / 4;
const MAX_BATCH_BYTES: u64 = 8 * pack::FULL_BYTES as u64;

impl Repository {
    /// Frees the space that no snapshot needs. It takes the exclusive lock, unless it is a dry run.
    pub fn prune(&self, options: &PruneOptions) -> Result<PruneReport> {
        if !(0.0..).contains(&options.max_unused_percent) {
            return Err(Failure::usage("--max-unused cannot be negative"));
        }
        if options.dry_run {
            return estimate(self, options);
        }
        let lock = self.safety.lock(LockKind::Exclusive)?;
        let repo = &self.with_fresh_index(Sketches::Skip)?;
        let snapshots = all_snapshots(repo)?;
        let mut remover = PackRemover::new(&repo.safety, &lock, &snapshots)?;
        let marked = mark_from(repo, &snapshots);
        // What looks like damage may be the work of a prune that ran while this one slept.
        lock.confirm()?;
        let mut marks = marked?;
        let plan = Plan::new(&repo.index().view()?, &mut marks, options.max_unused_percent)?;

        let mut report = remove_unused_files(&plan, &mut remover)?;
        let mut repacker = Repacker::new(repo, options.write, &marks, &plan.dependents);
        repo.monitor().add_total(kept_bytes(&plan.repacked));
        repack_all(&plan.repacked, &mut repacker, &mut remover, &mut report)?;
        let orphaned_bytes = plan.orphaned_bytes(&repo.index().view()?, &repacker.into_bases_in_use())?;
        report.unused_bytes = plan.unused_bytes_left + orphaned_bytes;

        repo.safety.withdraw_outdated_notices()?;
        if report.packs_removed + report.packs_repacked > 0 {
            // The next command would catch up anyway.
            let _ = self.catalog.sync().and_then(|_| self.index().sweep());
        }
        Ok(report)
    }
}

fn estimate(lasting: &Repository, options: &PruneOptions) -> Result<PruneReport> {
    let repo = &lasting.with_fresh_index(Sketches::Skip)?;
    let mut marks = mark_from(repo, &all_snapshots(repo)?)?;
    let plan = Plan::new(&repo.index().view()?, &mut marks, options.max_unused_percent)?;
    let unused_in_repacked: u64 = plan.repacked.iter().map(|repack| repack.usage.unused_bytes).sum();
    Ok(PruneReport {
        packs_removed: plan.removed.len() as u64,
        packs_repacked: plan.repacked.len() as u64,
        packs_damaged: 0,
        written_bytes: kept_bytes(&plan.repacked),
        freed_bytes: PackRow::total_size(&plan.removed) + unused_in_repacked,
        unused_bytes: plan.unused_bytes_left,
    })
}

/// Fails where there may be a snapshot whose needs cannot be known.
fn all_snapshots(repo: &Repository) -> Result<SnapshotList> {
    let snapshots = repo.catalog.sync()?;
    if let Some(unreadable) = snapshots.unreadable.first() {
        let reason = &unreadable.reason;
        let message = format!("nothing was pruned, since a snapshot may need anything: {reason}. Run `cdcbak repair`");
        return Err(Failure::damaged(snapshot_name(&unreadable.id), message));
    }
    if snapshots.readable.is_empty() && repo.files().lacks_dir(SNAPSHOTS)? {
        let message = format!(
            "nothing was pruned, since {} has no directory {SNAPSHOTS}/. Put it back, or make it if no snapshot is wanted",
            repo.location()
        );
        return Err(Failure::missing(SNAPSHOTS, message));
    }
    Ok(snapshots)
}

fn mark_from(repo: &Repository, snapshots: &SnapshotList) -> Result<Marks> {
    mark(&repo.reader()?, &snapshots.readable, &repo.files().noticed_for(Reason::DataLost)?)
}

/// This comes first, since it needs no room and makes some.
fn remove_unused_files(plan: &Plan, remover: &mut PackRemover) -> Result<PruneReport> {
    let temp_bytes = remover.clear_temp_files()?;
    for packs in plan.removed.chunks(PACKS_REMOVED_AT_ONCE) {
        remover.remove(packs)?;
    }
    Ok(PruneReport {
        packs_removed: plan.removed.len() as u64,
        freed_bytes: temp_bytes + PackRow::total_size(&plan.removed),
        ..PruneReport::default()
    })
}

/// Writes a batch and removes its old packs, and only then starts the next.
fn repack_all(
    mut rest: &[Repack],
    repacker: &mut Repacker,
    remover: &mut PackRemover,
    report: &mut PruneReport,
) -> Result<()> {
    let freed_at_start = report.freed_bytes;
    let mut removed_bytes = 0;
    let mut limit_bytes = FIRST_BATCH_BYTES;
    while !rest.is_empty() {
        let (batch, later) = rest.split_at(batch_len(rest, limit_bytes));
        rest = later;
        // Half of what was removed is taken to have been written again.
        let room_made = freed_at_start + removed_bytes / 2;
        limit_bytes = limit_bytes.max(room_made).min(MAX_BATCH_BYTES);

        let mut packs: Vec<PackRow> = batch.iter().map(|repack| repack.usage.pack.clone()).collect();
        packs.sort_unstable_by_key(|pack| pack.key);
        report.written_bytes += repacker.repack(&packs).with_context(|| {
            let needed = Size(kept_bytes(batch));
            format!("prune freed {}, and stopped at a step that needs {needed} of room", Size(freed_at_start))
        })?;
        packs.retain(|pack| !repacker.must_stay(pack));
        remover.remove(&packs)?;
        report.packs_repacked += packs.len() as u64;
        report.packs_damaged += (batch.len() - packs.len()) as u64;
        removed_bytes += PackRow::total_size(&packs);
    }
    report.freed_bytes = (freed_at_start + removed_bytes).saturating_sub(report.written_bytes);
    Ok(())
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
