//! Deciding which snapshots go, and removing them.

use std::collections::HashMap;

use anyhow::{Context, Result};
use jiff::tz::TimeZone;
use serde::Serialize;

use super::Policy;
use super::retention::reasons_to_keep;
use crate::error::Failure;
use crate::format::Id;
use crate::ops::SnapshotInfo;
use crate::ops::stats::held_only_by;
use crate::parallel;
use crate::repo::{Lock, LockKind, Repository, SnapshotList};
use crate::select::Selected;
use crate::warning::Warning;

/// Which snapshots to remove: give either ids or a policy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ForgetOptions {
    /// The snapshots to remove, or with no ids, those that the policy judges.
    pub selected: Selected,
    /// What to keep of the selected snapshots.
    pub policy: Policy,
    /// Only decide, and remove nothing.
    pub dry_run: bool,
}

/// What becomes of one snapshot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Decision {
    /// The snapshot.
    #[serde(flatten)]
    pub snapshot: SnapshotInfo,
    /// Whether it stays.
    pub keep: bool,
    /// The rules that keep it.
    pub reasons: Vec<String>,
}

/// What `forget` did, or in a dry run would do.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ForgetReport {
    /// Oldest first.
    pub snapshots: Vec<Decision>,
    /// In a dry run: the stored bytes that only the removed snapshots hold.
    pub freeable_bytes: Option<u64>,
}

impl ForgetReport {
    /// The snapshots that are not kept, oldest first.
    pub fn removed(&self) -> impl Iterator<Item = Id> {
        self.snapshots.iter().filter(|decision| !decision.keep).map(|decision| decision.snapshot.id)
    }
}

impl Repository {
    /// Removes snapshots. Their data stays until [`prune`](Self::prune).
    pub fn forget(&self, options: &ForgetOptions) -> Result<ForgetReport> {
        let has_ids = !options.selected.ids.is_empty();
        let has_policy = !options.policy.is_empty();
        if !has_ids && !has_policy {
            return Err(Failure::usage(
                "nothing says what to keep; give snapshot ids, or a policy such as --keep-daily 7",
            ));
        }
        if has_ids && has_policy {
            return Err(Failure::usage("give either snapshot ids or a policy, not both"));
        }
        let lock = if options.dry_run { None } else { Some(self.safety.lock(LockKind::Shared)?) };
        let report = self.with_index_fallback(|repo, snapshots| decide(repo, &snapshots, options))?;
        if let Some(lock) = lock
            && report.removed().next().is_some()
        {
            carry_out(self, &lock, &report)?;
        }
        Ok(report)
    }
}

fn decide(repo: &Repository, all: &SnapshotList, options: &ForgetOptions) -> Result<ForgetReport> {
    let ForgetOptions { selected, policy, dry_run } = options;
    all.warn_of_unreadable(repo.monitor());
    let snapshots = selected.choose(all)?;
    for tag in &policy.tags {
        if !snapshots.iter().any(|snapshot| snapshot.has_tags(tag)) {
            repo.monitor().on_warning(&Warning::TagUnused { tag });
        }
    }
    let mut kept =
        if policy.is_empty() { HashMap::new() } else { reasons_to_keep(policy, &snapshots, &TimeZone::system())? };
    let mut report = ForgetReport { snapshots: Vec::new(), freeable_bytes: None };
    for snapshot in &snapshots {
        let reasons = kept.remove(&snapshot.id).unwrap_or_default();
        report.snapshots.push(Decision { snapshot: SnapshotInfo::of(snapshot), keep: !reasons.is_empty(), reasons });
    }
    if *dry_run {
        report.freeable_bytes = Some(held_only_by(repo, &report.removed().collect(), &all.readable)?);
    }
    Ok(report)
}

fn carry_out(repo: &Repository, lock: &Lock, report: &ForgetReport) -> Result<()> {
    // The index remembers a snapshot whose file has since been damaged, and that one must not push out others.
    let kept = report.snapshots.iter().filter(|decision| decision.keep);
    let read = |decision: &Decision| repo.storage.read_snapshot(&decision.snapshot.id).map(drop);
    parallel::for_each(repo.files().parallel_reads(), kept, read)
        .context("nothing was removed, since a snapshot that would stay cannot be read; run `cdcbak repair`")?;
    for id in report.removed() {
        repo.monitor().check_interrupt()?;
        lock.confirm()?;
        repo.safety.remove_snapshot(&id)?;
    }
    Ok(())
}
