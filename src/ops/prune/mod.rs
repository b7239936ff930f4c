//! `prune`: frees the space that no snapshot needs. It marks from the repository itself, and writes
//! new packs before it removes old ones, so it can be killed at any moment.

mod mark;
mod plan;
mod remove;
mod repack;

use anyhow::{Context, Result, bail};
use serde::Serialize;

use crate::format::pack;
use crate::repo::files::SNAPSHOTS;
use crate::repo::{Failure, Filter, Lock, LockKind, Repository, WriteOptions};
use crate::store::Store;
use crate::units::Size;
use plan::Plan;
use remove::Remover;
use repack::Repacker;

const DEAD_PACKS_AT_ONCE: usize = 512;
/// Batches start at one pack, since the disk may be nearly full, and grow as they free space.
const MAX_BATCH_BYTES: u64 = 8 * pack::FULL_BYTES as u64;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PruneOptions {
    /// The unused bytes that may stay, as a share of those in use. At 0, nothing stays that no
    /// snapshot holds, not even as a delta's base.
    pub max_unused_percent: f64,
    pub dry_run: bool,
    pub write: WriteOptions,
}

impl Default for PruneOptions {
    fn default() -> PruneOptions {
        PruneOptions { max_unused_percent: 5.0, dry_run: false, write: WriteOptions::default() }
    }
}

/// What a prune did. In a dry run the sizes are estimates.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct PruneReport {
    /// Packs that held nothing needed.
    pub packs_removed: u64,
    pub packs_repacked: u64,
    /// Packs that stay because they are damaged.
    pub packs_damaged: u64,
    pub written_bytes: u64,
    pub freed_bytes: u64,
    /// What is left for a later prune.
    pub unused_bytes: u64,
}

impl Repository {
    pub fn prune(&self, options: &PruneOptions) -> Result<PruneReport> {
        if !(0.0..).contains(&options.max_unused_percent) {
            return Err(Failure::usage("--max-unused cannot be negative"));
        }
        let lock = (!options.dry_run).then(|| self.lock(LockKind::Exclusive)).transpose()?;
        let repo = &self.afresh(false)?;
        if let Some((_, reason)) = repo.unreadable_snapshots().first() {
            bail!("nothing was pruned, since a snapshot may need anything: {reason}. Run `cdcbak repair`");
        }
        let snapshots = repo.snapshots(&Filter::default())?;
        if snapshots.is_empty() && repo.files.store.lacks_dir(SNAPSHOTS)? {
            bail!(
                "nothing was pruned, since {} has no directory {SNAPSHOTS}/. Put it back, or make it if no snapshot is wanted",
                repo.location()
            );
        }
        let marked = snapshots.iter().map(|snapshot| snapshot.id).collect();
        let mut remover = lock.as_ref().map(|lock| Remover { repo, lock, marked, relied_on: Default::default() });
        remover.as_mut().map(Remover::rely_on_present_packs).transpose()?;

        let marks = mark::mark(&repo.reader()?, &snapshots);
        // What looks like damage may be the work of a prune that ran while this one slept.
        lock.as_ref().map(Lock::confirm).transpose()?;
        let mut marks = marks?;
        let mut plan = plan::plan(&repo.index.view()?, &mut marks, options.max_unused_percent)?;
        let mut report = PruneReport {
            packs_removed: plan.dead.len() as u64,
            packs_repacked: plan.repacked.len() as u64,
            packs_damaged: 0,
            written_bytes: plan.repacked.iter().map(|candidate| candidate.kept_bytes).sum(),
            freed_bytes: plan.dead.iter().map(|pack| pack.size).sum(),
            unused_bytes: plan.unused_bytes_left,
        };
        let Some(mut remover) = remover else {
            report.freed_bytes += plan.repacked.iter().map(|candidate| candidate.unused_bytes).sum::<u64>();
            return Ok(report);
        };

        report.freed_bytes += remover.clear_temp_files()?;
        plan.dead.chunks(DEAD_PACKS_AT_ONCE).try_for_each(|packs| remover.remove(packs))?;
        let heirs = std::mem::take(&mut plan.heirs);
        let repacker = Repacker {
            repo,
            options: options.write,
            marks,
            heirs,
            done: Default::default(),
            spared: Default::default(),
        };
        repack_all(&plan, repacker, &mut remover, &mut report)?;
        remover.clear_old_notices()?;
        if report.packs_removed + report.packs_repacked > 0 {
            // The next command would catch up anyway.
            let _ = self.sync().and_then(|()| self.index.sweep());
        }
        Ok(report)
    }
}

fn repack_all(plan: &Plan, mut repacker: Repacker, remover: &mut Remover, report: &mut PruneReport) -> Result<()> {
    repacker.repo.monitor().add_total(std::mem::take(&mut report.written_bytes));
    let (mut rest, mut limit, mut removed_bytes) = (&plan.repacked[..], pack::FULL_BYTES as u64 * 3 / 4, 0);
    while !rest.is_empty() {
        let mut bytes = 0;
        let fits = |candidate: &&plan::Candidate| {
            let fits = bytes == 0 || bytes + candidate.kept_bytes <= limit;
            bytes += if fits { candidate.kept_bytes } else { 0 };
            fits
        };
        let count = rest.iter().take_while(fits).count();
        let mut packs: Vec<_> = rest[..count].iter().map(|candidate| candidate.pack.clone()).collect();
        (rest, limit) = (&rest[count..], MAX_BATCH_BYTES.min(limit.max(report.freed_bytes + removed_bytes / 2)));
        packs.sort_unstable_by_key(|pack| pack.key);

        let stopped = || {
            format!(
                "prune freed {}, and stopped at a step that needs {} of room",
                Size(report.freed_bytes),
                Size(bytes)
            )
        };
        report.written_bytes += repacker.repack(&packs).with_context(stopped)?;
        packs.retain(|pack| !repacker.spared.get_mut().contains(&pack.id));
        report.packs_damaged += (count - packs.len()) as u64;
        remover.remove(&packs)?;
        removed_bytes += packs.iter().map(|pack| pack.size).sum::<u64>();
    }
    report.packs_repacked -= report.packs_damaged;
    report.freed_bytes = (report.freed_bytes + removed_bytes).saturating_sub(report.written_bytes);
    Ok(())
}
