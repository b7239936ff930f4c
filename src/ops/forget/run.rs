//! Deciding which snapshots go, and removing them.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::retention::{Circumstances, reasons_to_keep};
use super::{GroupBy, Policy};
use crate::error::Failure;
use crate::format::Id;
use crate::format::config::Format;
use crate::format::tree::Time;
use crate::ops::SnapshotInfo;
use crate::ops::stats::held_only_by;
use crate::repo::safety::Contested;
use crate::repo::{Lock, LockKind, Repository, SnapshotList, StoredSnapshot};
use crate::save::Restorable;
use crate::select::Selected;
use crate::warning::Warning;

/// A policy decides again if another command has changed the same snapshots meanwhile.
const ATTEMPTS: usize = 4;

/// Which snapshots to remove: give either ids or a policy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ForgetOptions {
    /// The snapshots to remove, or with no ids, those that the policy judges.
    pub selected: Selected,
    /// What to keep of the selected snapshots.
    pub policy: Policy,
    /// Which of them the policy judges together.
    pub group_by: GroupBy,
    /// Only decide, and remove nothing.
    pub dry_run: bool,
    /// The policy keeps those from this time on, since a copy lacks them.
    pub(crate) uncopied_from: Option<Time>,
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
    /// The named snapshots whose files were missing or could not be read. They are forgotten too.
    pub lost_snapshots: Vec<Id>,
    /// Whether [`unforget`](Repository::unforget) can bring the others back until a prune empties them out.
    pub can_be_undone: bool,
}

impl ForgetReport {
    /// The snapshots that are not kept, oldest first.
    pub fn removed(&self) -> impl Iterator<Item = Id> {
        self.snapshots.iter().filter(|decision| !decision.keep).map(|decision| decision.snapshot.id)
    }
}

impl Repository {
    /// Removes snapshots. Their data stays until [`prune`](Self::prune), and in format 2 so does the way back.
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
        if !options.dry_run {
            self.files().ensure_not_append_only("forget")?;
        }
        let lock = if options.dry_run { None } else { Some(self.safety.lock(LockKind::Shared)?) };
        let attempt = || self.with_index_fallback(|repo, all| decide_and_remove(repo, &all, lock.as_ref(), options));
        // An id such as `latest` could mean another snapshot the second time.
        let attempts = if has_policy { ATTEMPTS } else { 1 };
        for _ in 1..attempts {
            match attempt() {
                Err(error) if error.is::<Contested>() => self.catalog.expire_last_sync(),
                result => return result,
            }
        }
        attempt()
    }
}

/// Without a lock, it only decides.
fn decide_and_remove(
    repo: &Repository,
    all: &SnapshotList,
    lock: Option<&Lock>,
    options: &ForgetOptions,
) -> Result<ForgetReport> {
    let (snapshots, lost_snapshots) = options.selected.choose_even_if_lost(all)?;
    if lost_snapshots.is_empty() {
        all.warn_of_left_out(repo.monitor());
    }
    let in_doubt = ids_in_doubt(repo, all)?;
    let mut kept = apply_policy(repo, options, &snapshots, &in_doubt)?;
    let can_be_undone = repo.format() != Format::One;
    let mut report = ForgetReport { snapshots: Vec::new(), freeable_bytes: None, lost_snapshots, can_be_undone };
    let mut survivors = Vec::new();
    for snapshot in &snapshots {
        let reasons = kept.remove(&snapshot.id).unwrap_or_default();
        if !reasons.is_empty() && !in_doubt.contains(&snapshot.id) {
            survivors.push(snapshot.id);
        }
        report.snapshots.push(Decision { snapshot: SnapshotInfo::of(snapshot), keep: !reasons.is_empty(), reasons });
    }

    let doomed: Vec<Id> = report.removed().chain(report.lost_snapshots.iter().copied()).collect();
    match lock {
        None => report.freeable_bytes = Some(held_only_by(repo, &report.removed().collect(), &all.readable)?),
        Some(lock) if !doomed.is_empty() => repo.safety.forget(lock, all, &doomed, &survivors)?,
        Some(_) => {}
    }
    Ok(report)
}

/// The snapshots that another command may yet remove: those with a forgotten file, and those whose backup has not
/// got as far as their receipt.
fn ids_in_doubt(repo: &Repository, all: &SnapshotList) -> Result<HashSet<Id>> {
    let mut ids: HashSet<Id> = repo.storage.list_forgotten()?.into_keys().collect();
    if repo.format() != Format::One {
        let receipts = repo.files().list_receipts()?;
        ids.extend(all.present().into_iter().filter(|id| !receipts.contains(id)));
    }
    Ok(ids)
}

fn apply_policy(
    repo: &Repository,
    ForgetOptions { policy, group_by, uncopied_from, .. }: &ForgetOptions,
    snapshots: &[StoredSnapshot],
    in_doubt: &HashSet<Id>,
) -> Result<HashMap<Id, Vec<String>>> {
    if policy.is_empty() {
        return Ok(HashMap::new());
    }
    for tag in &policy.tags {
        if !tag.is_empty() && !snapshots.iter().any(|snapshot| snapshot.has_tags(tag)) {
            repo.monitor().on_warning(&Warning::TagUnused { tag });
        }
    }
    let mut restorable = Restorable::new(repo)?;
    let can_restore = &mut |snapshot: &StoredSnapshot| restorable.is(snapshot);
    let circumstances = &mut Circumstances { zone: TimeZone::system(), in_doubt, can_restore };
    let mut kept = reasons_to_keep(policy, *group_by, snapshots, circumstances)?;
    for snapshot in snapshots.iter().filter(|snapshot| uncopied_from.is_some_and(|from| snapshot.time >= from)) {
        kept.entry(snapshot.id).or_default().push("not yet copied".into());
    }
    warn_of_open_alarms(repo, snapshots, &kept)?;
    Ok(kept)
}

/// What is removed from before an unusual snapshot may be the last good version.
fn warn_of_open_alarms(repo: &Repository, snapshots: &[StoredSnapshot], kept: &HashMap<Id, Vec<String>>) -> Result<()> {
    let alarms = repo.storage.open_alarms_of(snapshots)?;
    let mut thinned = HashSet::new();
    for snapshot in snapshots {
        let history = (&snapshot.host, &snapshot.sources);
        if alarms.contains_key(&snapshot.origin) {
            if thinned.remove(&history) {
                repo.monitor().on_warning(&Warning::ThinningDespiteAlarm { snapshot: snapshot.id });
            }
        } else if kept.get(&snapshot.id).is_none_or(Vec::is_empty) {
            thinned.insert(history);
        }
    }
    Ok(())
}
