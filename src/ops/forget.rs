//! `forget`: removes snapshots, by id or by policy. Their data stays until `prune`.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result};
use jiff::tz::TimeZone;
use serde::Serialize;

use super::{Policy, SnapshotInfo};
use crate::format::{Id, RawPath};
use crate::repo::{Failure, Filter, LockKind, Repository, Selected, StoredSnapshot, parallel};

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ForgetOptions {
    /// The snapshots to remove, or with no ids, those that the policy judges.
    pub selected: Selected,
    pub policy: Policy,
    pub dry_run: bool,
}

/// What becomes of one snapshot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Decision {
    #[serde(flatten)]
    pub snapshot: SnapshotInfo,
    pub keep: bool,
    /// The rules that keep it.
    pub reasons: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ForgetReport {
    /// Oldest first.
    pub snapshots: Vec<Decision>,
    /// In a dry run: the stored bytes that only the removed snapshots hold.
    pub freeable_bytes: Option<u64>,
}

/// Why each snapshot is kept, if it is.
fn apply(policy: &Policy, snapshots: &[StoredSnapshot]) -> Result<HashMap<Id, Vec<String>>> {
    let (mut kept, mut groups) = (HashMap::new(), BTreeMap::<(&str, &[RawPath]), Vec<_>>::new());
    for snapshot in snapshots.iter().rev() {
        match snapshot.is_in_future() {
            true => drop(kept.insert(snapshot.id, vec!["dated in the future".into()])),
            false => groups.entry((&snapshot.host, &snapshot.sources)).or_default().push(snapshot),
        }
    }
    for ((host, sources), group) in groups {
        let mut reasons = policy.reasons(&group, &TimeZone::system());
        if reasons.iter().all(Vec::is_empty) {
            let source = sources.first().cloned().unwrap_or_default();
            return Err(Failure::usage(format!(
                "this policy would keep no snapshot of {source} from the host {host:?}, so nothing was removed. \
                 Check the tags' spelling, or add a rule such as --keep-last 1"
            )));
        }
        if let Some(position) = group.iter().position(|snapshot| !snapshot.partial)
            && reasons[position].is_empty()
        {
            reasons[position].push("newest complete".into());
        }
        kept.extend(group.iter().map(|snapshot| snapshot.id).zip(reasons));
    }
    Ok(kept)
}

impl Repository {
    pub fn forget(&self, options: &ForgetOptions) -> Result<ForgetReport> {
        let ForgetOptions { selected, policy, dry_run } = options;
        match (selected.ids.is_empty(), policy.is_empty()) {
            (true, true) => {
                return Err(Failure::usage(
                    "nothing says what to keep; give snapshot ids, or a policy such as --keep-daily 7",
                ));
            }
            (false, false) => return Err(Failure::usage("give either snapshot ids or a policy, not both")),
            _ => {}
        }
        let lock = (!dry_run).then(|| self.lock(LockKind::Shared)).transpose()?;
        let report = self.despite_index(|repo| {
            repo.sync()?;
            repo.warn_of_unreadable_snapshots();
            let snapshots = repo.select_all(selected)?;
            for tags in policy.tags.iter().filter(|tags| !snapshots.iter().any(|own| Filter::has_tags(own, tags))) {
                repo.monitor().warn(&format!("no snapshot has the tag {tags:?}"));
            }
            let mut kept = if policy.is_empty() { HashMap::new() } else { apply(policy, &snapshots)? };
            let decide = |snapshot: &StoredSnapshot| {
                let reasons = kept.remove(&snapshot.id).unwrap_or_default();
                Decision { snapshot: SnapshotInfo::of(snapshot), keep: !reasons.is_empty(), reasons }
            };
            let mut report = ForgetReport { snapshots: snapshots.iter().map(decide).collect(), freeable_bytes: None };
            report.freeable_bytes = dry_run.then(|| repo.held_only_by(&report.removed().collect())).transpose()?;
            Ok(report)
        })?;
        if let Some(lock) = lock.filter(|_| report.removed().next().is_some()) {
            // The index remembers a snapshot whose file has since been damaged.
            let kept = report.snapshots.iter().filter(|decision| decision.keep);
            parallel::map(self.files.parallel_reads(), kept, |decision| {
                self.read_snapshot(&decision.snapshot.id).map(drop)
            })
            .context("nothing was removed, since a snapshot that would stay cannot be read; run `cdcbak repair`")?;
            for id in report.removed() {
                self.monitor().check_interrupt()?;
                lock.confirm()?;
                self.remove_snapshot(&id)?;
            }
        }
        Ok(report)
    }
}

impl ForgetReport {
    pub fn removed(&self) -> impl Iterator<Item = Id> {
        self.snapshots.iter().filter(|decision| !decision.keep).map(|decision| decision.snapshot.id)
    }
}
