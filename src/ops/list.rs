//! `list`: the snapshots.

use std::collections::BTreeSet;

use anyhow::Result;

use super::SnapshotInfo;
use crate::repo::Repository;
use crate::select::{Filter, Selection};

impl Repository {
    /// The snapshots, oldest first. Each one that cannot be read is a warning.
    pub fn list(&self, filter: &Filter) -> Result<Vec<SnapshotInfo>> {
        self.with_index_fallback(|repo, snapshots| {
            snapshots.warn_of_left_out(repo.monitor());
            let chosen = filter.choose(&snapshots);
            let alarms = repo.storage.alarms_of(&chosen)?;
            let mut infos: Vec<SnapshotInfo> = chosen.iter().map(SnapshotInfo::of).collect();
            for info in &mut infos {
                info.unusual = alarms.get(&info.origin).cloned().unwrap_or_default();
            }
            Ok(infos)
        })
    }

    pub(crate) fn hosts(&self, filter: &Filter) -> Result<BTreeSet<String>> {
        self.with_index_fallback(|_, list| Ok(filter.choose(&list).iter().map(|one| one.host.clone()).collect()))
    }

    /// The unusual snapshots that nobody has accepted, oldest first.
    pub(crate) fn open_alarms(&self, filter: &Filter) -> Result<Vec<SnapshotInfo>> {
        let mut unusual = self.list(filter)?;
        let accepted = self.storage.list_accepted()?;
        unusual.retain(|info| !info.unusual.is_empty() && !accepted.contains(&info.origin));
        Ok(unusual)
    }

    /// The snapshot that an id, a prefix or `latest` means.
    pub fn info(&self, selection: &Selection) -> Result<SnapshotInfo> {
        self.with_index_fallback(|_, snapshots| Ok(SnapshotInfo::of(&selection.choose(&snapshots)?)))
    }
}
